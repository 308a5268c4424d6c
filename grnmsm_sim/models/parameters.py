"""What can be varied in a network, and how each propensity follows."""

from __future__ import annotations

from collections.abc import Iterator
from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from estimation.linear import Floats, Indices
from grnmsm_sim.models.drafts.draft import listed
from ssa.errors import Notice
from ssa.model.derivatives import Slopes, differentiate, stepped_names
from ssa.model.expression import symbols
from ssa.model.network import Network
from ssa.model.structure import find_structure

_PROBES = 200


class Parameters:
    """What a sensitivity can be taken to, and the derivative of each propensity by it.

    `names` are the parameters, the constant species, and the reactions whose rates are bare numbers. Each is varied as
    `--set` would vary it, so whatever it defines changes too. `derived` are the names that others define.

    Derivatives are taken along `size` directions: one for each name, and if no combination of the names speeds up all
    reactions alike, one more that does. `scaling` has the weights of the directions that do so. It is found by
    evaluating the laws in some of `states`, shape (n, species).
    """

    def __init__(self, network: Network, states: Indices) -> None:
        self.network, structure = network, find_structure(network)
        constants = {network.species[column] for column in structure.constants}
        self._values = network.parameters | {name: network.initial_values[name] for name in sorted(constants)}
        self._seeds = self._followed()
        read = self._causes(set().union(*map(symbols, network.written_laws)))
        whole = self._causes(self._whole_numbers())
        self.stepped = [name for name in self._values if name in whole]
        read -= whole | {network.clock or ""}
        named = [name for name in self._values if name in read]
        self.derived = {name for name in named if set(self._seeds[name]) != {name}}
        self._columns = {name: column for column, name in enumerate(named)}
        self._own: dict[int, list[int]] = {}
        probes = states[:: max(1, len(states) // _PROBES)]
        relative = [self._relative(rates, slopes, len(named)) for _, rates, slopes in self.slopes(probes)]
        bare = [row for row, table in enumerate(relative) if _combination(table) is None]
        self.names = [*named, *self._reaction_names(bare, set(self._values))]
        self._own = {row: [column] for column, row in enumerate(bare, len(named))}
        self.size = len(self.names)
        table = np.vstack([self._relative(rates, slopes, self.size) for _, rates, slopes in self.slopes(probes)])
        table[:, [self._columns[name] for name in self.derived]] = 0
        scaling = _combination(table)
        if scaling is None:
            self._own = {row: [*self._own.get(row, []), self.size] for row in range(len(network.reactions))}
            self.size += 1
        self.scaling: Floats = np.eye(self.size)[-1] if scaling is None else scaling

    def slopes(self, states: Indices) -> Iterator[tuple[int, Floats, dict[int, Floats]]]:
        """For each reaction: its number, its propensity in `states`, and d(propensity)/d ln θ by direction."""
        values: dict[str, Any] = dict(zip(self.network.species, states.T.astype(float), strict=True)) | self._values
        for row, law in enumerate(self.network.written_laws):
            rates, slopes = differentiate(law, values, self._seeds)
            rates = np.broadcast_to(rates, len(states))
            found = {
                self._columns[name]: np.where(rates > 0, slope, 0.0)
                for name, slope in slopes.items()
                if name in self._columns
            }
            yield row, rates, found | dict.fromkeys(self._own.get(row, ()), rates)

    @property
    def notices(self) -> list[Notice]:
        notices = []
        if self.stepped:
            message = "Whole numbers or thresholds depend on {}, so there is no derivative to give. Use `grnmsm sweep`."
            notices.append(Notice("no-derivative", message.format(listed(self.stepped))))
        if zero := [name for name in self._columns if not self._values[name]]:
            message = "A relative change of 0 is no change, so the sensitivity to {} is 0. --set another value to try."
            notices.append(Notice("zero-parameter", message.format(listed(zero))))
        return notices

    def _followed(self) -> dict[str, Slopes]:
        """For each value, its derivatives by the logarithm of itself and of everything that defines it."""
        definitions, seeds = self.network.definitions, dict[str, Slopes]()
        reads = {name: symbols(definitions[name]) & self._values.keys() for name in self._values}
        for name in TopologicalSorter(reads).static_order():
            values = self.network.initial_values | self._values
            inherited = differentiate(definitions[name], values, seeds)[1] if reads[name] else {}
            seeds[name] = {**inherited, name: float(self._values[name])}
        return seeds

    def _causes(self, names: set[str]) -> set[str]:
        """Those of `names` that can be varied, and all that defines them."""
        found, pending = set[str](), list(names & self._values.keys())
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += symbols(self.network.definitions[name]) & self._values.keys()
        return found

    def _whole_numbers(self) -> set[str]:
        """The names that thresholds, stoichiometries and conserved totals read. No derivative exists for them."""
        network = self.network
        conserved = {column for law in find_structure(network).conservations for column in law.species}
        totals = [network.definitions[network.species[c]] for c in conserved if network.stoichiometry[:, c].any()]
        copies = [formula for reaction in network.reactions for side in reaction.copies for formula in side.values()]
        steps = set().union(*map(stepped_names, network.written_laws))
        used = self._causes(set().union(*map(symbols, network.written_laws)))
        return steps.union(*map(symbols, (*totals, *copies)), *(stepped_names(network.definitions[n]) for n in used))

    def _reaction_names(self, rows: list[int], taken: set[str]) -> Iterator[str]:
        for row in rows:
            reaction = self.network.reactions[row]
            name = reaction.equation if reaction.name.startswith("_") else reaction.name  # Readers number the unnamed.
            while name in taken:
                name += f" #{row + 1}"
            taken.add(name)
            yield name

    @staticmethod
    def _relative(rates: Floats, slopes: dict[int, Floats], size: int) -> Floats:
        """d ln(propensity), shape (states where it fires, directions)."""
        fires = rates > 0
        table = np.zeros((int(fires.sum()), size))
        for column, slope in slopes.items():
            table[:, column] = slope[fires] / rates[fires]
        return np.unique(np.nan_to_num(table, posinf=0, neginf=0).round(12), axis=0) if size else table[:1]


def _combination(table: Floats) -> Floats | None:
    """Weights by which the columns sum to 1 in every row, if there are any."""
    weights = np.linalg.lstsq(table, np.ones(len(table)), rcond=1e-9)[0].astype(np.float64)
    return weights if np.allclose(table @ weights, 1, rtol=0, atol=1e-7) else None
