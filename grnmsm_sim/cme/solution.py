"""From a network to its exact result: grow the box, find the slow modes, name the phenotypes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version

import numpy as np

from estimation.coarse import SlowModes, coarse_kinetics, coarse_matrix, find_partition, with_wide_scales
from estimation.linear import Floats
from estimation.microstates import Microstates
from estimation.spectrum import GAP, MAX_MACROSTATES, Spectrum, count_macrostates
from estimation.uncertainty import UncertainKinetics
from grnmsm_sim.cme.box import (
    CHEAP,
    Truncation,
    first_box,
    grow_box,
    grown,
    measure_truncation,
    missed_basins,
    waking_box,
    widened,
)
from grnmsm_sim.cme.classes import LongRun, fast_rate, long_run
from grnmsm_sim.cme.enumeration import MaxCount, StateSpace, enumerate_box, make_box
from grnmsm_sim.cme.feedback import feedback_spectrum
from grnmsm_sim.cme.merged import merged_basins
from grnmsm_sim.cme.size import estimate_size, fits
from grnmsm_sim.data.settings import Settings
from grnmsm_sim.inference.names import name_macrostates
from grnmsm_sim.inference.spectrum_warnings import crispness_notices, spectrum_notices
from grnmsm_sim.models.layout import Layout
from grnmsm_sim.models.mean_field import MeanField
from grnmsm_sim.models.rate_equations import fixed_points
from grnmsm_sim.results.codes import Check, warn
from grnmsm_sim.results.macrostates import describe_macrostates
from grnmsm_sim.results.microscopic import Cloud, Microscopic
from grnmsm_sim.results.result import Result
from grnmsm_sim.results.verdict import Verdict, checked, graded, model_verdict, needs, remarks
from ssa.aliases import Counts
from ssa.errors import Notice
from ssa.model.influence import followers
from ssa.model.network import Network
from ssa.model.structure import find_structure

#: Relative errors from truncation: the default box's aim, what earns a warning, and what is unreliable.
TOLERANCE, NOTABLE, UNRELIABLE = 1e-5, 5e-3, 2e-2
_MODES = 7
_DOUBLINGS = 8  # A wall that is pressed on after this many is taken for growth without bound.


@dataclass(frozen=True, kw_only=True)
class ExactSettings(Settings):
    """What was asked of `exact`, as a result's provenance keeps it."""

    max_count: MaxCount | None = None
    lag: float | None = None
    macrostates: int | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """The slow modes in one box. `natural` is the number of macrostates that the spectral gap gives."""

    space: StateSpace
    run: LongRun
    spectrum: Spectrum
    natural: int
    truncation: Truncation
    cut_at: float  # The rate of the last mode, if the limit on their number may hide a gap; else inf.
    unbounded: bool = False
    basins: tuple[Floats, bool] | None = None  # As from `known_basins`, if not those of the space's own network.

    @property
    def box(self) -> Counts:
        return self.space.box


def solve(network: Network, box: Counts, least: int) -> Solution:
    """With enough modes for `least` macrostates, and for every gap that there can be."""
    space = enumerate_box(network, box)
    run = long_run(space)
    reach = fast_rate(network, space.states)
    spectrum = run.chain.spectrum(max(_MODES, max(least, run.parts) + 3), reach=reach)
    natural = max(count_macrostates(spectrum.rates), run.parts)
    if len(spectrum.rates) < min(natural + 2, run.chain.size):
        spectrum = run.chain.spectrum(natural + 2)
    inner = feedback_spectrum(network, space.states[run.kept], run.chain, spectrum, len(spectrum.rates))
    rates = abs((inner or spectrum).rates)
    is_cut = MAX_MACROSTATES + 1 < len(rates) < run.chain.size
    # Where no protein sets the pace, the modes beyond a gap are the fast ones.
    cut_at = rates.max() if is_cut and (natural == 1 or math.isfinite(reach)) else math.inf
    if inner and run.parts == 1 and natural < count_macrostates(inner.rates) < len(inner.rates) - 1:
        spectrum, natural = inner, count_macrostates(inner.rates)  # A slow reporter was hiding the gap.
    truncation = measure_truncation(space, run, spectrum, max(natural, least))
    return Solution(space, run, spectrum, natural, truncation, cut_at)


