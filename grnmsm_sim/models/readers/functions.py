"""Functions that model formats have and our expressions lack, written in terms of those that they have."""

from collections.abc import Callable, Sequence

from ssa.errors import InputError
from ssa.model.expression import Expr, substitute, symbols
from ssa.model.parser import parse

_FORMULAS = {
    "sec": "1/cos(x)",
    "csc": "1/sin(x)",
    "cot": "1/tan(x)",
    "sech": "1/cosh(x)",
    "csch": "1/sinh(x)",
    "coth": "1/tanh(x)",
    "asec": "acos(1/x)",
    "acsc": "asin(1/x)",
    "acot": "atan(1/x)",
    "asinh": "if(x < 0, -1, 1)*ln(abs(x) + sqrt(x^2 + 1))",
    "acosh": "ln(x + sqrt(x^2 - 1))",
    "atanh": "ln((1 + x)/(1 - x))/2",
    "asech": "ln((1 + sqrt(1 - x^2))/x)",
    "acsch": "ln(1/x + sqrt(1/x^2 + 1))",
    "acoth": "ln((x + 1)/(x - 1))/2",
    "quotient": "(x - mod(x, y))/y",
    "implies": "not x or y",
    "rint": "floor(x + 0.5)",
    "fabs": "abs(x)",
    "fmod": "mod(x, y)",
    "fmin": "min(x, y)",
    "fmax": "max(x, y)",
}


def _builder(name: str, formula: str) -> Callable[[Sequence[Expr]], Expr]:
    def build(args: Sequence[Expr]) -> Expr:
        body = parse(formula)
        names = sorted(symbols(body))
        if len(args) != len(names):
            raise InputError(f"{name} takes {len(names)} argument(s), not {len(args)}.")
        return substitute(body, dict(zip(names, args, strict=True)))

    return build


FUNCTIONS = {name: _builder(name, formula) for name, formula in _FORMULAS.items()}
