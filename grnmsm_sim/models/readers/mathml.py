"""Turns libsbml's formula trees into ours."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import libsbml

from grnmsm_sim.models.drafts.draft import JUMPS_ONLY, Draft
from grnmsm_sim.models.readers.functions import FUNCTIONS
from grnmsm_sim.models.readers.sbml_units import AVOGADRO
from ssa.errors import InputError
from ssa.model.expression import MAX_DEPTH, Call, Expr, Number, Symbol, call, substitute

_CONSTANTS = {
    libsbml.AST_CONSTANT_E: math.e,
    libsbml.AST_CONSTANT_PI: math.pi,
    libsbml.AST_CONSTANT_TRUE: 1.0,
    libsbml.AST_CONSTANT_FALSE: 0.0,
    libsbml.AST_NAME_AVOGADRO: AVOGADRO,
}
_FOLDED = {  # Operations on any number of operands, each with its value for none.
    libsbml.AST_PLUS: ("+", 0.0),
    libsbml.AST_TIMES: ("*", 1.0),
    libsbml.AST_LOGICAL_AND: ("and", 1.0),
    libsbml.AST_LOGICAL_OR: ("or", 0.0),
}
_RELATIONS = {
    getattr(libsbml, "AST_RELATIONAL_" + name): op
    for name, op in {"EQ": "==", "NEQ": "!=", "LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">="}.items()
}
_DIRECT = {
    libsbml.AST_DIVIDE: "/",
    libsbml.AST_POWER: "^",
    libsbml.AST_LOGICAL_NOT: "not",
    **{
        getattr(libsbml, "AST_FUNCTION_" + name.upper()): op
        for name, op in {
            **{name: name for name in "abs exp floor factorial min max sin cos tan sinh cosh tanh".split()},  # noqa: SIM905
            **{"arc" + name: "a" + name for name in ("sin", "cos", "tan")},
            **{"power": "^", "ln": "log", "ceiling": "ceil", "rem": "mod"},
        }.items()
    },
}


class Formulas:
    """Reads the formulas of one model, whose function definitions it writes out in place."""

    def __init__(self, model: Any, draft: Draft) -> None:
        self.draft = draft
        self.definitions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self.bodies: dict[str, Expr | None] = {}

    def read(self, node: Any, depth: int = 0) -> Expr:
        if node is None:
            raise InputError("A formula is missing. Add it.")
        if depth > 2 * MAX_DEPTH:
            raise InputError(f"An expression is nested more than {MAX_DEPTH} levels deep. Simplify it.")
        kind = node.getType()
        if kind in _CONSTANTS:
            return Number(_CONSTANTS[kind])
        if kind == libsbml.AST_REAL_E and math.isfinite(node.getMantissa()):  # libsbml's own product is off by an ulp.
            digits, _, exponent = repr(node.getMantissa()).partition("e")
            return Number(float(f"{digits}e{int(exponent or 0) + node.getExponent()}"))
        if node.isNumber():
            return Number(float(node.getValue()))
        if kind == libsbml.AST_NAME:
            return Symbol(node.getName() or "")
        if kind == libsbml.AST_NAME_TIME:
            return self.draft.time()
        if kind == libsbml.AST_FUNCTION_DELAY:
            return self.draft.forbid("a delay", f"is not supported. {JUMPS_ONLY} Model it as a chain of reactions.")
        if kind in _FOLDED or _is_difference(node):
            return self._chain(node, depth)
        args = [self.read(child, depth + 1) for child in _children(node)]
        if kind in _DIRECT:
            return Call(_DIRECT[kind], tuple(args))
        if kind in _RELATIONS and len(args) > 1:
            tests = [call(_RELATIONS[kind], *pair) for pair in pairwise(args)]
            return tests[0] if len(tests) == 1 else call("and", *tests)
        if kind == libsbml.AST_MINUS:
            return Call("neg", tuple(args))
        name = node.getName() or "?"
        if kind == libsbml.AST_FUNCTION:
            return self._apply(name, args, depth)
        builder = _BUILDERS.get(kind) or FUNCTIONS.get(name.replace("arc", "a"))
        if builder is None:
            return self.draft.forbid(f"the function {name}", "is not supported. Write the formula without it.")
        return builder(args)

    def _chain(self, node: Any, depth: int) -> Expr:
        """A sum or a product as one flat node. libsbml nests long ones to the left."""
        op, empty = _FOLDED.get(node.getType(), ("+", 0.0))
        terms: list[Expr] = []
        while node is not None:
            if _is_difference(node) and op == "+":
                terms.append(call("neg", self.read(node.getChild(1), depth + 1)))
            elif _FOLDED.get(node.getType(), ("",))[0] == op:
                terms += [self.read(child, depth + 1) for child in reversed(_children(node)[1:])]
            else:
                terms.append(self.read(node, depth + 1))
                break
            node = node.getChild(0)
        return call(op, *reversed(terms)) if terms else Number(empty)

    def _apply(self, name: str, args: Sequence[Expr], depth: int) -> Expr:
        if name not in self.definitions:
            raise InputError(f"The function {name!r} is not defined. Add its definition.")
        function = self.definitions[name]
        if name not in self.bodies:
            self.bodies[name] = None
            self.bodies[name] = self.read(function.getBody(), depth + 1)
        body = self.bodies[name]
        if body is None:
            raise InputError(f"The function {name!r} calls itself. Write it without recursion.")
        names = [function.getArgument(place).getName() for place in range(function.getNumArguments())]
        if len(names) != len(args):
            raise InputError(f"The function {name!r} takes {len(names)} argument(s), not {len(args)}. Mend the call.")
        return substitute(body, dict(zip(names, args, strict=True)))


def _children(node: Any) -> list[Any]:
    return [node.getChild(place) for place in range(node.getNumChildren())]


def _is_difference(node: Any) -> bool:
    return bool(node.getType() == libsbml.AST_MINUS and node.getNumChildren() == 2)


def _piecewise(args: Sequence[Expr]) -> Expr:
    result = args[-1] if len(args) % 2 else Number(math.nan)  # Undefined, which stops a run that gets there.
    for place in reversed(range(0, len(args) - 1, 2)):
        result = call("if", args[place + 1], args[place], result)
    return result


def _log(args: Sequence[Expr]) -> Expr:
    if len(args) != 2:
        return Call("log10", tuple(args))
    base, value = args
    return call("log10", value) if base == Number(10) else call("/", call("log", value), call("log", base))


def _root(args: Sequence[Expr]) -> Expr:
    if len(args) != 2:
        return Call("sqrt", tuple(args))
    return call("sqrt", args[1]) if args[0] == Number(2) else call("^", args[1], call("/", 1, args[0]))


def _xor(args: Sequence[Expr]) -> Expr:
    odd: Expr = Number(0.0)
    for arg in args:
        odd = call("!=", odd, call("!=", arg, 0))
    return odd


_BUILDERS: Mapping[int, Callable[[Sequence[Expr]], Expr]] = {
    libsbml.AST_FUNCTION_PIECEWISE: _piecewise,
    libsbml.AST_FUNCTION_LOG: _log,
    libsbml.AST_FUNCTION_ROOT: _root,
    libsbml.AST_LOGICAL_XOR: _xor,
}
