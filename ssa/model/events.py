"""One event: a condition, and the values that are set at the moment when it becomes true."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from ssa.errors import InputError
from ssa.model.expression import Expr, quote, to_text
from ssa.model.parser import as_expression

Value = Expr | str | float


class Event:
    """An event as SBML defines it, such as `Event("time >= 4", {"I": 0})` or `Event("a > 50", {"a": "a/2"})`.

    It fires each time that `trigger` turns from false to true. Before time 0 the trigger counts as `initially_true`.
    Of several events at one moment the highest `priority` goes first, and ties are drawn by lot; those without one
    come last, in order. One that is not `persistent` is dropped if its trigger turns false while it waits its turn.
    The values are worked out when it is triggered, or with `values_from_trigger` false, when its turn comes.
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
        return [self.trigger, *self.assignments.values(), *([] if self.priority is None else [self.priority])]

    @property
    def effect(self) -> str:
        return ", ".join(f"{quote(target)} = {to_text(value)}" for target, value in self.assignments.items())

    def rewritten(self, change: Callable[[Expr], Expr], **changes: Any) -> Event:
        """With `change` applied to every formula, and then some of the constructor's arguments replaced."""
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
