"""Where the slow modes are decided: the microstates that deserve more walkers, and finer cells."""

import numpy as np

from estimation.anchors import excursions
from estimation.chain import Chain
from estimation.counting import Runner, over_groups
from estimation.linear import Floats, Indices
from estimation.microstates import Discretization, States
from estimation.sources import Source

_ROUNDED = 1e-11  # A mean squared step below this part of the squared range is lost in rounding.


def importance(chain: Chain, stationary: Floats, functions: Floats, anchors: Indices | None = None) -> Floats:
    """Each microstate's share of the effort that gives the least variance in the slow `functions` (columns).

    That is its probability times the spread of the function over one step (Aristoff and Zuckerman, 2020).
    With `anchors`, a microstate in each basin, it is right however rare the switches.
    """
    jumps = chain.jumps.tocoo()
    total = np.zeros(chain.size)
    for function in functions.T:
        steps = function[jumps.col] - function[jumps.row]
        if anchors is not None and (stationary[jumps.row] * jumps.data) @ steps**2 < _ROUNDED * np.ptp(function) ** 2:
            # The steps within a basin are then rebuilt from committors, which are accurate however small.
            committors, scale = excursions(chain.jumps, anchors).committors, np.ptp(function)
            levels = scale * np.round(function[anchors] / scale, 6)
            heights = committors @ (levels[:, None] - levels)  # Column a: the function less its value at a.
            home = committors.argmax(axis=1)[jumps.row]
            steps = heights[jumps.col, home] - heights[jumps.row, home]
        mean, square = (np.bincount(jumps.row, jumps.data * steps**power, chain.size) for power in (1, 2))
        need = stationary * np.sqrt(np.maximum(square - mean**2, 0))
        # The ratio is the relative error of the mode's rate. It is capped so that no mode starves the others.
        hardness = need.sum() * np.ptp(function) / max(stationary @ square, 1e-300)
        total += np.clip(hardness, 3, 100) * need / max(need.sum(), 1e-300)
    return total / total.sum() if total.any() else np.full(chain.size, 1 / chain.size)


def stratified_sample(
    source: Source, microstates: Discretization, chances: Floats, run: Runner
) -> tuple[States, Floats]:
    """Plain frames, each kept with the chance of its cell, and how many frames each stands for.

    An even sample of a long run holds none of the few frames in which a rare switch is under way. This one does.
    """
    parts = over_groups(run, _draw, source, microstates, np.append(np.minimum(chances, 1), 0))
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def _draw(source: Source, microstates: Discretization, chances: Floats) -> tuple[States, Floats]:
    assign, random = microstates.assigner(), np.random.default_rng(0)
    states, weights = [], []
    for window in source.windows(0, 0):
        chance = chances[assign(window.states)]
        kept = random.random(len(chance)) < chance
        states.append(window.states[kept])
        weights.append(1 / chance[kept])
    return np.concatenate(states), np.concatenate(weights)
