"""The built-in networks. docs/models.md says where each set of rates comes from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ssa.model.genes import Gene, Promoter, Site, gene_network
from ssa.model.network import Network

_TIME_UNIT = "protein lifetimes"


def _gene(protein: str, promoter: Promoter, on: str) -> Gene:
    return Gene(protein, promoter, on=on, on_rate="g1", off_rate="g0", decay="k")


def _misa(name: str, *, exclusive: bool, **rates: float) -> Network:
    genes = []
    for own, other in ("ab", "ba"):
        sites = [
            Site("activator", f"2 {own}", bind="ha", unbind="fa"),
            Site("repressor", f"2 {other}", bind="hr", unbind="fr"),
        ]
        genes.append(_gene(own, Promoter(own.upper(), sites, exclusive=exclusive), "activator and not repressor"))
    return gene_network(genes, parameters={**rates, "k": 1}, name=name, time_unit=_TIME_UNIT)


def _ets(name: str, *, copies: int) -> Network:
    sites = [Site(f"{protein}_bound", f"{copies} {protein}", bind="h", unbind="f") for protein in "ab"]
    promoter = Promoter("P", sites, exclusive=True)
    genes = [_gene("a", promoter, "not b_bound"), _gene("b", promoter, "not a_bound")]
    rates = {"g0": 1, "g1": 30, "h": 1e-4, "f": 1e-2, "k": 1}
    return gene_network(genes, parameters=rates, name=name, time_unit=_TIME_UNIT)


# Gene: its activators and its repressors. OS is the OCT4-SOX2 heterodimer; the others bind as homodimers.
_PLURIPOTENCY = {
    "GATA6": ("GATA6 OCT4", "NANOG OS"),
    "GCNF": ("GATA6 CDX2", ""),
    "CDX2": ("CDX2", "NANOG OCT4"),
    "KLF4": ("SOX2 NANOG OCT4", ""),
    "NANOG": ("KLF4 PBX1 OS", "NANOG GATA6"),
    "OCT4": ("OS", "CDX2 GCNF"),
    "PBX1": ("NANOG", ""),
    "SOX2": ("OS", ""),
}


def _pluripotency(name: str) -> Network:
    genes = []
    for protein, regulators in _PLURIPOTENCY.items():
        activators, repressors = (names.split() for names in regulators)
        sites = [
            Site(factor, "OCT4 + SOX2" if factor == "OS" else f"2 {factor}", bind="h", unbind="f")
            for factor in activators + repressors
        ]
        activated = (" and " if protein == "NANOG" else " or ").join(activators)
        rule = " and not ".join([f"({activated})", *repressors])
        genes.append(_gene(protein, Promoter(f"p{protein}_", sites), rule))
    rates = {"g0": 100, "g1": 3900, "h": 1e-5, "f": 10, "k": 1}
    counts = dict.fromkeys(_PLURIPOTENCY, 100)
    return gene_network(genes, parameters=rates, species=counts, name=name, time_unit=_TIME_UNIT)


@dataclass(frozen=True)
class BuiltIn:
    description: str
    build: Callable[[str], Network]  # Takes the name.


BUILT_IN = {
    "misa": BuiltIn(
        "Two genes that activate themselves and repress each other",
        partial(_misa, exclusive=False, g0=4, g1=16, ha=0.1, fa=1, hr=1e-4, fr=1e-2),
    ),
    "ets": BuiltIn("Exclusive toggle switch: two dimers compete for one promoter", partial(_ets, copies=2)),
    "ets-monomer": BuiltIn("As ets, but single proteins bind", partial(_ets, copies=1)),
    "exmisa": BuiltIn(
        "As misa, but a promoter holds one dimer at most; activators are very slow",
        partial(_misa, exclusive=True, g0=4, g1=18, ha=1e-5, fa=1e-5, hr=0.1, fr=1),
    ),
    "pluripotency": BuiltIn("Eight genes of the embryonic stem cell, with 22 binding sites", _pluripotency),
}
