"""What a network must satisfy: its size, its names, the order of its definitions and its amounts."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

import numpy as np
from numpy.typing import NDArray

from ssa.errors import InputError, did_you_mean
from ssa.model.expression import Expr, symbols

MAX_COUNT = 2**31 - 1
MAX_SPECIES = 5_000
MAX_REACTIONS = 20_000


def check_size(species: int, reactions: int) -> None:
    """Refuses a model that is too large before time is spent on it."""
    if species > MAX_SPECIES or reactions > MAX_REACTIONS:
        raise InputError(
            f"The model has {species:,} species and {reactions:,} reactions; "
            f"the limits are {MAX_SPECIES:,} and {MAX_REACTIONS:,}. Reduce it."
        )


def check_names(*kinds: Iterable[str]) -> None:
    seen = set()
    for name in (name for kind in kinds for name in kind):
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{name!r} cannot be a name. Use text that is not empty.")
        if name in seen:
            raise InputError(f"{name!r} names two things among the species, parameters and observables. Rename one.")
        seen.add(name)


def require_known(names: Iterable[str], known: Iterable[str], reader: str) -> None:
    for name in sorted(names):
        if name not in known:
            raise InputError(f"{reader} reads {name!r}, which is not defined. {did_you_mean(name, sorted(known))}")


def check_definitions(definitions: Mapping[str, Expr], known: Iterable[str]) -> None:
    known = set(known)
    for name, expr in definitions.items():
        require_known(symbols(expr), known, f"The definition of {name!r}")


def in_order(formulas: Mapping[str, Expr]) -> list[str]:
    """The names of `formulas`, each after those that it reads."""
    try:
        order = TopologicalSorter({name: sorted(symbols(expr)) for name, expr in formulas.items()}).static_order()
        return [name for name in order if name in formulas]
    except CycleError as error:
        raise InputError(f"Definitions go round in a circle: {' -> '.join(error.args[1])}. Give one a value.") from None


def nearest_count(value: float) -> int:
    return min(math.floor(value + 0.5), MAX_COUNT)


def nearest_counts(values: NDArray[np.float64]) -> NDArray[np.int32]:
    """Computed amounts as a store holds them: rounded, within the range of a count, and 0 where undefined."""
    return np.clip(np.nan_to_num(values).round(), 0, MAX_COUNT).astype(np.int32)


def same_amount(value: float, count: float) -> bool:
    """Whether they are equal but for rounding error. A tiny positive `value` is not taken for 0: it may be in moles."""
    return math.isclose(value, count, rel_tol=1e-12, abs_tol=1e-9 if count or value < 0 else 0)


def checked_amount(name: str, value: float, *, whole: bool) -> float:
    """`value` as an initial amount: rounded if it must be `whole` or nearly is. Raises if it is out of range."""
    if whole and not -1e-9 <= value <= MAX_COUNT:
        raise InputError(
            f"The initial count of {name!r} is {value:g}. Give a number of molecules from 0 to {MAX_COUNT:,}."
        )
    if not -1e-9 <= value < math.inf:
        raise InputError(f"The amount of {name!r} is {value:g}. Give a finite number, from 0 up.")
    count = nearest_count(value)
    return float(count) if whole or same_amount(value, count) else value
