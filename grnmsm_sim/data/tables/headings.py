"""What the name of a column says of its role.

An `is_` test trusts the name. A `may_` test is for names that a species might have too, where the values must agree.
"""

import re

_UNIT = r"(?:m?s|secs?|(?:milli)?seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|weeks?|years?|a u|au)"
_TIME = r"(?:times?|time ?stamps?|zeit|temps|tiempo|tempo|tijd|czas|время|時間|时间|시간)"
_WHOSE = r"(?:(?:sim|simulation|simulated|model|elapsed|abs|absolute|rel|relative|real|event|metadata|date) ?)"
_NUMBERED = r"(?: ?(?:id|ids|index|idx|number|num|no|nr|name|label))"
_RUN = r"(?:trajectory|traj|run|replicate|replication|replica|reali[sz]ation|simulation|track|lineage|repeat|trial)"
_PERHAPS_RUN = r"(?:id|rep|sim|sample|cell|seed|path|particle|well|series|experiment|exp|chain|subject|object|trace)"


class _Words:
    """Matches whole names, however their words are joined: Track ID, track_id, trackID, track.id."""

    def __init__(self, pattern: str) -> None:
        self.pattern = re.compile(pattern)

    def __call__(self, name: str) -> bool:
        bare = re.sub(r"(?<=\w)\s*[(\[/,].*", "", name[:100])  # Without a unit.
        words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare))
        return bool(self.pattern.fullmatch(" ".join(words).lower()))


_says_time = _Words(rf"{_WHOSE}?{_TIME}(?: elapsed)?(?: ?(?:in )?{_UNIT})?|t (?:in )?{_UNIT}|position t|elapsed")
is_time_unit = _Words(rf"{_WHOSE}?(?:secs|seconds?|mins|minutes?|hrs|hours?|days?|weeks?|years?|hpf|hpi)")
may_be_time = _Words(rf"t|{_UNIT}|tau|age|date|generations?")
#: These count frames if they hold whole numbers, and are the time if not.
is_frame = _Words(rf"(?:frames?|steps?|iter|iteration|slice|tick|time ?(?:step|point)s?){_NUMBERED}?|time{_NUMBERED}")
#: This includes what pandas and R call a saved index when they read it back.
is_index = _Words(r"|unnamed \d+(?: \d+)?|index|idx|level \d|rows?(?: ?(?:names?|id|number|no))?")
may_be_index = _Words(r"x(?: \d)?|v1|1|n|i|no|nr|id|obs|column ?1|(?:spot|event)s?(?: id)?")
is_run = _Words(rf"(?:metadata )?(?:{_RUN}{_NUMBERED}?|{_PERHAPS_RUN}{_NUMBERED})")
may_be_run = _Words(_PERHAPS_RUN)
is_one_run = _Words(rf"{_RUN} ?\d+")
may_be_one_run = _Words(rf"(?:{_RUN}|cell|sim|sample|seed|well) ?\d+")
lists_species = _Words(rf"(?:species|variables?|var|genes?|molecules?|observables?|proteins?){_NUMBERED}?")
may_list_species = _Words(r"names?|key|ind|type|component|channel|reporter")
is_value = _Words(r"counts?|values?|val|copy ?numbers?|copies|amounts?|molecules|number|n|abundance|level|expression")

_DECORATED = re.compile(r"\[(.+)\]|(.+)\.ParticleNumber")  # As libroadrunner and COPASI head their columns.
_MOLAR = re.compile(r".+[(\[/ ]\s*[munpµμ](?:M|mol/[lL])[)\]]?")


def is_time(name: str) -> bool:
    """Whether a column is called time. A bare `t` counts, but a bare `T` does not, since it is as often a species."""
    return _says_time(name) or bool(re.fullmatch(rf"t|t\s*[(\[/].*|T\s*[(\[/]\s*{_UNIT}[)\]]?", name))


def is_time_or_unit(name: str) -> bool:
    """Whether a column is called time, or by a unit of time such as `hours`."""
    return is_time(name) or is_time_unit(name)


def is_concentration(name: str) -> bool:
    return bool(re.fullmatch(r"\[.+\]", name) or _MOLAR.fullmatch(name))


def plain(name: str) -> str:
    """The species in a heading such as `[S]` or `S.ParticleNumber`."""
    return (match[1] or match[2]) if (match := _DECORATED.fullmatch(name)) else name
