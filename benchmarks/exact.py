"""Time and peak memory of the exact path. Each case runs in a fresh process, and its time includes the imports.

python benchmarks/exact.py [CASE ...]
"""

import argparse
import resource
import subprocess
import sys
import time

SLOW_PROMOTERS = {"fr": 1e-4, "hr": 1e-6, "ha": 1e-3, "fa": 1e-2}


def hill_genes(names, top, threshold):
    """Genes of which each represses all the others."""
    from ssa.model.network import Network
    from ssa.model.reaction import Reaction

    reactions = []
    for name in names:
        repression = " + ".join(f"({other}/{threshold})^2" for other in names if other != name)
        reactions.append(Reaction(f"-> {name}", propensity=f"1 + {top}/(1 + {repression})"))
        reactions.append(Reaction(f"{name} ->", rate=1))
    return Network(reactions)


def schloegl():
    from ssa.model.network import Network
    from ssa.model.reaction import Reaction

    rates = {"2 x -> 3 x": 0.03, "3 x -> 2 x": 1e-4, "-> x": 200, "x ->": 3.5}
    return Network([Reaction(equation, rate=rate) for equation, rate in rates.items()], species={"x": 83})


# Name: the model or a function that makes it, values to set, and options.
CASES = {
    "misa-30": ("misa", {}, {"max_count": 30}),
    "misa": ("misa", {}, {}),
    "misa-slow": ("misa", SLOW_PROMOTERS, {"max_count": 30}),
    "misa-slow-16": ("misa", SLOW_PROMOTERS, {"max_count": 30, "macrostates": 16}),
    "ets-stiff": ("ets", {"f": 1e4, "h": 100}, {}),
    "schloegl": (schloegl, {}, {}),
    "two-genes": (lambda: hill_genes("ab", 560, 200), {}, {"max_count": 707}),
    "three-genes": (lambda: hill_genes("abc", 24, 5), {}, {"max_count": 46}),
}


def measure(name):
    start = time.perf_counter()
    from grnmsm_sim.cme import exact
    from grnmsm_sim.models.loader import load

    model, values, options = CASES[name]
    result = exact(load(model() if callable(model) else model, values), **options)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    t2 = result.timescales[0].value
    print(f"{name:<14}{result.microstates:>9,}{len(result.names):>13}{t2:>13.6g}{seconds:>9.1f}{peak:>10,.0f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; by default all")
    parser.add_argument("--here", action="store_true", help="run in this process, with no heading")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown case: {', '.join(sorted(unknown))}")
    if not arguments.here:
        print(f"{'case':<14}{'states':>9}{'macrostates':>13}{'t2':>13}{'seconds':>9}{'peak MiB':>10}", flush=True)
    for name in arguments.cases or CASES:
        if arguments.here:
            measure(name)
        else:
            subprocess.run([sys.executable, __file__, "--here", name], check=True)


if __name__ == "__main__":
    main()
