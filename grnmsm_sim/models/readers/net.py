"""Reads BioNetGen's .net files. A listed rate is multiplied by n(n-1)... for repeated reactants, with no division."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from grnmsm_sim.files.text import naming
from grnmsm_sim.models.drafts.algebra import factors, falling, product, times
from grnmsm_sim.models.drafts.draft import Draft, unique
from grnmsm_sim.models.readers.functions import FUNCTIONS
from ssa.errors import InputError, Notice
from ssa.model.checks import check_size, in_order
from ssa.model.expression import IDENTIFIER, Expr, Number, Symbol, call, evaluate, substitute, symbols
from ssa.model.parser import parse
from ssa.model.reaction import MAX_ORDER, Reaction

Line = tuple[int, str, str]  # Number, text and comment.

_DEFINITION = re.compile(rf"(?:[0-9]+\s+)?({IDENTIFIER.pattern})\s*(?:\(([^()]*)\)(?=[\s=])\s*)?=?\s*(.+)")
_PARAMETER = re.compile(rf"(?:[0-9]+\s+)?({IDENTIFIER.pattern})(?:\s*=\s*|\s+)(.+)")
_LEGACY = re.compile(r"(?:(\S+)\*)?(Sat|MM|Hill|Ele)\s+(?=[\w.])(.+)")
_BARE = re.compile(rf"(?:@\w+::?)?({IDENTIFIER.pattern})(?:\(\))?(?:@\w+)?")
_INDEX = re.compile(r"[0-9]{1,9}")


def logical_lines(text: str) -> Iterator[Line]:
    """The lines that are not blank, with continuations joined and comments apart."""
    start = 0
    pending: list[str] = []
    for number, line in enumerate([*text.split("\n"), ""], 1):
        code, _, comment = line.partition("#")
        start = start if pending else number
        pending.append(code.rstrip().removesuffix("\\"))
        if not code.rstrip().endswith("\\"):
            if joined := "".join(pending).strip():
                yield start, joined, comment
            pending = []


def read_blocks(text: str) -> dict[str, list[Line]]:
    """The lines of each `begin NAME` ... `end NAME` block. Those outside any block are under ""."""
    blocks: dict[str, list[Line]] = {"": []}
    current = ""
    for number, line, comment in logical_lines(text):
        word, *rest = line.lower().split()
        name = " ".join(rest).replace("_", " ")
        if word not in ("begin", "end"):
            blocks[current].append((number, line, comment))
        elif name == "model" and not current:
            continue
        elif word == "begin" and name and not current:
            current = name
            blocks.setdefault(current, [])
        elif word == "end" and name == current:
            current = ""
        else:
            wanted = f"`end {current}`" if current else "`begin NAME`"
            raise InputError(f"Line {number} is {line[:80]!r}, where {wanted} should come first. Add it.")
    if current:
        raise InputError(f"The file ends inside the block {current!r}, so it seems cut short. Generate it again.")
    return blocks


def read_net(text: str) -> Draft:
    blocks = read_blocks(text)
    draft = _NetReader(blocks).read()
    draft.notices += concentration_notices([line for _, line, _ in blocks[""]])
    return draft


def concentration_notices(actions: Sequence[str]) -> list[Notice]:
    message = (
        "The file declares its amounts to be concentrations, but each unit is read as one molecule. "
        "Give --system-size, the number of molecules in one unit."
    )
    declared = any(re.match(r"""substanceUnits\s*\(\s*["']?(?i:conc)""", line) for line in actions)
    return [Notice("moles-as-counts", message)] if declared else []


