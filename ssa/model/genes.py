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
    """A binding site of a `Promoter`. Bound protein does not decay, and unbinding gives it back.

    Parameters
    ----------
    name : str
        What a gene's rule calls the site. In the rule it is true while the site is bound.
    binds : str
        The free proteins that it takes, such as "a", "2 a" or "a + b".
    bind : float or str
        The mass-action rate of binding, per unit time: a number or an expression. For "2 a" and n free molecules, the
        propensity is bind·n(n-1)/2.
    unbind : float or str
        The rate of unbinding, per unit time.

    See Also
    --------
    gene_network : Has an example.
    """

    name: str
    binds: str
    _: KW_ONLY
    bind: Value
    unbind: Value


@dataclass(frozen=True)
class Promoter:
    """One copy of a promoter, with its binding sites.

    Each of its states is a species, named by a digit for each site: "A10" is promoter A with the first of two sites
    bound.

    Parameters
    ----------
    name : str
        The start of its states' names.
    sites : sequence of Site
        At most 10, each with its own name.
    exclusive : bool, default False
        Whether at most one site is bound at a time. Otherwise the sites are independent.

    See Also
    --------
    gene_network : Has an example.
    """

    name: str
    sites: Sequence[Site]
    _: KW_ONLY
    exclusive: bool = False

    def states(self) -> list[tuple[int, ...]]:
        """Each possible state, as a 0 or 1 for each site. The unbound state is first."""
        if len(self.sites) > MAX_SITES or len({site.name for site in self.sites}) < len(self.sites):
            raise InputError(f"Promoter {self.name!r} needs at most {MAX_SITES} sites, each with its own name.")
        return [bound for bound in product((0, 1), repeat=len(self.sites)) if sum(bound) <= 1 or not self.exclusive]

    def species(self, bound: Sequence[int]) -> str:
        """The name of the species that stands for one state.

        Parameters
        ----------
        bound : sequence of int
            1 for each site that is bound, and 0 for the others.

        Returns
        -------
        str
            Such as "A10".
        """
        return self.name + "".join(map(str, bound))


@dataclass(frozen=True)
class Gene:
    """A gene that makes a protein, one molecule at a time, at a rate that its promoter's state decides.

    Parameters
    ----------
    protein : str
        The name of the species that it makes.
    promoter : Promoter
        Several genes may share one.
    on : str
        When the gene is on: a condition on the names of the promoter's sites, such as "activator and not repressor".
    on_rate : float or str
        Molecules made per unit time while `on` holds: a number or an expression.
    off_rate : float or str, default 0
        Molecules made per unit time otherwise.
    decay : float or str, default 1
        The rate at which each free molecule is lost. If several genes make one protein, the last one's counts.

    See Also
    --------
    gene_network : Has an example.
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
    """Builds a network from genes: synthesis, decay, and the binding and unbinding at each site.

    Parameters
    ----------
    genes : iterable of Gene
        The genes, with their promoters.
    parameters : mapping of str to float or str, optional
        The values of the names that the rates read.
    species : mapping of str to int or str, optional
        Initial counts. By default proteins start at 0, and promoters unbound.
    reactions : iterable of Reaction, default ()
        Further reactions, such as the forming of a complex.
    name : str, default "network"
        What output calls the model.
    time_unit : str, default "time units"
        A label for output. Nothing is converted.

    Returns
    -------
    Network

    Raises
    ------
    InputError
        If a rule names an unknown site, a site binds a protein that nothing makes, or two names clash.

    Examples
    --------
    >>> promoter = Promoter("A", [Site("repressor", "2 a", bind=0.01, unbind=1)])
    >>> gene_network([Gene("a", promoter, on="not repressor", on_rate="g")], parameters={"g": 20}).species
    ('a', 'A0', 'A1')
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
