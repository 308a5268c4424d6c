"""What the product says when something is wrong: errors that stop it and notices that do not."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches


class Message(str):
    """A cause and then its remedy. The cause is kept apart, so that another command can give its own remedy."""

    cause: str

    def __new__(cls, cause: str, remedy: str = "") -> "Message":
        message = super().__new__(cls, f"{cause} {remedy}" if remedy else cause)
        message.cause = cause
        return message


def cause_of(message: str) -> str:
    """A `Message` without its remedy. A plain string is all cause."""
    return getattr(message, "cause", message)


class InputError(ValueError):
    """A model, file or setting that cannot be used. The message names the cause and the remedy.

    It is a `ValueError`, and catching it catches the two errors below as well.

    See Also
    --------
    SimulationError : A model that fails while it is simulated.
    StoreError : A store that cannot be read or written.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> try:
    ...     gm.Reaction("a <-> b", rate=1)
    ... except gm.InputError as error:
    ...     print(error)
    Cannot read the reaction 'a <-> b' at character 3. Write each direction as its own reaction.
    """


class SimulationError(InputError):
    """The model reached a state from which it cannot go on.

    A count would become negative or pass 2,147,483,647, a propensity is negative or undefined, or events trigger each
    other without end. The message names the reaction, species or event.

    See Also
    --------
    InputError : The base class.
    """


class StoreError(InputError):
    """A store that is missing, damaged, in use or cannot be written.

    The message names the location and the remedy. After a full disk or a damaged chunk, `resume=True` continues the
    run.

    See Also
    --------
    InputError : The base class.
    """


@dataclass(frozen=True)
class Notice:
    """A warning that a result or a network carries. It stops nothing.

    Parameters
    ----------
    code : str
        A short name that stays the same between releases, such as "rounded-count". docs/warnings.md lists them.
    message : str
        What was found and what to do about it. Its wording may change, so programs should test `code`.
    """

    code: str
    message: str


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence to append to "unknown name" errors: the nearest known name, or a few of them."""
    names = list(known)
    by_case = {candidate.lower(): candidate for candidate in names}
    close = get_close_matches(name.lower(), by_case, n=1)
    if close:
        return f"Did you mean {by_case[close[0]]!r}?"
    if not names:
        return "None are defined."
    return "Known names: " + ", ".join(names[:12]) + (", ..." if len(names) > 12 else ".")