class _NetReader:
    def __init__(self, blocks: dict[str, list[Line]]) -> None:
        self.blocks = blocks
        self.draft = Draft()
        self.names: dict[int, str] = {}  # Of species, by index.
        self.renamed: dict[str, Expr] = {}
        self.values: dict[str, float] = {}
        self.functions: dict[str, Callable[[Sequence[Expr]], Expr]] = {
            **FUNCTIONS,
            "_pi": lambda _: Number(math.pi),
            "_e": lambda _: Number(math.e),
            "time": lambda _: self.draft.time(),
            "sum": lambda args: call("+", *args),
            "avg": lambda args: call("/", call("+", *args), len(args)),
            "log": lambda _: self.draft.forbid("log()", "has no fixed base in BioNetGen. Write ln() or log10()."),
            "mratio": lambda _: self.draft.forbid("mratio()", "is not supported. Put its value in instead."),
        }

    def each(self, block: str, read: Callable[[str, str], None]) -> None:
        for number, line, comment in self.blocks.get(block, ()):
            with naming(f"Line {number}"):
                read(line, comment)

    def expression(self, text: str) -> Expr:
        if re.search(r"(?i)\btfun\s*\(", text):
            return self.draft.forbid("a table function (tfun)", "is not supported. Write it as a formula.")
        return substitute(parse(text, functions=self.functions), self.renamed)

    def read(self) -> Draft:
        draft, blocks = self.draft, self.blocks
        blocks["species"] = blocks.get("species", []) + blocks.get("seed species", [])
        for block in ("species", "reactions"):
            if not blocks.get(block):
                raise InputError(f"There is no `begin {block}` block, or it is empty. Generate the network again.")
        check_size(len(blocks["species"]), len(blocks["reactions"]))
        self.patterns: dict[int, tuple[str, str]] = {}
        self.groups: dict[str, Counter[int]] = {}
        self.defined: set[str] = set()  # Parameters and functions.
        self.each("species", self.note_species)
        self.each("groups", self.note_group)
        self.each("parameters", lambda line, _: self.note_name(_PARAMETER, line))
        has_parameters = bool(self.defined)
        self.each("functions", lambda line, _: self.note_name(_DEFINITION, line))
        self.choose_names()

        formulas: dict[str, Expr] = {}
        self.each("parameters", lambda line, _: self.define(_PARAMETER, line, draft.parameters))
        self.each("species", self.add_species)
        for name, weights in self.groups.items():
            terms = [times(Number(weight), Symbol(self.names[index])) for index, weight in weights.items()]
            if name not in draft.species:
                draft.observables[name] = call("+", *terms or [Number(0.0)])
        self.each("functions", lambda line, _: self.define(_DEFINITION, line, formulas))
        draft.add_formulas(formulas)
        for name, expr in formulas.items():
            if name in draft.observables and isinstance(expr, Symbol):  # A bare name would relabel the species.
                draft.observables[name] = call("*", 1, expr)
        for name in in_order(draft.parameters) if has_parameters else ():
            with suppress(KeyError):
                self.values[name] = float(evaluate(draft.parameters[name], self.values))
        self.labels: Counter[str] = Counter()
        self.each("reactions", self.add_reaction)
        return draft

    def note_species(self, line: str, _: str) -> None:
        fields = line.split(None, 2)
        if len(fields) < 3 or not _INDEX.fullmatch(fields[0]) or not int(fields[0]):
            raise InputError(f"Cannot read the species {line[:80]!r}. Write an index, a name and a count: `1 A() 10`.")
        if int(fields[0]) in self.patterns:
            raise InputError(f"Two species have the index {fields[0]}. Number them apart.")
        self.patterns[int(fields[0])] = fields[1], fields[2]

    def indices(self, text: str) -> list[int]:
        return [index for index in map(self.index, text.split(",")) if index]

    def index(self, text: str) -> int:
        if not _INDEX.fullmatch(text) or (int(text) and int(text) not in self.patterns):
            raise InputError(f"{text[:40]!r} is not the index of a species. Use those of the species block.")
        return int(text)

    def note_group(self, line: str, _: str) -> None:
        match = re.fullmatch(r"(?:[0-9]+\s+)?(\S+)\s*(.*)", line)
        assert match
        if match[1] in self.groups:
            raise InputError(f"Two groups are named {match[1]!r}. Rename one.")
        weights = self.groups[match[1]] = Counter()
        for item in filter(None, re.split(r"[,\s]+", match[2])):
            weight, _, index = item.rpartition("*")
            if not _INDEX.fullmatch(weight or "1") or not self.index(index):
                raise InputError(f"Cannot read {item[:40]!r} in group {match[1]!r}. Write members like `1,2*3`.")
            weights[int(index)] += int(weight or 1)

    def note_name(self, pattern: re.Pattern[str], line: str) -> None:
        match = pattern.fullmatch(line)
        if match is None:
            raise InputError(f"Cannot read {line[:80]!r}. Write an index, a name and a value: `1 k 0.5`.")
        name = match[1]
        if name in self.defined:
            raise InputError(f"{name!r} is defined twice. Remove one.")
        self.defined.add(name)
        self.functions.setdefault(name, lambda args: self.called(name, args))

    def called(self, name: str, args: Sequence[Expr]) -> Expr:
        if not args:
            return Symbol(name)
        return self.draft.forbid(f"the local function {name}", "has arguments. Let BioNetGen generate the network.")

    def choose_names(self) -> None:
        """Names the species. `A()` becomes `A`, unless something with another meaning has that name."""
        taken = {*self.groups, *self.defined}
        for name in sorted(self.groups.keys() & self.defined):
            new = unique(name + "_parameter", taken)
            taken.add(new)
            self.renamed[name] = Symbol(new)
            message = f"{name!r} is both a group and a parameter. The parameter is called {new!r} here."
            self.draft.notices.append(Notice("renamed", message))
        self.renamed |= {name: Number(value) for name, value in (("_pi", math.pi), ("_e", math.e)) if name not in taken}
        full = {index: pattern.replace("$", "") for index, (pattern, _) in self.patterns.items()}
        short = {index: match[1] if (match := _BARE.fullmatch(name)) else name for index, name in full.items()}
        uses = Counter(short.values())
        for index, name in short.items():
            if uses[name] > 1 or (name in taken and self.groups.get(name) != {index: 1}):
                name = unique(full[index] + "()" * bool(IDENTIFIER.fullmatch(full[index])), taken)
            taken.add(name)
            self.names[index] = name

    def define(self, pattern: re.Pattern[str], line: str, table: dict[str, Expr]) -> None:
        match = pattern.fullmatch(line)
        assert match
        name = self.renamed.get(match[1], Symbol(match[1]))
        assert isinstance(name, Symbol)
        if pattern is not _DEFINITION or not (match[2] or "").strip():  # Local functions are already written out.
            table[name.name] = self.expression(match.groups()[-1])

    def add_species(self, line: str, _: str) -> None:
        index = int(line.split()[0])
        pattern, count = self.patterns[index]
        self.draft.species[self.names[index]] = self.expression(count)
        if "$" in pattern:
            self.draft.fixed.append(self.names[index])

    def add_reaction(self, line: str, comment: str) -> None:
        fields = line.split(None, 3)
        if len(fields) < 4:
            raise InputError(f"Cannot read the reaction {line[:80]!r}. Write it like `1 1,2 3 k`.")
        reactants, products = ([self.names[index] for index in self.indices(side)] for side in fields[1:3])
        if len(reactants) > MAX_ORDER:
            raise InputError(f"The reaction has more than {MAX_ORDER} reactants. Break it into steps.")
        sides = Counter(reactants), Counter(products)
        name = f"R{fields[0]}"
        self.labels[name] += 1
        name += f"_{self.labels[name]}" * (self.labels[name] > 1)
        if legacy := _LEGACY.fullmatch(fields[3]):
            constants = [self.expression(text) for text in legacy[3].split()]
            law = times(self.expression(legacy[1] or "1"), _legacy_law(legacy[2], constants, reactants))
            self.draft.reactions.append(Reaction(sides, propensity=self.with_volumes(law, comment), name=name))
            return
        rate = self.with_volumes(self.expression(fields[3]), comment)
        if any(read in self.draft.observables or read in self.draft.species for read in symbols(rate)):
            self.draft.reactions.append(Reaction(sides, propensity=times(rate, *_choices(reactants)), name=name))
        else:  # Our mass action divides by the symmetry, so it goes back into the rate.
            symmetry = math.prod(map(math.factorial, sides[0].values()))
            self.draft.reactions.append(Reaction(sides, rate=_rescaled(rate, symmetry), name=name))

    def with_volumes(self, rate: Expr, comment: str) -> Expr:
        """BioNetGen writes a compartment's factor as a number, and its formula as a comment. Puts the formula back."""
        found = re.search(r"unit_conversion=(\S+)", comment)
        with suppress(InputError, KeyError):
            formula = self.expression(found[1]) if found else Number(1.0)
            value = float(evaluate(formula, self.values))
            if symbols(formula) and 0 < value < math.inf and not symbols(formula) & symbols(rate):
                return times(_rescaled(rate, 1 / value, tolerance=1e-7), formula)  # It printed eight digits.
        return rate


