"""Small results for the tests of figures, reports and tables. Each is made once in a process."""

from dataclasses import replace
from functools import cache

import numpy as np

import grnmsm_sim as gm

HOSTILE = ("<script>alert(1)</script>", "$\\frac{a$", '=HYPERLINK("x")', "a\\$b&c\x1b")


def toggle(rate, other=None):
    return gm.load(f"-> a; 2+{rate}/(1+(b/8)^3)\na -> ; a\n-> b; 2+{other or rate}/(1+(a/8)^3)\nb -> ; b\na=20\nb=2")


_MAKERS = {
    "still": lambda: gm.exact("x -> ; x\nx=5"),
    "no proteins": lambda: gm.exact("on -> off; 0.1*on\noff -> on; 0.2*off\non=1\noff=0"),
    "one": lambda: gm.exact("-> x; 10\nx -> ; x\nx=0"),
    "one species": lambda: gm.exact("-> x; 4+40*x^4/(22^4+x^4)\nx -> ; x\nx=0"),
    "absorbing": lambda: gm.exact("a + b -> 2 a; a*b\na + b -> 2 b; a*b\na=5\nb=10"),
    "two": lambda: gm.exact(toggle(20), max_count=44),
    "rare": lambda: gm.exact(toggle(175, 145), max_count=215),
    "four": lambda: gm.exact("misa", max_count=26),
    "sixteen": lambda: gm.exact(gm.load("misa", g0=1, g1=6, fr=1e-4, hr=1e-5, ha=1e-3, fa=1e-3), max_count=15),
    "sampled": lambda: gm.run(toggle(20), sampler="ssa", seed=1, precision=0.1, workers=1),
    "weighted": lambda: gm.analyze(gm.weighted_ensemble(toggle(30), time=30, replicas=5, seed=1, workers=1), workers=1),
    "eight genes": lambda: gm.analyze(_eight_genes(), dt=1, species=[f"GENE{i}" for i in range(8)], workers=1),
    "unlinked": lambda: gm.analyze(_eight_genes(switching=0), dt=1, species=list("abcdefgh"), workers=1),
}
KINDS = tuple(_MAKERS)


@cache
def result(kind):
    return _MAKERS[kind]()


def _eight_genes(switching=0.02):
    """Three phenotypes, each with its own genes high."""
    rng = np.random.default_rng(0)
    steps = (rng.random((12, 3000)) < switching) * rng.integers(1, 3, (12, 3000))
    phenotypes = (np.arange(12)[:, None] + steps.cumsum(axis=1)) % 3
    return rng.poisson(np.where(np.arange(8) % 3 == phenotypes[..., None], 60, 6))


def hostile():
    """Four macrostates, with names that mean something to a browser, to matplotlib or to a spreadsheet."""
    plain = result("four")
    return replace(
        plain,
        macrostates=tuple(replace(state, name=name) for state, name in zip(plain.macrostates, HOSTILE, strict=True)),
        layout=replace(plain.layout, labels=tuple(f"<i>${label}_{{$" for label in plain.layout.labels)),
        network=plain.network.replace(name=HOSTILE[0], time_unit=HOSTILE[1]),
        warnings=(gm.Notice("note", HOSTILE[0]),),
    )
