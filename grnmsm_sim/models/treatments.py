"""Putting a treatment on a network, and the network that is left when the treatment is over."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ssa.errors import InputError, Notice, did_you_mean
from ssa.model.events import Event
from ssa.model.expression import Expr, Symbol, call, evaluate, symbols, to_text
from ssa.model.network import CLOCK, Network
from ssa.model.parser import as_expression, parse
from ssa.model.treatment import Treatment

#: One step: "4:I=0", or the same as (4, "I", 0).
Step = str | tuple[float | str, str, float | str]
Steps = Step | Sequence[Step] | None

#: A time so late that whatever comes after it counts as never happening.
FOREVER = 1e30


def with_treatment(network: Network, at: Steps = None, free: Mapping[str, float] | None = None) -> Network:
    """Adds a treatment to a network: steps that set a parameter or a count at given times.

    Parameters
    ----------
    network : Network
        It is not changed. Any events that it has are kept.
    at : str, tuple, or a list of these, optional
        The steps, each written "TIME:NAME=VALUE" or (time, name, value). Times are in the model's unit, and counts in
        molecules. A time may be a formula of parameters, and a value a formula of parameters and species.
    free : mapping of str to float, optional
        Names that those formulas may use although the network lacks them, such as a dose. Each that is used becomes a
        parameter with the value given here.

    Returns
    -------
    Network
        The network with an `Event` for each step. Its `notices` include any about the treatment as a whole.

    Raises
    ------
    InputError
        If a step cannot be read, names something that the network lacks, or sets a value that is not allowed.

    See Also
    --------
    fates : The phenotypes that treated cells end up in.
    after_treatment : The network that a treatment leaves.

    Examples
    --------
    Switch binding off for four time units:

    >>> import grnmsm_sim as gm
    >>> pulsed = gm.with_treatment(gm.load("ets"), ["0:h=0", "4:h=1e-4"])
    """
    steps = _listed(at)
    if steps:
        clock = network.clock or _unused(CLOCK, network.names)
        parts = [_parts(step, [*network.names, *(free or ())]) for step in steps]
        read = set().union(*(symbols(time) | symbols(value) for time, _, value in parts))
        new = {name: value for name, value in (free or {}).items() if name in read and name not in network.names}
        parameters = {name: network.definitions[name] for name in network.parameters} | new
        network = network.replace(parameters=parameters, clock=clock)
        network = network.replace(events=[*network.events, *(_event(network, *part) for part in parts)])
    if not network.treated:
        return network
    return network.replace(notices=dict.fromkeys([*network.given_notices, *Treatment(network).notices]))


def check_steps(network: Network, at: Steps, end: float, flag: str = "--time") -> None:
    """Raises if a step of `at`, which `network` has, lies outside the time from 0 to `end`."""
    for step in _listed(at):
        moment, name, _ = _parts(step, network.names)
        time = float(evaluate(moment, network.parameters))
        if not 0 <= time <= end:
            when = f"after the end, {end:g}" if time > end else "before the start"
            raise InputError(f"--at sets {name!r} at time {time:g}, which is {when}. Give a time from 0 to {flag}.")


def after_treatment(network: Network) -> Network:
    """The network with constant rates that is left after the last step of a treatment.

    Parameters
    ----------
    network : Network
        Its treatment may only set parameters, at times that are the same for every cell.

    Returns
    -------
    Network
        The network with the final values and no events, and with a notice that says so. An untreated network is
        returned as it is.

    Raises
    ------
    InputError
        If no such network exists: an event sets a count or depends on the state of the cell, a rate keeps changing with
        time, or the steps never end.

    See Also
    --------
    with_treatment : Adds the steps.
    """
    return network if not network.treated else last_step(network)[0]


def last_step(network: Network) -> tuple[Network, float]:
    """`after_treatment`, and the time from which it holds."""
    from ssa.course import Course  # numba takes a while to import.

    course = Course(network := with_treatment(network), FOREVER)
    treatment = course.treatment
    if counts := sorted(treatment.targets - set(treatment.inputs)):
        reason = f"its events set the count of {counts[0]!r}"
    elif not treatment.scheduled:
        reason = "its events depend on the state of each cell"
    elif any(map(treatment.drifts, treatment.laws)):
        reason = "its rates keep changing with the time"
    elif course.stages is None:
        reason = "its steps never end"
    else:
        last = course.stages[-1]
        course.check_rates()
        start = round(last.start, 20)
        values = ", ".join(f"{name} = {last.cell[treatment.index[name]]:g}" for name in treatment.inputs[:6])
        message = (
            f"This is the network as it stands after the last step of its treatment, at time {start:g}"
            f"{f', with {values}' if values else ''}. For what the treatment does to cells, use `grnmsm fates`."
        )
        final = treatment.frozen(last.cell, last.start)
        return final.replace(notices=[*final.given_notices, Notice("after-treatment", message)]), start
    raise InputError(
        f"{network.name!r} has no steady state to analyze: {reason}. Use `grnmsm fates --time T`, "
        "`grnmsm rate --within T` or `grnmsm simulate`, which follow the treatment; or remove it from the model."
    )


def _listed(at: Any) -> list[Step]:
    single = isinstance(at, str) or (isinstance(at, tuple) and len(at) == 3 and ":" not in str(at[0]))
    if at is not None and (isinstance(at, Mapping) or not isinstance(at, Iterable)):
        raise InputError(f"Cannot read the treatment {at!r}. Give a list of steps, like ['0:I=2', '4:I=0'].")
    steps: Any = [at] if single else at
    return list(steps or ())


def _parts(step: Step, names: Iterable[str]) -> tuple[Expr, str, Expr]:
    parts: Any = step
    if isinstance(step, str):
        time, _, setting = step.partition(":")
        parts = [part.strip() for part in (time, *setting.rpartition("=")[::2])]
    if not isinstance(parts, Sequence) or len(parts) != 3 or "" in parts or not isinstance(parts[1], str):
        raise InputError(f"Cannot read the step {step!r}. Write it as TIME:NAME=VALUE, like 4:I=0.")
    moment, value = (parse(part, names=names) if isinstance(part, str) else as_expression(part) for part in parts[::2])
    return moment, parts[1], value


def _event(network: Network, moment: Expr, name: str, value: Expr) -> Event:
    text = f"{to_text(moment)}:{name}={to_text(value)}"
    settable = [key for key in network.parameters if key != network.clock]
    alias = network.observables.get(name)
    target = alias.name if isinstance(alias, Symbol) else name
    if target not in network.names:
        hint = did_you_mean(name, [*settable, *network.labels])
        raise InputError(f"--at {text}: model {network.name!r} has no parameter or species {name!r}. {hint}")
    for unknown in sorted((symbols(moment) - set(settable)) | (symbols(value) - set(network.names))):
        raise InputError(
            f"--at {text} reads {unknown!r}, which is no parameter. Give a number, or a parameter of the model; "
            "`grnmsm sweep` also takes a name that it varies."
        )
    if not symbols(value) and not (0 if target in network.index else -math.inf) <= evaluate(value, {}) < math.inf:
        raise InputError(f"--at {text} cannot be set. Give a finite number, and for a species one from 0 up.")
    return Event(call(">=", Symbol(str(network.clock)), moment), {target: value}, name=text)


def _unused(name: str, names: Sequence[str]) -> str:
    return name if name not in names else _unused(name + "_", names)
