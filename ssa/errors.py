"""What the product says when something is wrong: errors that stop it and notices that do not."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches


class InputError(ValueError):
    """A model, file or setting that cannot be used. The message names the cause and the remedy."""


class SimulationError(InputError):
    """The model reached a state from which it cannot go on, such as a negative count."""


class StoreError(InputError):
    """A store that is missing, damaged, in use or cannot be written."""


@dataclass(frozen=True)
class Notice:
    """A warning. `code` is stable and listed in docs/results.md; `message` says what to do."""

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
