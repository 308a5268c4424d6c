"""The master equation through a treatment: the law of the cells at each time, in a box that grows until none leak."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from estimation.linear import Floats
from grnmsm_sim.cme.box import grow_box, with_room
from grnmsm_sim.cme.cell_space import CellSpace, NoMasterEquation, require_enumerable, substeps
from grnmsm_sim.cme.solution import NOTABLE, UNRELIABLE
from grnmsm_sim.results.codes import Check
from grnmsm_sim.results.experiment import Experiment, Shares
from grnmsm_sim.results.outcomes import BEST, POSSIBLY, SURELY
from grnmsm_sim.results.verdict import checked, graded
from ssa.errors import Notice
from ssa.model.treatment import Cells

_TOLERANCE = 1e-7  # What may leak, as a part of the least share at the end.
_NOTHING = 1e-100  # A leak that is not worth another box, even if a share is 0.
_ROUNDING = 1e-13  # A share this close to 1 is 1.
_LEAST_STEPS = 50  # So that a stiff stage, which is integrated implicitly, is as accurate as any.
_DEVIATIONS, _ROOM = 3.5, 4  # Of the first box, beyond the highest count seen; twice as many if an outcome is rare.
_GROWTH, _MAX_GROWTHS = 1.3, 100  # So it is the budget or the number of states that ends the growth.


@dataclass(frozen=True, eq=False)
class _Solution:
    tallies: Floats  # (times, 3, outcomes)
    leaks: Floats  # (times, species): the chance of having left the box through each wall.
    box: Floats
    states: int


def exact_shares(
    experiment: Experiment, seen: Cells, limits: Mapping[int, int], effort: float, stop: Callable[[], bool]
) -> Shares:
    """`seen`, shape (times, n, width), are a few cells that suggest a first box. `limits` are the user's, by column.

    Raises `NoMasterEquation` if there is none to solve, or if that would take over `effort` nominal seconds.
    """
    course, species = experiment.course, len(experiment.course.network.species)
    require_enumerable(course)
    tops = np.vstack([seen[..., :species].max(axis=1), experiment.outcomes.examples]).max(axis=0)
    common = experiment.outcomes.tallier(course.treatment)(seen[-1], np.ones(seen.shape[1]))[BEST].all()
    room = with_room(tops, _DEVIATIONS * (1 if common else 2), _ROOM)
    box = np.maximum(np.ceil(room), experiment.states.max(axis=0))
    box[list(limits)] = list(limits.values())
    solve = partial(_solve, experiment, account=_Account(effort, stop))

    def wider(solution: _Solution) -> Floats:
        allowed = max(_TOLERANCE * solution.tallies[-1, POSSIBLY].min(), _NOTHING)
        pressed = (solution.leaks[-1] > allowed) & ~np.isin(np.arange(species), list(limits))
        return np.where(pressed, np.ceil(_GROWTH * solution.box + _ROOM), solution.box)

    return _shares(experiment, grow_box(solve(box), solve, wider, _MAX_GROWTHS)[0])


class _Account:
    """The nominal seconds that are left, and the clock."""

    def __init__(self, effort: float, stop: Callable[[], bool]) -> None:
        self._left, self._stop = effort, stop

    def spend(self, seconds: float = 0.0, *, ahead: float = 0.0) -> None:
        self._left -= seconds
        if self._left < ahead or self._stop():
            raise NoMasterEquation("Its master equation cannot be solved within the budget. Raise --budget")


def _solve(experiment: Experiment, box: Floats, account: _Account) -> _Solution:
    course, times = experiment.course, experiment.times
    stages, tally = course.stages or [], experiment.outcomes.tallier(course.treatment)
    cells, chances = course.treatment.cells(experiment.states), experiment.weights
    tallies, leaks, leaked, size = [], [], np.zeros(len(box)), 0
    for stage, following in zip(stages, [*(stage.start for stage in stages[1:]), math.inf], strict=True):
        start, end = stage.start, min(following, course.end)
        space = CellSpace(course, cells[chances > 0], (start, end), box, experiment.outcomes.columns, account.spend)
        steps = max(1.0, _LEAST_STEPS * (end - start) / course.end)
        cost = space.cost(end - start, steps)
        account.spend(cost, ahead=cost * (course.end - end) / max(end - start, course.end / 2))
        law, size = space.law(chances[chances > 0], leaked), max(size, len(space.cells))
        wanted = times[(times >= start) & (times < following)].tolist()
        moments = sorted({start, *wanted, end})
        laws = _laws(space, law, moments, course.end / _LEAST_STEPS, account)
        for moment, law in zip(moments, laws, strict=True):
            cells, chances, leaked = space.cells, *np.split(law.clip(0), [len(space.cells)])
            if moment in wanted:
                tallies.append(tally(cells, chances))
                leaks.append(leaked)
    return _Solution(np.array(tallies), np.array(leaks), box, size)


def _laws(space: CellSpace, law: Floats, moments: list[float], longest: float, account: _Account) -> Iterator[Floats]:
    """The law at each of `moments`, from `law` at the first."""
    yield law
    step, steps = math.nan, iter(list[Floats]())
    for start, end in pairwise(moments):
        count = math.ceil((end - start) / longest * (1 - 1e-9))
        if space.drifting:
            law = space.integrate(law, start, end, account.spend)
        elif space.chain.exits.any():
            if not math.isclose(step, (end - start) / count, rel_tol=1e-11):  # Equal steps share a factorization.
                step = (end - start) / count
                steps = space.chain.evolve(law, step, substeps=substeps((moments[-1] - moments[0]) / step))
            for _ in range(count):
                account.spend()
                law = next(steps)
        yield law


def _shares(experiment: Experiment, solution: _Solution) -> Shares:
    tallies, lost = solution.tallies.copy(), solution.leaks.sum(axis=1)
    error = lost[-1] / max(tallies[-1, POSSIBLY].min(), 1e-300)
    verdict = checked([], Check.BOX)
    contested = tallies[-1, POSSIBLY] - tallies[-1, SURELY]
    if error > 10 * _TOLERANCE:
        tallies[:, POSSIBLY] += lost[:, None]
    if error > NOTABLE and lost[-1] > _NOTHING:
        wall = int(solution.leaks[-1].argmax())
        message = (
            f"A share {lost[-1]:.2g} of the cells passes {solution.box[wall]:,.0f} copies of "
            f"{experiment.course.network.labels[wall]} or another wall of the box, and may end anywhere; the intervals "
            "allow for it. Raise --max-count or --budget, or leave out --max-count and --sampler."
        )
        verdict += graded(Notice("truncation", message), fails=error > UNRELIABLE)
    # Bounds that differ from the best share by no more than the solver's own error are set equal to it.
    best = tallies[:, [BEST]]
    tallies = np.where(abs(tallies - best) <= 10 * _TOLERANCE * best, best, tallies)
    tallies = np.where(tallies > 1 - _ROUNDING, 1, tallies)
    provenance = ("states", solution.states), ("truncation_error", float(lost[-1]))
    return Shares("exact", tallies, contested, verdict, provenance)
