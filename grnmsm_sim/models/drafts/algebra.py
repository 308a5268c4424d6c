"""Takes products apart and puts them together, so that imported rate laws stay as simple as they were written."""

from collections import Counter
from collections.abc import Container

from ssa.model.expression import Call, Expr, Number, Symbol, call, symbols
from ssa.model.reaction import MAX_ORDER

ONE = Number(1.0)


def factors(expr: Expr) -> Counter[Expr]:
    """`expr` as factors with whole powers, negative for divisors. Equal factors above and below the line cancel."""
    found: Counter[Expr] = Counter()

    def collect(node: Expr, power: int) -> None:
        match node:
            case Call("*", args):
                for arg in args:
                    collect(arg, power)
            case Call("/", (above, below)):
                collect(above, power)
                collect(below, -power)
            case Call("^", (base, Number(exponent))) if exponent in range(1, MAX_ORDER + 1):
                collect(base, power * int(exponent))
            case _ if node != ONE:
                found[node] += power

    collect(expr, 1)
    return found


def product(powers: Counter[Expr]) -> Expr:
    """The inverse of `factors`: one flat product over another."""
    above, below = (
        [base if abs(power) == 1 else call("^", base, abs(power)) for base, power in powers.items() if sign * power > 0]
        for sign in (1, -1)
    )
    top = call("*", *above) if above else ONE
    return call("/", top, call("*", *below)) if below else top


def times(*terms: Expr) -> Expr:
    return product(factors(call("*", *terms)))


def cancel(expr: Expr, names: Container[str]) -> Expr:
    """`expr` with `names` cancelled wherever possible: V·(k·A/V - B/V) becomes k·A - B. The rest is left as written."""
    if not isinstance(expr, Call) or not any(name in names for name in symbols(expr)):
        return expr
    if expr.op not in ("*", "/"):
        return Call(expr.op, tuple(cancel(arg, names) for arg in expr.args))
    powers: Counter[Expr] = Counter()
    for base, power in factors(expr).items():
        powers[cancel(base, names)] += power
    volumes = [base for base, power in powers.items() if isinstance(base, Symbol) and base.name in names and power == 1]
    sums = [base for base, power in powers.items() if isinstance(base, Call) and base.op == "+" and power == 1]
    if len(volumes) == len(sums) == 1:
        terms = [distributed(term, volumes[0]) for term in sums[0].args]
        if not any(volumes[0].name in symbols(term) for term in terms):
            del powers[volumes[0]], powers[sums[0]]
            powers[call("+", *terms)] += 1
    return product(powers)


def distributed(term: Expr, factor: Expr) -> Expr:
    """A term of a sum times `factor`, with its sign kept outside."""
    if isinstance(term, Call) and term.op == "neg":
        return call("neg", distributed(term.args[0], factor))
    return times(factor, term)


def falling(name: str, copies: int) -> list[Expr]:
    """The factors n, n - 1, ... that count ordered choices of `copies` molecules."""
    return [call("+", Symbol(name), call("neg", taken)) if taken else Symbol(name) for taken in range(copies)]
