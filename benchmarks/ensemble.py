"""Weighted ensemble on one core: its gain over plain SSA at equal error, and its time outside the kernel.

python benchmarks/ensemble.py
"""

import time
from contextlib import contextmanager
from functools import cache
from unittest.mock import patch

import numpy as np

import grnmsm_sim as gm
from grnmsm_sim.sampling.weighted import sampler
from ssa.kernels.lanes import Lanes

WALKERS = 10_000


def toggle(top, other):
    return gm.load(f"=> a; 1 + {top}/(1 + (b/25)^2); => b; 1 + {other}/(1 + (a/25)^2); a => ; a; b => ; b; a=99; b=5")


MODELS = {
    "toggle, 120 copies": toggle(120, 118),
    "toggle, 170 copies": toggle(170, 165),
    "exmisa, ha = fa = 1e-8": gm.load("exmisa", ha=1e-8, fa=1e-8),
}


def recorded(function, spans):
    def timed(*arguments, **options):
        began = time.perf_counter()
        try:
            return function(*arguments, **options)
        finally:
            spans.append((began, time.perf_counter()))

    return timed


@contextmanager
def stopwatch(owner, name):
    """When each call to a function began and ended."""
    spans = []
    with patch.object(owner, name, recorded(getattr(owner, name), spans)):
        yield spans


def plain_seconds(network, exact, precision):
    """CPU seconds in which plain SSA would know t2 as well, at its measured speed and with nothing stored.

    Each switch is one Poisson event, and every switch of the network is credited to t2.
    """
    simulator, began = gm.Simulator(network), time.perf_counter()
    simulator.advance(np.tile(network.initial_state, (64, 1)), gm.stream_keys(1, np.arange(64)), 100, frames=100)
    speed = 64 * 100 * 100 / (time.perf_counter() - began)
    kinetics = exact.kinetics.best
    return (1.96 / precision) ** 2 / (kinetics.probabilities / kinetics.lifetimes).sum() / speed


@contextmanager
def kernel_stopwatch():
    """The same for the machine code of the vector kernel, whether Python calls it or compiled code."""
    original, spans = Lanes._function, []

    @cache
    def function(lanes, width):
        kernel = original(lanes, width)
        return type(kernel)(recorded(kernel, spans))

    with patch.object(Lanes, "_function", lambda lanes, width: function(lanes, width)):
        yield spans


def outside_kernel(network):
    """The share of sampling that goes to binning, resampling, branching and storing."""
    gm.weighted_ensemble(network, walkers=100, replicas=2, time=1, budget=5, seed=1)  # Fills the caches.
    with stopwatch(sampler.EnsembleSampler, "sample") as whole, kernel_stopwatch() as kernel:
        gm.weighted_ensemble(network, walkers=WALKERS, replicas=2, time=240, seed=1, workers=1)
    [(start, stop)] = whole  # Earlier calls of the kernel belong to the preparation.
    return 1 - sum(ended - began for began, ended in kernel if began > start) / (stop - start)


def main():
    print(
        f"| Model | Exact t2 | Weighted ensemble | Seconds | Plain SSA, seconds | Gain | Outside the kernel, "
        f"{WALKERS:,} walkers |\n|---|--:|--:|--:|--:|--:|--:|"
    )
    for name, network in MODELS.items():
        share, exact = outside_kernel(network), gm.exact(network)
        began = time.perf_counter()
        t2 = gm.run(network, sampler="we", precision=0.1, seed=1, workers=1).timescales[0]
        seconds = time.perf_counter() - began  # With the pilot run, preparation and analysis.
        plain = plain_seconds(network, exact, t2.precision)
        print(
            f"| {name} | {exact.timescales[0]:.3g} | {t2.value:.3g} ±{t2.precision:.1%} | {seconds:.0f} "
            f"| {plain:.2g} | {plain / seconds:.2g} | {share:.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
