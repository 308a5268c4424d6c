"""Bounds on expressions, and proofs that a condition is out of reach."""

import numpy as np
import pytest

from ssa.model.expression import OPERATIONS, Symbol, call, evaluate
from ssa.model.intervals import bounds, can_reach
from support.networks import network


@pytest.mark.parametrize("op", OPERATIONS)
def test_every_value_lies_within_the_bounds(op):
    random, names = np.random.default_rng(0), "abc"[: OPERATIONS[op].arity or 2]
    expr = call(op, *map(Symbol, names))
    for _ in range(100):
        box = {name: tuple(np.sort(random.choice([-3, -1, 0, 0, 0.5, 1, 2, 7], 2)).tolist()) for name in names}
        values = evaluate(expr, {name: random.choice(np.linspace(*box[name], 5), 50) for name in names})
        low, high = bounds(expr, box)
        finite = values[np.isfinite(values)]
        assert (low - 1e-12 <= finite).all() and (finite <= high + 1e-12).all(), box


@pytest.mark.parametrize(
    ("state", "condition", "possible"),
    [
        ((1, 0, 0), "a > 100", True),
        ((0, 1, 0), "a > 100", True),
        ((0, 0, 5), "a > 5", False),
        ((0, 0, 5), "a == 0", True),
        ((0, 1, 5), "stem >= 1 or a < 0", False),
        ((0, 1, 5), "not (stem == 0)", False),
    ],
)
def test_what_can_still_be_reached(state, condition, possible):
    model = network(("stem -> on", 1), ("on ->", 1), ("-> a", "9*on^2/(1 + on^2)"), ("a ->", 1), stem=1, on=0, a=0)
    assert can_reach(model, np.array(state), model.expression(condition)) == possible
