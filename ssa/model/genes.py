"""Networks written as genes: binding sites, and a rule for when each gene is on."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import product

from ssa.errors import InputError, did_you_mean
from ssa.model.expression import evaluate, symbols
from ssa.model.network import Network, Value
from ssa.model.parser import parse
from ssa.model.reaction import Reaction

MAX_SITES = 10


@dataclass(frozen=True)
class Site:
    """A binding site. `binds` lists the free proteins that it takes: "a", "2 a" or "a + b".

    Binding is mass action at the rate `bind`, so bind·n(n-1)/2 for "2 a". Unbinding, at `unbind`,
    gives the proteins back. Bound protein does not decay.
    """

    name: str
    binds: str
    _: KW_ONLY
    bind: Value
    unbind: Value


@dataclass(frozen=True)
class Promoter:
    """One copy of a promoter. Its sites are independent, or with `exclusive` one at most is bound.

    Each state is a species, named by a digit for each site: "A10" has the first of two sites bound.
    """

    name: str
    sites: Sequence[Site]
    _: KW_ONLY
    exclusive: bool = False

    def states(self) -> list[tuple[int, ...]]:
        if len(self.sites) > MAX_SITES or len({site.name for site in self.sites}) < len(self.sites):
            raise InputError(f"Promoter {self.name!r} needs at most {MAX_SITES} sites, each with its own name.")
        return [bound for bound in product((0, 1), repeat=len(self.sites)) if sum(bound) <= 1 or not self.exclusive]

    def species(self, bound: Sequence[int]) -> str:
        return self.name + "".join(map(str, bound))


@dataclass(frozen=True)
class Gene:
    """Makes `protein` at `on_rate` while the rule `on` holds, and else at `off_rate`.

    `on` is a condition on the names of the promoter's sites, such as "activator and not repressor".
    Genes may share a promoter. Each free protein is lost at the rate `decay`.
    """

    protein: str
    promoter: Promoter
    _: KW_ONLY
    on: str
    on_rate: Value
    off_rate: Value = 0.0
    decay: Value = 1.0


def gene_network(
    genes: Iterable[Gene],
    *,
    parameters: Mapping[str, Value] | None = None,
    species: Mapping[str, Value] | None = None,
    reactions: Iterable[Reaction] = (),
    name: str = "network",
    time_unit: str = "time units",
) -> Network:
    """The reactions of `genes`, plus any further `reactions`.

    Promoters start unbound and proteins at 0, unless `species` gives other initial counts.
    """
    genes, reactions, given = list(genes), list(reactions), dict(species or {})
    counts: dict[str, Value] = {gene.protein: 0 for gene in genes}
    proteins = [*counts, *given, *(product for reaction in reactions for product in reaction.products)]
    promoters: dict[str, Promoter] = {}
    for gene in genes:
        if promoters.setdefault(gene.promoter.name, gene.promoter) != gene.promoter:
            raise InputError(f"Two different promoters are named {gene.promoter.name!r}. Rename one.")
    made = [reaction for gene in genes for reaction in _synthesis(gene)]
    made += [Reaction(({protein: 1}, {}), rate=g.decay) for protein, g in {g.protein: g for g in genes}.items()]
    for promoter in promoters.values():
        states = [promoter.species(bound) for bound in promoter.states()]
        if clash := counts.keys() & set(states):
            raise InputError(
                f"A state of promoter {promoter.name!r} is called {min(clash)!r}, which is taken. Rename it."
            )
        counts |= dict.fromkeys(states, 0)
        counts[states[0]] = 0 if given.keys() & set(states) else 1
        made += _binding(promoter, proteins)
    return Network(made + reactions, species=counts | given, parameters=parameters, name=name, time_unit=time_unit)


def _synthesis(gene: Gene) -> Iterable[Reaction]:
    sites = [site.name for site in gene.promoter.sites]
    rule = parse(gene.on, names=sites)
    for unknown in sorted(symbols(rule) - set(sites)):
        raise InputError(
            f"The rule of gene {gene.protein!r} reads {unknown!r}, no site. {did_you_mean(unknown, sites)}"
        )
    for bound in gene.promoter.states():
        state = gene.promoter.species(bound)
        rate = gene.on_rate if evaluate(rule, dict(zip(sites, bound, strict=True))) else gene.off_rate
        if rate != 0:
            yield Reaction(({state: 1}, {state: 1, gene.protein: 1}), rate=rate)


def _binding(promoter: Promoter, proteins: Sequence[str]) -> Iterable[Reaction]:
    states = promoter.states()
    for position, site in enumerate(promoter.sites):
        taken = Reaction(f"{site.binds} ->", rate=0).reactants
        for unknown in sorted(taken.keys() - set(proteins)):
            raise InputError(
                f"Site {site.name!r} binds {unknown!r}, which nothing makes. {did_you_mean(unknown, proteins)}"
            )
        for free in states:
            bound = (*free[:position], 1, *free[position + 1 :])
            if bound != free and (not promoter.exclusive or not any(free)):
                apart, together = {promoter.species(free): 1, **taken}, {promoter.species(bound): 1}
                yield Reaction((apart, together), rate=site.bind)
                yield Reaction((together, apart), rate=site.unbind)
