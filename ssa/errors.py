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


def with_remedy(message: str, remedy: str) -> Message:
    """The cause of `message`, with another remedy. A plain string is all cause."""
    return Message(getattr(message, "cause", message), remedy)


class InputError(ValueError):
    """A model, file or setting that cannot be used. The message names the cause and the remedy."""


class SimulationError(InputError):
    """The model reached a state from which it cannot go on, such as a negative count."""


class StoreError(InputError):
    """A store that is missing, damaged, in use or cannot be written."""


@dataclass(frozen=True)
class Notice:
    """A warning. `code` is stable and listed in docs/warnings.md; `message` says what to do."""

    code: str
    message: str

    def with_remedy(self, remedy: str) -> "Notice":
        """The same warning for a command that has another remedy for it."""
        return Notice(self.code, with_remedy(self.message, remedy))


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
