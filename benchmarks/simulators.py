"""Our simulator beside rebop, bngsim, GillesPy2, libroadrunner and COPASI, on one core. Prints Markdown.

    pip install ".[benchmark]" && python benchmarks/simulators.py

Exits with 1 if a peer's means differ from ours, or if a peer could not be run.
"""

import argparse
import math
import os
import platform
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from peers import DISTRIBUTIONS, PEERS, Modes, Run, plain

from grnmsm_sim.models.builtin import BUILT_IN
from grnmsm_sim.models.readers.detection import read_model
from ssa.model.network import Network
from ssa.model.reaction import Reaction
from ssa.model.structure import find_structure
from ssa.simulator import Simulator
from ssa.streams import stream_keys

BATCH = 64
#: Means differ if they are this many standard errors apart.
MAX_SCORE = 4.5


@dataclass(frozen=True)
class Model:
    build: Callable[[], Network]
    dt: float
    check_time: float  # Means are compared this long after the start.


@dataclass(frozen=True)
class Timing:
    mode: str
    run: Run
    set_up: float
    speed: float  # Simulated time per second.
    events: float  # Per unit of simulated time, in the states that this run visited.


def _built_in(name: str, **values: float) -> Network:
    return BUILT_IN[name].build(name).with_values(values)


def _toggle() -> Network:
    reactions = [Reaction(f"-> {own}", propensity=f"1 + 170/(1 + ({other}/25)^2)") for own, other in ("ab", "ba")]
    return Network([*reactions, Reaction("a ->", rate=1), Reaction("b ->", rate=1)], species={"a": 165, "b": 5})


def _schloegl() -> Network:
    """Started on the upper branch: the lower one has a tenth of the events, so speeds would depend on luck."""
    rates = {"2 x -> 3 x": 0.03, "3 x -> 2 x": 1e-4, "-> x": 200, "x ->": 3.5}
    return Network([Reaction(equation, rate=rate) for equation, rate in rates.items()], species={"x": 560})


def _pluripotency() -> Network:
    """Started in the OCT4-high phenotype, for the same reason."""
    corpus = os.environ.get("GRNMSM_CORPUS")
    network = read_model(Path(corpus) / "models" / "eSC_f10.net") if corpus else _built_in("pluripotency")
    return network.with_values(OCT4=3330, SOX2=3600, KLF4=3820)


MODELS = {
    "misa": Model(lambda: _built_in("misa"), dt=5, check_time=5),
    "toggle": Model(_toggle, dt=1, check_time=1),
    "schloegl": Model(_schloegl, dt=0.05, check_time=0.25),
    "stiff-ets": Model(lambda: _built_in("ets", f=1e4, h=100), dt=0.05, check_time=0.25),
    "pluripotency": Model(_pluripotency, dt=1, check_time=0.25),
}


def ours(network: Network) -> Modes:
    simulator = Simulator(network)

    def run(count: int, frames: int, dt: float, seed: int) -> NDArray[np.float64]:
        starts = np.tile(network.initial_state, (count, 1))
        return simulator.advance(starts, stream_keys(seed, np.arange(count)), dt, frames=frames)

    yield simulator.kernel, run


def _timed(run: Run, count: int, frames: int, dt: float, seed: int) -> tuple[float, NDArray[np.float64]]:
    began = time.perf_counter()
    states = run(count, frames, dt, seed)
    return time.perf_counter() - began, states


