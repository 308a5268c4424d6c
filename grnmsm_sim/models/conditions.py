"""The two sets of states between which a rate is asked: checking them, and finding states inside them."""

from dataclasses import dataclass

import numpy as np

from estimation.microstates import States
from ssa.errors import InputError, Notice
from ssa.model.expression import COMPARISONS, Call, Expr, Number, Symbol, call, symbols
from ssa.model.network import MAX_COUNT, Network
from ssa.model.steering import steer
from ssa.model.stopping import frozen_in
from ssa.model.structure import find_structure
from ssa.streams import Stream

_CANDIDATES = 20_000
_STEERED = 128


@dataclass(frozen=True, eq=False)
class Region:
    """A condition, and some reachable states that meet it."""

    text: str
    expr: Expr
    examples: States


def read_condition(network: Network, text: str) -> Expr:
    expr = network.expression(text)
    if not (isinstance(expr, Call) and expr.op in (*COMPARISONS, "and", "or", "not")):
        raise InputError(f'{text!r} is not a condition. Compare copy numbers, as in "a-b>=100" or "a>20 and b<5".')
    return expr


def with_sinks_watched(network: Network, source: str, target: str) -> Network:
    """`network`, changed if need be so that all that the conditions read is part of its state.

    A species that no rate depends on is not. It may be asked about if a conserved total bounds it, or if the
    source is left for good, so that it is counted from a definite start.
    """
    structure, (start, end) = find_structure(network), map(network.expression, (source, target))
    read = symbols(start) | symbols(end)
    sinks = [column for column in structure.sinks if network.species[column] in read]
    if not sinks:
        return network
    changes = network.stoichiometry[:, [network.index[name] for name in symbols(start) if name in network.index]]
    one_way = not ((changes > 0).any(axis=0) & (changes < 0).any(axis=0)).any()
    endless = [network.species[column] for column in sinks if structure.bounds[column] == np.inf]
    if endless and not (one_way and network.evaluate(start, network.initial_state)):
        raise InputError(
            f"A condition reads {endless[0]!r}, on which no rate depends, so it is no part of the state and has no "
            f'equilibrium. Leave it out, or count it from the start with --from "{endless[0]}=='
            f'{network.initial_state[network.index[endless[0]]]}".'
        )
    never = [call("<", Symbol(network.species[column]), 0) for column in sinks]
    return frozen_in(network, call("or", *never, *([end] if endless else [])))


def start_notice(source: str, *, at_once: bool) -> Notice:
    """Says where a passage from a source that is left for good starts. `at_once`: the initial state is within it."""
    start = "the initial state" if at_once else "the moment when the network, from its initial state, first enters it"
    message = f"The network leaves {source!r} for good, so it has no equilibrium there. The passage starts from "
    return Notice("transient-start", f"{message}{start}.")


def never_reached(network: Network, source: str, target: str, state: States, *, sometimes: bool) -> InputError:
    return InputError(
        f"{target!r} {'is not always reached' if sometimes else 'cannot be reached'} from {source!r}: no way leads "
        f"there from {network.describe_state(state)}, so the mean time is infinite. Widen --to to hold every way in "
        "which the network can end."
    )


def find_regions(
    network: Network, source: str, target: str, sample: States, seed: int, known: States
) -> tuple[Region, Region]:
    """Raises if no reachable state is found in one of them, or one is found in both.

    The search starts from the states of `sample`. Those of `known` are reachable too.
    """
    conditions = [read_condition(network, text) for text in (source, target)]
    random = np.random.default_rng([seed, Stream.REGIONS])
    proteins = list(find_structure(network).proteins)
    drawn = random.integers(len(sample), size=_CANDIDATES // max(1, sample.shape[1] // 20))
    seen = sample[drawn].astype(np.int64)
    # Counts at, beside and far beyond the numbers in the conditions are where their borders and corners lie.
    numbers = np.array([0, *(abs(n) for expr in conditions for n in _numbers(expr, network))]).clip(0, MAX_COUNT // 16)
    shape = (len(seen), len(proteins))
    near = random.choice(numbers, shape) + random.integers(-1, 2, shape)
    anywhere = 3 * max(numbers.max(), seen.max(initial=1)) * random.random(shape) ** 2
    candidates, kind = seen.copy(), random.integers(3, size=shape)
    candidates[:, proteins] = np.choose(kind, [seen[:, proteins], near.clip(0), anywhere]).astype(np.int64)
    found: list[np.ndarray] = [seen, known]
    for expr in (*conditions, call("and", *conditions)):
        rows = np.flatnonzero(network.evaluate(expr, candidates))
        # The smallest changes first: they are the states that walkers will meet.
        change = np.abs(np.sqrt(candidates[rows]) - np.sqrt(seen[rows])).sum(axis=1)
        rows = rows[np.argsort(change, kind="stable")[:_STEERED]]
        shuffle = not len(rows)  # A promoter state that was not seen may be what is missing.
        rows = np.arange(_STEERED) if shuffle else rows
        found.append(steer(network, seen[rows], candidates[rows][:, proteins], random, shuffle=shuffle))
    states = np.vstack(found).astype(np.int32)
    inside = [network.evaluate(expr, states) > 0 for expr in conditions]
    for flag, text, mask in zip(("--from", "--to"), (source, target), inside, strict=True):
        if not mask.any():
            raise InputError(
                f"{flag} {text!r} is empty or unreachable: no state that meets it could be reached. Check it."
            )
    if (both := inside[0] & inside[1]).any():
        state = network.describe_state(states[both][0])
        raise InputError(f"--from and --to overlap: both hold at {state}. Make the conditions exclude each other.")
    starts = states[inside[0]]
    if network.evaluate(conditions[0], network.initial_state) and not network.evaluate(conditions[0], sample).any():
        starts = network.initial_state[None].astype(np.int32)  # The only state of it that the network is seen in.
    return Region(source, conditions[0], starts), Region(target, conditions[1], states[inside[1]])


def _numbers(expr: Expr, network: Network) -> list[float]:
    if isinstance(expr, Call):
        return [number for arg in expr.args for number in _numbers(arg, network)]
    value = expr.value if isinstance(expr, Number) else network.parameters.get(expr.name, 0.0)
    return [value] if np.isfinite(value) else []
