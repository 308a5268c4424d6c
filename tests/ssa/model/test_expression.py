"""Building, evaluating and printing expressions."""

import numpy as np
import pytest
from hypothesis import given, settings

from ssa.errors import InputError
from ssa.model.expression import MAX_DEPTH, Symbol, call, evaluate, substitute, symbols, to_text
from ssa.model.parser import parse
from support.expressions import TREES, VALUES


@settings(derandomize=True, deadline=None, max_examples=200)
@given(TREES)
def test_printed_text_reads_back_to_the_same_value(tree):
    back = parse(to_text(tree))
    assert symbols(back) == symbols(tree)
    np.testing.assert_array_equal(evaluate(back, VALUES), evaluate(tree, VALUES))


def test_arrays_are_evaluated_in_floating_point():
    counts = np.array([0, 1, 2_000_000_000], dtype=np.int32)
    assert evaluate(parse("n*n/2"), {"n": counts}).tolist() == [0, 0.5, 2e18]


@pytest.mark.filterwarnings("error")
def test_undefined_values_are_not_errors():
    assert evaluate(parse("1/0"), {}) == np.inf
    assert np.isnan(evaluate(parse("sqrt(-1)"), {}))
    assert evaluate(parse("if(0, 1/0, 2)"), {}) == 2


def test_substitution_is_simultaneous():
    assert to_text(substitute(parse("a - b"), {"a": Symbol("b"), "b": parse("a + 1")})) == "b - (a + 1)"


def test_size_limits():
    deep = wide = Symbol("a")
    with pytest.raises(InputError, match="nested"):
        for _ in range(MAX_DEPTH + 1):
            deep = call("exp", deep)
    with pytest.raises(InputError, match="terms"):
        for _ in range(30):
            wide = call("+", wide, wide)
    with pytest.raises(InputError, match="takes 1 argument"):
        call("exp", 1, 2)