def converge(network: Network, limits: Mapping[int, int], least: int = 1) -> Solution:
    """Grows the walls that the user's `limits` leave free, until the truncation error is small."""
    pressed = np.zeros(len(network.species), int)  # How many boxes in a row were far too small for each species.
    unbounded, to_confirm = False, None

    def bounded() -> bool:
        return any(point.stable for point in fixed_points(network))

    def wider(solution: Solution) -> Counts:
        nonlocal pressed, unbounded, to_confirm
        space, errors = solution.space, solution.truncation.errors
        if ((box := waking_box(space, limits)) != space.box).any() and fits(network, box):
            to_confirm = None
            return box
        if to_confirm and _same_timescales(to_confirm, solution):
            return space.box
        box = grown(space, solution.truncation, TOLERANCE, limits)
        if space.moved_start and solution.run.parts > 1:  # Where the network ends depends on where it starts.
            box = make_box(network, np.maximum(box, network.initial_state), limits)
        # The errors are estimates of first order. Where a larger box is cheap, it must confirm that they are small.
        to_confirm = solution if (box == space.box).all() else None
        if to_confirm:
            box = widened(space, 1.3, limits)
            if (box == space.box).all() or estimate_size(network, box).states > CHEAP:
                return space.box
        pressed = np.where((errors > 0.5) & (box > space.box), pressed + 1, 0)
        costly = estimate_size(network, box).states > 4 * CHEAP
        unbounded = pressed.max() > (2 if costly and not bounded() else _DOUBLINGS)
        return space.box if unbounded or (errors.max() < UNRELIABLE and not fits(network, box)) else box

    solved = partial(solve, network, least=least)
    solution, refusal = grow_box(solved(first_box(network, limits)), solved, wider)
    if refusal and (bounded() or not pressed.any()):
        raise refusal
    return replace(solution, unbounded=bool(unbounded or refusal))


def _same_timescales(first: Solution, second: Solution) -> bool:
    old, new = (np.minimum(s.spectrum.timescales[: s.natural], s.run.horizon) for s in (first, second))
    real = old < first.run.horizon
    return len(old) == len(new) and np.allclose(old[real], new[real], rtol=100 * TOLERANCE, atol=0)


def _gap_notices(cut_at: float, network: Network, state: Floats) -> list[Notice]:
    """A warning if the last mode found, at the rate `cut_at`, is still slow beside the proteins' relaxation in `state`.

    The rate equations give that relaxation, since fast binding makes proteins turn over far sooner than they relax.
    """
    if math.isinf(cut_at):
        return []
    field = MeanField(network, held=followers(network), frozen=find_structure(network).promoters)
    if field.directions.size and GAP * cut_at >= abs(field.eigenvalues(state[None])).min():
        return []
    cause = f"The {MAX_MACROSTATES} slowest processes all take {1 / cut_at:.3g} or longer, and no more were computed, "
    return [warn("gap-not-reached", f"{cause}so the network may have more than {MAX_MACROSTATES} phenotypes.")]


def default_lag(timescales: Floats, count: int) -> float:
    """1, 2 or 5 times a power of ten: near twice the first fast timescale, and at most half the last slow one."""
    slow = timescales[count - 2] if count > 1 else math.inf
    aim = 2 * timescales[count - 1] if count <= len(timescales) else slow / 10
    aim = min(aim, slow / 2)
    if not math.isfinite(aim):
        return 1.0
    rounds = [float(f"{digit}e{math.floor(math.log10(aim)) + shift}") for shift in (-1, 0, 1) for digit in (1, 2, 5)]
    return min((lag for lag in rounds if lag <= slow / 2 * (1 + 1e-6)), key=lambda lag: abs(math.log(lag / aim)))


