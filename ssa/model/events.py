"""One event: a condition, and the values that are set at the moment when it becomes true."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from ssa.errors import InputError
from ssa.model.expression import Expr, quote, to_text
from ssa.model.parser import as_expression

Value = Expr | str | float


class Event:
    """A change of values at each moment when a condition turns from false to true, as SBML defines it.

    Parameters
    ----------
    trigger : str
        The condition, on the time, counts or parameters, such as "time >= 4" or "a > 50".
    assignments : mapping of str to float or str
        For each parameter or species to set, its new value: a number or an expression. The count of a species that
        reactions change is rounded.
    name : str, optional
        What messages call it. By default "at" and the trigger.
    priority : float or str, optional
        Of several events at one moment the highest goes first, and ties are broken at random. Those without one come
        last, in the order in which they were triggered.
    initially_true : bool, default False
        What the trigger counts as before time 0. If true, a trigger that holds at time 0 does not fire then.
    persistent : bool, default True
        If false, the event is dropped when an earlier event of the same moment makes its trigger false.
    values_from_trigger : bool, default True
        Whether the new values are worked out when it is triggered. If false, they are when its turn comes.

    See Also
    --------
    Network : Takes them as `events`.

    Examples
    --------
    >>> Event("a > 50", {"a": "a/2"})
    <Event at a > 50: a = a/2>
    """

    def __init__(
        self,
        trigger: Value,
        assignments: Mapping[str, Value],
        *,
        name: str | None = None,
        priority: Value | None = None,
        initially_true: bool = False,
        persistent: bool = True,
        values_from_trigger: bool = True,
    ) -> None:
        if not isinstance(assignments, Mapping):
            raise InputError(f"An event needs names and their new values, like {{'I': 0}}, not {assignments!r}.")
        self.trigger = as_expression(trigger)
        self.assignments = {target: as_expression(value) for target, value in assignments.items()}
        self.name = name or f"at {to_text(self.trigger)}"
        self.priority = None if priority is None else as_expression(priority)
        self.initially_true, self.persistent = bool(initially_true), bool(persistent)
        self.values_from_trigger = bool(values_from_trigger)

    @property
    def formulas(self) -> list[Expr]:
        """Every expression in it: the trigger, the new values and the priority."""
        return [self.trigger, *self.assignments.values(), *([] if self.priority is None else [self.priority])]

    @property
    def effect(self) -> str:
        """The assignments as text, such as "I = 0, a = a/2"."""
        return ", ".join(f"{quote(target)} = {to_text(value)}" for target, value in self.assignments.items())

    def rewritten(self, change: Callable[[Expr], Expr], **changes: Any) -> Event:
        """A copy with every formula transformed.

        Parameters
        ----------
        change : callable
            Takes an expression tree, and returns the one to use in its place.
        **changes
            Arguments of `Event` to replace afterwards.

        Returns
        -------
        Event
        """
        return Event(**{**self._arguments(change), **changes})

    def to_dict(self) -> dict[str, Any]:
        """The constructor's arguments, as plain JSON."""
        return self._arguments(to_text)

    def _arguments(self, change: Callable[[Expr], Any]) -> dict[str, Any]:
        return vars(self) | {
            "trigger": change(self.trigger),
            "assignments": {target: change(value) for target, value in self.assignments.items()},
            "priority": None if self.priority is None else change(self.priority),
        }

    def __repr__(self) -> str:
        return f"<Event at {to_text(self.trigger)}: {self.effect}>"
