"""Reading expressions."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ssa.errors import InputError
from ssa.model.expression import Number, evaluate, symbols, to_text
from ssa.model.parser import as_expression, parse
from support.expressions import TREES, VALUES


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*3 - 4/8", 6.5),
        ("8/2/2*3", 6),
        ("10 - 3 - 2", 5),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1*4", 2),
        ("1.5e2 + .5 + 1.", 151.5),
        ("1 < 2 < 2", 0),
        ("1 or 0 and 0", 1),
        ("not 1 == 2", 1),
        ("!0 + 1", 2),
        ("3 ≥ 2 && 2 × 2 − 1 = 3", 1),
        ("pow(2, 3) + ln(1) + min(4, 2, 3) + mod(-7, 4)", 7),
    ],
)
def test_values(text, value):
    assert evaluate(parse(text), {}) == value


def test_any_name_is_just_a_name():
    assert symbols(parse("lambda*gamma + I - E*pi/exp")) == {"lambda", "gamma", "I", "E", "pi", "exp"}
    assert symbols(parse("A(x~0,y~1)+A()*`b c`", names=["A()", "A(x~0,y~1)"])) == {"A(x~0,y~1)", "A()", "b c"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it ends"),
        ("2 a", "an operator should be"),
        ("(a + b", r"'\)' should be"),
        ("sqr(2)", "Did you mean 'sqrt'"),
        ("a.b", "no meaning"),
        ("__import__('os')", "no meaning"),
        ("(" * 5000 + "1" + ")" * 5000, "nested"),
        ("-" * 5000 + "a", "nested"),
        ("a" * 1_000_001, "longer than"),
    ],
    ids=range(9),
)
def test_errors(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


def test_long_sums_are_shallow():
    assert evaluate(parse(" + ".join(["a"] * 3000)), {"a": 1}) == 3000


def test_as_expression():
    assert as_expression(np.int32(2)) == as_expression("2") == Number(2)
    with pytest.raises(InputError, match="number or an expression"):
        as_expression(None)


ARITHMETIC = st.recursive(
    st.sampled_from(["1.0", "2.0", "0.5", "3.0"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**", " - -"]), inner).map("".join)
        | inner.map("({})".format)
        | inner.map("-{}".format)
    ),
    max_leaves=7,
)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(ARITHMETIC)
def test_precedence_is_pythons(text):
    with suppress(ArithmeticError):
        expected = eval(text)
        if isinstance(expected, float) and np.isfinite(found := evaluate(parse(text), {})):
            assert found == pytest.approx(expected, rel=1e-12)


PIECES = st.sampled_from([*"ab12.e+-*/^(),<>=!&|`~ é²\0", "and", "not", "if(", "min(", "1e999", "A(x~0,y~1)"])


@pytest.mark.verify
@settings(derandomize=True, deadline=None, max_examples=10_000)
@given(st.lists(PIECES, max_size=14).map("".join) | st.text(max_size=10) | TREES.map(to_text))
def test_fuzz(text):
    """Any text is refused with a message, or read to something that prints and reads back alike."""
    try:
        tree = parse(text, names=VALUES)
    except InputError:
        return
    values = dict.fromkeys(symbols(tree), 2.0) | VALUES
    np.testing.assert_array_equal(evaluate(parse(to_text(tree)), values), evaluate(tree, values))