def conclude(solution: Solution, settings: ExactSettings, whole: tuple[Network, Floats] | None = None) -> Result:
    """If the states are totals, the macrostates are named by the `whole` network and the mean counts in each."""
    space, run, spectrum = solution.space, solution.run, solution.spectrum
    network, chain, stationary = space.network, run.chain, spectrum.stationary
    layout, states, asked = Layout.of(network), space.states[run.kept], settings.macrostates
    amounts = states.astype(np.float64)
    named, means = whole or (network, amounts)
    partition = find_partition(spectrum, asked or solution.natural)
    names, partition = name_macrostates(Layout.of(named), means, stationary, partition, named)
    count, assignments = partition.count, partition.assignments

    def finite(times: Floats) -> Floats:
        return np.where(times < run.horizon, times, np.inf)

    timescales = finite(spectrum.timescales[: max(max(count, solution.natural) + 1, _MODES - 1)])
    # An oscillation must be followed within its period, so the lag goes by the eigenvalues' moduli.
    lag = settings.lag or default_lag(finite(1 / np.maximum(abs(spectrum.rates[1:]), 1e-300)), count)
    matrix = coarse_matrix(chain, stationary, assignments, count, lag) if count > 1 else np.ones((1, 1))
    best = coarse_kinetics(SlowModes.of(spectrum, count), assignments, timescales, matrix)
    best = with_wide_scales(best, chain, stationary, partition)
    if run.parts > 1:
        lasting = np.bincount(assignments, stationary * run.closed, count)
        lifetimes, passage_times = finite(best.lifetimes), finite(best.passage_times)
        matrix = np.where(np.isinf(lifetimes)[:, None], np.eye(count), matrix)
        best = replace(best, probabilities=lasting / lasting.sum(), transition_matrix=matrix)
        best = replace(best, lifetimes=lifetimes, passage_times=passage_times)
    kinetics, ids = UncertainKinetics(best), np.arange(chain.size)
    cells = Microstates.of_states(states, layout.dynamic)
    cloud = Cloud(states, stationary, ids)
    micro = Microscopic(chain, spectrum, stationary, amounts, partition.memberships, cloud, cells, ids)
    verdict = needs(Check.MACROSTATES) + box_verdict(solution)
    if not solution.unbounded:
        spectral = spectrum_notices(spectrum, partition, asked) if chain.size > 1 or asked else []
        verdict += remarks([*run.notices, *spectral])  # Without sampling noise, none of these is in doubt.
        verdict += checked(crispness_notices(names, partition, stationary), Check.MACROSTATES)
        verdict += checked([] if asked else _gap_notices(solution.cut_at, named, means[stationary.argmax()]))
        verdict += checked([] if asked or whole else merged_basins(network, chain, states, assignments))
    provenance = {
        "version": version("grnmsm-sim"),
        "settings": settings.to_dict(),
        "max_count": space.max_count,
        "states": space.chain.size,
        "truncation_error": solution.truncation.mass,
        "relative_error": float(min(solution.truncation.errors.sum(), 1)),
        "projection_error": min(solution.truncation.outflow * lag, 1.0),
    }
    described = describe_macrostates(names, kinetics, micro, layout, network)
    result = Result("exact", network, layout, lag, described, kinetics, micro, False, (), None, provenance)
    return (Verdict(tuple(verdict.doubts)) + model_verdict(network) + verdict).given_to(result)


def box_verdict(solution: Solution) -> Verdict:
    space, run, errors = solution.space, solution.run, solution.truncation.errors
    worst = int(errors.argmax())
    label, wall = space.network.labels[worst], space.box[worst]
    if solution.unbounded:
        message = (
            f"{label} seems to grow without bound: it presses on every limit tried, up to {wall:,} copies. There is "
            "no stationary law, and these numbers describe only the box."
        )
        return checked([warn("unbounded", message)])
    verdict = checked(missed_basins(space, solution.basins), Check.STEADY_STATE, Check.BASINS, Check.BOX)
    if errors.sum() > NOTABLE:
        size = f"about {errors.sum():.1%}" if errors.sum() < 0.3 else "any amount"
        cause = f"Holding {label} to {wall:,} copies may change timescales and probabilities by {size}."
        remedy = "Raise --max-count or leave it out; if the box is then too large, use `grnmsm run`."
        verdict += graded(warn("truncation", cause, remedy), fails=errors.sum() > UNRELIABLE)
    if space.moved_start:
        message = f"The initial state is outside the box, so {space.network.describe_state(space.states[0])} was used"
        message += (
            ". The outcome depends on it: raise --max-count."
            if run.parts > 1
            else ", to which it leads. The long run is the same."
        )
        verdict += graded(Notice("start-outside-box", message), fails=run.parts > 1)
    if run.lost > TOLERANCE:
        cause = f"Only the likeliest closed classes are shown; the others have chance {run.lost:.3g} in all."
        verdict += graded(warn("many-classes", cause), fails=run.lost > NOTABLE)
    if run.crowded:
        cause = "The network passes through too many stages that may be long-lived, and only the longest are shown."
        verdict += checked([warn("many-classes", cause)])
    return verdict