def measure(modes: Modes, network: Network, count: int, dt: float, seconds: float) -> Timing:
    """The fastest of `modes`, by the best of three runs of about `seconds` each."""
    found, began = [], time.perf_counter()
    for mode, run in modes:
        run(count, 2, dt, 1)
        set_up, frames = time.perf_counter() - began, 4
        # What each call costs before anything happens is taken off: COPASI's grows with the model.
        overhead = min(_timed(run, count, 1, dt / 1e4, 1)[0] for _ in range(3))
        length = max(seconds, 3 * overhead)
        while (taken := _timed(run, count, frames, dt, 2)[0] - overhead) < length / 3:
            frames *= 3
        frames = math.ceil(frames * length / taken)
        taken, states = min((_timed(run, count, frames, dt, seed) for seed in (3, 4, 5)), key=lambda pair: pair[0])
        taken -= overhead
        events = network.propensities(states[:, :: max(1, count * frames // 2000)]).sum(axis=-1).mean()
        found.append(Timing(mode, run, found[0].set_up if found else set_up, count * frames * dt / taken, events))
    return max(found, key=lambda timing: timing.speed)


def score(peer: Timing, reference: NDArray[np.float64], columns: list[int], duration: float, seconds: float) -> float:
    """The greatest gap between a protein's two means, in standard errors."""
    taken, _ = _timed(peer.run, 8, 1, duration, 1)
    sample = peer.run(int(np.clip(8 * seconds / taken, 100, 2000)), 1, duration, 1000)[:, 0, columns]
    variance = np.maximum(reference.var(axis=0), sample.var(axis=0))  # A small sample may miss a skewed tail.
    error = np.sqrt(variance * (1 / len(sample) + 1 / len(reference)))
    return float((abs(sample.mean(axis=0) - reference.mean(axis=0)) / error).max())


def compare(name: str, peers: list[str], seconds: float) -> bool:
    model = MODELS[name]
    network = model.build()
    batch, single = (measure(ours(network), network, count, model.dt, seconds) for count in (BATCH, 1))

    def row(who: str, timing: Timing, *rest: str) -> None:
        speeds = f"{timing.speed:,.0f}", f"{1e9 / timing.speed / timing.events:.1f}", f"{timing.set_up:.2f}"
        print("|", " | ".join([name, f"{who} ({timing.mode})", *speeds, *rest]), "|", flush=True)

    row(f"**ours**, {BATCH} trajectories", batch, "", "", "")
    row("**ours**, one trajectory", single, "", "", "")
    proteins, simple, good = find_structure(network).proteins, plain(network), True
    reference = batch.run(20_000, 1, model.check_time, 6)[:, 0, proteins]
    columns = [simple.index[f"s{column}x"] for column in proteins]
    for peer in peers:
        try:
            timing = measure(PEERS[peer](simple), simple, 1, model.dt, seconds)
            gap = score(timing, reference, columns, model.check_time, seconds)
        except Exception as error:  # A peer that is missing or fails must not cost the rest of the table.
            print(f"{peer} failed on {name}: {error!r}", file=sys.stderr)
            good = False
            continue
        verdict = f"{'agree' if gap < MAX_SCORE else 'DIFFER'} ({gap:.1f})"
        row(peer, timing, f"{batch.speed / timing.speed:.1f}×", f"{single.speed / timing.speed:.1f}×", verdict)
        good &= gap < MAX_SCORE
    return good


def _processor() -> str:
    from ssa.kernels.native import host

    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    name = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.processor())
    vectors = next((kind for kind in ("avx512f", "avx2", "neon") if f"+{kind}" in host()[2]), "no wide vectors")
    return f"{name} ({host()[1]}, {vectors})"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--models", nargs="+", choices=list(MODELS), default=list(MODELS))
    parser.add_argument("--peers", nargs="*", choices=list(PEERS), default=list(PEERS))
    parser.add_argument("--seconds", type=float, default=0.3, help="length of each timed run")
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    packages = ["numba", "llvmlite", *(DISTRIBUTIONS[peer] for peer in options.peers)]
    print(f"One core of {_processor()}, {platform.system()}, Python {platform.python_version()},")
    print(", ".join(f"{package} {version(package)}" for package in packages) + ".")
    print(f"pluripotency is {'eSC_f10.net' if os.environ.get('GRNMSM_CORPUS') else 'the built-in network'}.")
    print("Peers run one trajectory at a time. The fixed cost of a call is taken off.")
    print("Set-up includes compiling, with an empty cache.\n")
    print(
        "| Model | Simulator | Simulated time a second | ns an event | Set-up, s "
        "| Our gain, batch | Our gain, one | Means (gap in standard errors) |\n|---|---|--:|--:|--:|--:|--:|---|"
    )
    with tempfile.TemporaryDirectory() as os.environ["GRNMSM_CACHE"]:
        verdicts = [compare(name, options.peers, options.seconds) for name in options.models]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