def _rescaled(rate: Expr, factor: float, tolerance: float = 0.0) -> Expr:
    """`rate` times `factor`, with the numbers multiplied out: 0.5*h times 2 is h."""
    if factor == 1:
        return rate
    powers = factors(rate)
    for base in [base for base, power in powers.items() if isinstance(base, Number) and power == 1]:
        factor *= base.value
        del powers[base]
    if math.isfinite(factor) and math.isclose(2 * factor, round(2 * factor), rel_tol=tolerance):
        factor = round(2 * factor) / 2
    return times(Number(factor), product(powers))


def _choices(reactants: Sequence[str]) -> list[Expr]:
    """For each reactant in turn, the molecules left to choose from: A, A - 1, B for the reactants A, A, B."""
    return [falling(name, reactants[: place + 1].count(name))[-1] for place, name in enumerate(reactants)]


def _legacy_law(kind: str, constants: Sequence[Expr], reactants: Sequence[str]) -> Expr:
    """The propensities that BioNetGen's own stochastic simulator gives these laws."""
    counts, choices = [Symbol(name) for name in reactants], _choices(reactants)
    rate, *others = constants
    if kind == "Ele" and not others:
        return call("*", rate, *choices)
    if kind == "Sat" and not others:
        return rate
    if kind == "Sat" and len(others) <= len(counts):
        saturation = [call("+", constant, count) for constant, count in zip(others, counts, strict=False)]
        return call("/", call("*", rate, *choices), call("*", *saturation))
    if kind == "Hill" and len(others) == 2 and counts:
        names = {"x": counts[0], "K": others[0], "n": others[1]}
        return call("*", rate, substitute(parse("x^n/(K^n + x^n)"), names), *choices[1:])
    if kind == "MM" and len(others) == 1 and len(counts) > 1:
        # The enzyme-substrate complex at quasi-steady state, in a form that is exactly 0 without either.
        names = {"S": counts[0], "E": call("+", *counts[1:]), "K": others[0]}
        bound = parse("2*S*E/(S + E + K + sqrt((S - E)^2 + K*(K + 2*(S + E))))")
        return call("*", rate, substitute(bound, names))
    raise InputError(
        f"The rate law {kind} does not take {len(constants)} constant(s) with {len(counts)} reactant(s). "
        "Write `Sat k K`, `Hill k K n`, or `MM kcat Km` with a substrate and an enzyme."
    )
