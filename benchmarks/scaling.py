"""How sampling scales with workers and analysis with data, and counting beside deeptime.

python benchmarks/scaling.py [workers] [analysis] [run] [counting] [tasks]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def command(*words):
    """Wall seconds and peak MiB of one `grnmsm` command."""
    began = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, "-m", "grnmsm_sim", *map(str, words), "--quiet"], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"grnmsm {words} failed")
    return time.perf_counter() - began, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def simulate(model, out, length, dt, *more):
    return command("simulate", model, "--trajectories", 640, "--time", length, "--dt", dt, "--out", out, *more)


def workers(folder):
    for model, length, dt in (("misa", 1.5e5, 5), ("pluripotency", 600, 2)):
        simulate(model, folder / f"{model}-warm", dt, dt)
        one, two = (
            simulate(model, folder / f"{model}-{n}", length, dt, "--workers", n, "--seed", 1)[0] for n in (1, 2)
        )
        print(f"simulate {model}: {one:.1f} s on one worker, {two:.1f} s on two, {one / two:.2f} times as fast")


def analysis(folder):
    found = []
    for frames in (2e7, 2e8):
        store = folder / f"{frames:.0e}.zarr"
        sampling = simulate("misa", store, frames / 640, 1, "--seed", 1)[0]
        size = sum(path.stat().st_size for path in store.rglob("*"))
        found.append(command("analyze", store))
        print(
            f"{frames:.0e} frames of misa, {size / frames:.1f} bytes each: simulate {sampling:.1f} s, "
            f"analyze {found[-1][0]:.1f} s and {found[-1][1]:.0f} MiB"
        )
    print(
        f"10 times the data: {found[1][0] / found[0][0]:.1f} times the time, {found[1][1] / found[0][1]:.2f} the memory"
    )


def counting(_):
    import numpy as np
    from deeptime.markov import TransitionCountEstimator

    import grnmsm_sim as gm

    def best(function):
        times = []
        for _ in range(3):
            began, matrix = time.perf_counter(), function()
            times.append(time.perf_counter() - began)
        return min(times), matrix

    random = np.random.default_rng(0)
    for states in (300, 15_000):
        walks = list((random.integers(-5, 6, (20, 10**6)).cumsum(axis=1) % states).astype(np.int32))
        peer = TransitionCountEstimator(5, "sliding", n_states=states, sparse=True)
        theirs, expected = best(lambda: peer.fit_fetch(walks).count_matrix)  # noqa: B023
        ours, found = best(lambda: gm.count_transitions(walks, 5, states))  # noqa: B023
        assert not (found != expected).nnz
        print(f"Counting 2e7 frames of {states:,} states: {ours:.3f} s, deeptime {theirs:.3f} s, the same counts")


def run(folder):
    for model in ("misa", "ets"):
        os.environ["GRNMSM_CACHE"] = str(folder / f"cache-{model}")
        cold, *warm = (command("run", model, "--seed", seed, "--out", folder / f"{model}{seed}") for seed in range(4))
        times = ", ".join(f"{seconds:.1f}" for seconds, _ in warm)
        print(f"run {model}: {cold[0]:.1f} s with compiling, then {times} s; {max(m for _, m in warm):.0f} MiB")
    del os.environ["GRNMSM_CACHE"]


def tasks(_):
    from distributed import Client

    from ssa.parallel.cluster import Cluster

    local = Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with local as client, Cluster(scheduler=client) as cluster:
        for count in (100, 4000):  # The first only warms the workers up.
            began = time.process_time()
            cluster.map(abs, [(number,) for number in range(count)])
            seconds = time.process_time() - began
    print(f"An empty task costs the client and the scheduler {1e3 * seconds / count:.1f} ms of CPU together")


if __name__ == "__main__":
    # A child's peak memory starts from this process's, so the parts that hold data here come last.
    parts = {function.__name__: function for function in (workers, analysis, run, counting, tasks)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as place:
            parts[name](Path(place))
