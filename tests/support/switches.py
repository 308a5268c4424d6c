"""Products of independent switches: far too many states to enumerate, yet their timescales are known exactly."""

from itertools import combinations

import numpy as np

import grnmsm_sim as gm


def toggle_reactions(top, other, threshold, hill=2, tag=""):
    a, b = f"a{tag}", f"b{tag}"
    return [
        gm.Reaction(f"-> {a}", propensity=f"1 + {top}/(1 + ({b}/{threshold})^{hill})"),
        gm.Reaction(f"-> {b}", propensity=f"1 + {other}/(1 + ({a}/{threshold})^{hill})"),
        gm.Reaction(f"{a} ->", rate=1),
        gm.Reaction(f"{b} ->", rate=1),
    ]


def toggle(top, other, threshold, hill=2):
    return gm.Network(toggle_reactions(top, other, threshold, hill), species={"a": round(top), "b": 1}, name="toggle")


def product(*switches):
    """The network, and its slow timescales. Each switch is (top, other, threshold, hill); relaxation rates add."""
    reactions = [r for tag, switch in enumerate(switches, 1) for r in toggle_reactions(*switch, tag=tag)]
    counts = {
        f"{gene}{tag}": count for tag, s in enumerate(switches, 1) for gene, count in (("a", round(s[0])), ("b", 1))
    }
    rates = [1 / gm.exact(toggle(*switch), macrostates=2).timescales[0].value for switch in switches]
    sums = [sum(some) for size in range(1, len(rates) + 1) for some in combinations(rates, size)]
    return gm.Network(reactions, species=counts, name="product"), 1 / np.sort(sums)


def random_switches(count, seed):
    """Switches that flip once in some hundreds to thousands of protein lifetimes."""
    random = np.random.default_rng(seed)
    tops = random.uniform(34, 42, count)
    return [(round(top, 1), round(top * random.uniform(0.96, 1), 1), 9, 2) for top in tops]


def slow_gene(on=0.02, off=0.01, speed=1.0):
    """One gene with a slow promoter: t2 = 1/(on + off), and it is on with probability on/(on + off)."""
    reactions = [("off -> on", on), ("on -> off", off), ("on -> on + a", 20), ("-> a", 2), ("a ->", 1)]
    return gm.Network([gm.Reaction(text, rate=rate * speed) for text, rate in reactions], species={"a": 2, "off": 1})


def within(estimate, truth, precision):
    """Whether the truth is within four standard errors, and the interval is no wider than ±`precision`."""
    return abs(np.log(estimate.value / truth)) <= 2 * estimate.precision and estimate.precision <= precision
