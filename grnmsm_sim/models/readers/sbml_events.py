"""Reads SBML events, in the identifiers of their file."""

from typing import Any

from grnmsm_sim.files.text import naming
from grnmsm_sim.models.readers.mathml import Formulas
from ssa.errors import InputError
from ssa.model.events import Event
from ssa.model.expression import Number


def read_events(model: Any, formulas: Formulas) -> list[Event]:
    """The events that have a trigger. As in Level 2, a trigger is by default persistent, and true before the start."""
    events = []
    for number, event in enumerate(model.getListOfEvents(), 1):
        name, trigger, priority = event.getId() or f"number {number}", event.getTrigger(), event.getPriority()
        if trigger is None or not trigger.isSetMath():
            continue
        with naming(f"Event {name!r}"):
            delay = event.getDelay()
            if delay is not None and delay.isSetMath() and formulas.read(delay.getMath()) != Number(0.0):
                raise InputError(
                    "It has a delay, which is not supported. Add the delay to the time in its trigger, "
                    "or model it as a chain of reactions."
                )
            given = [assignment for assignment in event.getListOfEventAssignments() if assignment.isSetMath()]
            assignments = {assignment.getVariable(): formulas.read(assignment.getMath()) for assignment in given}
            if len(assignments) < len(given):
                raise InputError("It sets one thing twice. Remove one of the assignments.")
            events.append(
                Event(
                    formulas.read(trigger.getMath()),
                    assignments,
                    name=name,
                    priority=formulas.read(priority.getMath()) if priority and priority.isSetMath() else None,
                    initially_true=trigger.getInitialValue() or not trigger.isSetInitialValue(),
                    persistent=trigger.getPersistent() or not trigger.isSetPersistent(),
                    values_from_trigger=event.getUseValuesFromTriggerTime()
                    or not event.isSetUseValuesFromTriggerTime(),
                )
            )
    return events
