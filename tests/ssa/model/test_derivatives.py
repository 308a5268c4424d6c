"""Derivatives from the expression tree, against differences."""

import numpy as np
import pytest

from ssa.model.derivatives import differentiate, stepped_names
from ssa.model.expression import COMPARISONS, KEYWORDS, OPERATIONS, Symbol, call, evaluate
from ssa.model.parser import parse

SEEDS = {"x": {"x": 1.0}, "y": {"y": 1.0}}


@pytest.mark.parametrize("op", sorted(set(OPERATIONS) - {*COMPARISONS, *KEYWORDS}))
def test_every_operation(op):
    arguments = [parse("x*y"), parse("y/3 + x/9"), Symbol("x")]
    expr = call(op, *arguments[: OPERATIONS[op].arity or 3])
    values = {"x": np.array([0.31, 0.77]), "y": np.array([0.93, 0.19])}
    value, slopes = differentiate(expr, values, SEEDS)
    assert np.array_equal(value, evaluate(expr, values))
    for name in values:
        up, down = (evaluate(expr, values | {name: values[name] + step}) for step in (1e-6, -1e-6))
        assert np.allclose(slopes.get(name, 0), (up - down) / 2e-6, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("text", ["1/(1 + (n/x)^y)", "n^y/(x^y + n^y)", "if(n > 0, x*log(n)*y, 0)", "sqrt(n*x*y)"])
def test_no_molecules_give_no_nan(text):
    slopes = differentiate(parse(text), {"n": np.zeros(1), "x": 3.0, "y": 0.5}, SEEDS)[1]
    assert slopes == {"x": 0, "y": 0}


def test_steps_are_named():
    assert stepped_names(parse("g*if(a > K, 1, leak) + floor(b/m)")) == {"a", "K", "b", "m"}
