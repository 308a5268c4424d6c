"""A protein is taken for a follower only on proof that it cannot hold a state of its own."""

import numpy as np
import pytest

import grnmsm_sim as gm
from ssa.kernels.laws import calls
from ssa.model.expression import OPERATIONS, Number, Symbol, call, evaluate
from ssa.model.influence import followers
from ssa.model.intervals import _elasticity

GENE = [
    gm.Reaction("-> x", propensity="100 + 2000*P"),
    gm.Reaction("x ->", rate=1),
    gm.Reaction("Q -> P", propensity="Q*x/1000"),
    gm.Reaction("P -> Q", rate=1),
]


def follows(birth, death, taken="y"):
    own = [gm.Reaction("-> y", propensity=birth), gm.Reaction(f"{taken} ->", propensity=death)]
    network = gm.Network([*GENE, *own], species={"P": 1}, parameters={"K": 20, "n": 2.5, "off": 0})
    return followers(network) == (network.index["y"],)


@pytest.mark.parametrize(
    ("birth", "death"),
    [
        ("2 + 40*(1 - P)*y^4/(20^4 + y^4)", "y"),
        ("2 + 40*(x > 1500)*y^4/(20^4 + y^4)", "y"),
        ("2 + 40*(x == 0)*y^4/(20^4 + y^4)", "y"),
        ("if(y > 5e6, 2e7, x)", "y"),
        ("5", "y/(1 + Q*y^2/400) + y/50"),
    ],
)
def test_a_switch_that_needs_a_rare_state_is_no_follower(birth, death):
    assert not follows(birth, death)


@pytest.mark.parametrize(
    "birth",
    [
        "x",
        "1 + x/(1 + (y/K)^n)",
        "30*(1 - P)*K^4/(K^4 + y^4)",
        "x*(1 - y^2/(K^2 + y^2))",
        "x^2/(K^2 + x^2 + y^2)",
        "(1 - x/(K + x))/(1 + y)",
        "x*exp(-y/K)",
        "if(y < K, 30, 2)",
        "x*max(100 - y, 0)",
        "x + off*y^4/(K^4 + y^4)",
    ],
)
def test_a_reporter_that_represses_itself_follows(birth):
    assert follows(birth, "y")


@pytest.mark.parametrize(
    "death", ["x*y", "9*y/(K + y) + y/50", "x*y^n/(K^n + y^n)", "y/(K + x + y)", "y*(1 - x/(K + x))", "min(y, K)"]
)
def test_a_reporter_with_linear_or_saturating_decay_follows(death):
    assert follows("x", death)


def test_a_reporter_that_is_lost_in_pairs_follows():
    assert follows("x", "y*(y - 1)/2", taken="2 y")


def test_hundreds_of_reporters_follow():
    more = [gm.Reaction(f"-> r{i}", propensity=f"r{i - 1}" if i else "x") for i in range(300)]
    network = gm.Network([*GENE, *more, *(gm.Reaction(f"r{i} ->", rate=1) for i in range(300))], species={"P": 1})
    assert len(followers(network)) == 300


def test_no_random_formula_moves_against_its_proven_direction():
    random, proven = np.random.default_rng(0), 0
    leaves = [Symbol("y"), Symbol("y"), Symbol("x"), *map(Number, (-2.0, 0.5, 1.0, 3.0))]
    operations = [*OPERATIONS, *["+", "*", "/", "^", "neg", "if"] * 6]
    grid = {"x": np.arange(5)[:, None], "y": np.arange(12)}

    def formula(depth):
        if not depth or random.random() < 0.25:
            return leaves[random.integers(len(leaves))]
        op = operations[random.integers(len(operations))]
        return call(op, *(formula(depth - 1) for _ in range(OPERATIONS[op].arity or 2)))

    for _ in range(3000):
        expr = formula(3)
        low, high = _elasticity(expr, "y", {"x": (0.0, 4.0), "y": (0.0, np.inf)})
        if all(np.isfinite(evaluate(part, grid)).all() for part in calls(expr)):  # A comparison would hide a 0/0.
            values = np.broadcast_to(evaluate(expr, grid), (5, 12))
            steps, slack = np.diff(values), 1e-9 * np.abs(values[:, 1:])
            assert low < 0 or (steps >= -slack).all(), expr
            assert high > 0 or (steps <= slack).all(), expr
            proven += bool(steps.any() and (low >= 0 or high <= 0))
    assert proven > 300
