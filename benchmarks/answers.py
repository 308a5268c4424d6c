"""The time to an answer: whole runs beside the first release, and on one core beside pipelines of other tools.

    pip install ".[benchmark,westpa]" && python benchmarks/answers.py [release] [deeptime] [westpa]

`release` needs the git history. A peer's time is scaled from the error that it reached to the one asked for.
"""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import grnmsm_sim as gm

ROOT, RELEASE = Path(__file__).parents[1], "9a4cdc8"
SEEDS = 1, 2, 3, 4, 5
RARE_TOGGLE = """
    => a; g0 + ga / (1 + (b / K)^2); => b; g0 + gb / (1 + (a / K)^2); a => ; k * a; b => ; k * b
    a = 165; b = 5; g0 = 1; ga = 170; gb = 165; K = 25; k = 1
"""
PARTS, FRAMES, LAG = 16, 20_000, 10  # Of the plain peer: trajectories, their frames, and the time between those.
ITERATIONS, SETTLING, BLOCKS = 1100, 100, 10  # Of WESTPA.


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - began


def release(folder: Path) -> None:
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "release", filter="data")
    (folder / "rare_toggle.ant").write_text(RARE_TOGGLE)

    def run(code: Path, model: str, precision: float, seed: int) -> float:
        words = ["run", model, "--precision", precision, "--seed", seed, "--quiet"]
        command, path = [sys.executable, "-m", "grnmsm_sim", *map(str, words)], {"PYTHONPATH": str(code)}
        return timed(subprocess.check_output, command, cwd=folder, env=os.environ | path)[1]

    codes = folder / "release", ROOT
    for model, precision in (("misa", 0.02), ("rare_toggle.ant", 0.05)):
        for code in codes:
            run(code, model, 0.3, 0)  # Fills the caches.
        old, new = zip(*([run(code, model, precision, seed) for code in codes] for seed in SEEDS), strict=True)
        print(
            f"run {model} --precision {precision}: {statistics.mean(new):.1f} s ({min(new):.1f} to {max(new):.1f}); "
            f"{RELEASE} {statistics.mean(old):.1f} s ({min(old):.1f} to {max(old):.1f})",
            flush=True,
        )


def deeptime(_: Path) -> None:
    """The peer is told the lag and the microstates: every promoter state, and proteins in steps of four."""
    from deeptime.markov import TransitionCountEstimator
    from deeptime.markov.msm import MaximumLikelihoodMSM
    from peers import plain, rebop

    network = gm.load("misa")
    steps = np.where(np.isin(network.species, ["a", "b"]), 4, 1)

    def t2(paths: np.ndarray) -> float:
        counts = TransitionCountEstimator(1, "sliding").fit_fetch(list(paths)).submodel_largest()
        return LAG * float(MaximumLikelihoodMSM(reversible=False).fit_fetch(counts).timescales(1)[0].real)

    def answer() -> tuple[float, np.ndarray]:
        frames = next(rebop(plain(network)))[1](PARTS, FRAMES, LAG, 1).astype(np.int64) // steps
        cells = np.ravel_multi_index(frames.reshape(-1, len(steps)).T, frames.max(axis=(0, 1)) + 1)
        paths = np.unique(cells, return_inverse=True)[1].reshape(PARTS, FRAMES)
        return t2(paths), paths

    (value, paths), seconds = timed(answer)  # Its interval is not charged.
    error = 2.13 * np.std([t2(np.delete(paths, part, axis=0)) for part in range(PARTS)]) * (PARTS - 1) ** 0.5 / value
    gm.run(network, precision=0.3, seed=0)
    result, ours = timed(gm.run, network, precision=0.02, seed=1, workers=1)
    report(
        "rebop and deeptime", value, error, seconds, 0.02, result.timescales[0], ours, gm.exact(network).timescales[0]
    )


def westpa(folder: Path) -> None:
    from westpa_peer import EDGE, fluxes

    flux, seconds = fluxes(RARE_TOGGLE, folder, ITERATIONS)
    means = flux[SETTLING:].reshape(BLOCKS, -1).mean(axis=1)
    error = 2.26 * means.std(ddof=1) / BLOCKS**0.5 / means.mean()
    question = gm.load(RARE_TOGGLE), f"sqrt(a) - sqrt(b) >= {EDGE}", f"sqrt(b) - sqrt(a) > {EDGE}"
    gm.rate(*question, precision=0.5, seed=0)
    found, ours = timed(gm.rate, *question, precision=0.1, seed=1, workers=1)
    report("WESTPA", 1 / means.mean(), error, seconds, 0.1, found.mfpt, ours, gm.rate(*question, sampler="exact").mfpt)


def report(
    peer: str,
    value: float,
    error: float,
    seconds: float,
    precision: float,
    found: gm.Estimate,
    ours: float,
    truth: gm.Estimate,
) -> None:
    theirs = seconds * (error / precision) ** 2
    print(
        f"{peer}: {value:.4g} ±{error:.1%} in {seconds:.0f} s, so {theirs:.0f} s to ±{precision:.0%}. "
        f"Ours: {found.value:.4g} ±{found.precision:.1%} in {ours:.1f} s, {theirs / ours:.2g} times as fast. "
        f"Exact: {truth.value:.4g}",
        flush=True,
    )


if __name__ == "__main__":
    parts = {function.__name__: function for function in (release, deeptime, westpa)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as place:
            parts[name](Path(place))
