"""The words that Antimony keeps for itself."""

#: Antimony reserves these for its functions. Where one is not called, it is the user's own name.
FUNCTION_NAMES = frozenset(
    """abs acos acosh acot acoth acsc acsch and arccos arccosh arccot arccoth arccsc arccsch arcsec arcsech arcsin
    arcsinh arctan arctanh asec asech asin asinh atan atanh bernoulli binomial cauchy ceil ceiling chisquare cos cosh
    cot coth csc csch delay divide eq equals exp exponential factorial floor gamma geq gt implies lambda laplace leq ln
    log log10 lognormal lt max min minus neq normal not or piecewise plus poisson pow power quotient rateof rayleigh rem
    root sec sech sin sinh sqr sqrt tan tanh times uniform xor""".split()  # noqa: SIM905
)
#: Antimony reads these as constants, in any case. One that the text gives a value to is the user's own name.
CONSTANT_NAMES = frozenset(("pi", "avogadro", "exponentiale", "inf", "infinity", "nan", "notanumber", "true", "false"))
#: Likewise for the names of a model's default units.
UNIT_NAMES = frozenset(("volume", "area", "length", "substance", "extent"))
#: Keywords that are also natural names for a species.
NOUNS = frozenset(("DNA", "gene", "operator", "formula"))
KEYWORDS = frozenset(
    """after at biological_entity_is biological_system classification compartment const created creator delete
    description encodement encoder end ext extent extentconv fromtrigger function has haspart hasproperty hastaxon
    hasversion homolog hypernym identity import in is isdescribedby isencodedby ishomologto ispartof ispropertyof
    isversionof length maximize minimize model modified module notes occursin origin part parthood persistent priority
    process processes property propertybearer publication reaction sboterm species substance substanceonly t0 taxon time
    time_unit timeconv unit var version volume area container constraint event""".split()  # noqa: SIM905
)
#: Units that Antimony knows without a definition, and that a model of molecules may use.
_COUNTABLE = ("mole", "item", "second", "litre", "liter", "metre", "meter", "gram")
BASE_UNITS = {*UNIT_NAMES, "time_unit", "dimensionless", *_COUNTABLE, *(unit + "s" for unit in _COUNTABLE)}
#: Units that people write after a number without defining them: what each measures, and its usual symbol.
UNIT_WORDS = {
    spelling: (dimension, spellings.split()[0])
    for dimension, units in {
        "time": ("s sec second seconds", "min minute minutes", "h hr hour hours", "day days"),
        "amount": ("molecules molecule copies copy", "M", "mM", "uM µM μM", "nM", "pM", "mol", "mmol", "umol", "nmol"),
        "volume": ("L l", "mL ml", "uL ul µL μL", "pL pl", "fL fl"),
    }.items()
    for spellings in units
    for spelling in spellings.split()
}


def is_reserved(name: str) -> bool:
    return name in NOUNS or any(name.lower() in words for words in (FUNCTION_NAMES, CONSTANT_NAMES, KEYWORDS))
