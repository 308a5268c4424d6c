"""The generated code itself: its arithmetic, its instructions and its cache."""

import ctypes
import os
import re
import subprocess
import sys
from itertools import accumulate

import numpy as np
import pytest

from grnmsm_cache import files as cache
from grnmsm_sim.models.builtin import BUILT_IN
from ssa.kernels import formulas, lanes_code, native
from ssa.kernels.choice import KERNELS, build_kernel
from ssa.kernels.ir import F64, I64, Routine
from ssa.kernels.lanes import Lanes
from ssa.kernels.laws import find_laws
from ssa.model.expression import OPERATIONS, Symbol, call, evaluate
from ssa.model.network import Network
from ssa.model.reaction import Reaction
from ssa.simulator import Simulator
from ssa.streams import stream_keys

VALUES = [0, 1, -1, 0.3, -0.7, 2, 2.5, -3, 17, 1e-9, 1e9, np.inf, -np.inf, np.nan]


def in_vectors(formula, *columns):
    """`formula` compiled for four lanes, and applied to the rows of `columns`."""
    code = Routine(I64, data=F64.as_pointer())
    rows = [code.arguments["data"].at(4 * i, F64, 4) for i in range(len(columns))]
    rows[0].set(formula(code, *(row.get() for row in rows)))
    code.finish(0)
    function = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(native.address(str(code.module)))
    blocks = np.array(columns, dtype=float).reshape(len(columns), -1, 4).transpose(1, 0, 2).copy()
    for block in blocks:
        function(block.ctypes.data)
    return blocks[:, 0].ravel()


def compiled(expr, **values):
    def formula(code, *vectors):
        return formulas.Emitter(code, 4, dict(zip(values, vectors, strict=True)).get, inline=True)(expr)

    return in_vectors(formula, *values.values())


@pytest.mark.parametrize("op", OPERATIONS)
def test_every_operation_agrees_with_numpy(op):
    names = "abc"[: OPERATIONS[op].arity or 3]
    grid = [value for value in VALUES if op != "factorial" or value >= 0]
    values = {
        name: np.tile(axis.ravel(), 4) for name, axis in zip(names, np.meshgrid(*[grid] * len(names)), strict=True)
    }
    expr = call(op, *map(Symbol, names))
    np.testing.assert_allclose(compiled(expr, **values), evaluate(expr, values), rtol=1e-14)


@pytest.mark.parametrize("exponent", [0, 1, 2, 5, -3, 0.5, 2.7, -1.5])
def test_powers(exponent):
    bases = np.array([*VALUES, *np.geomspace(1e-6, 1e9, 50)])
    expr = call("^", Symbol("a"), exponent if isinstance(exponent, int) else Symbol("f"))
    values = {"a": bases, "f": np.full(64, exponent)}
    np.testing.assert_allclose(compiled(expr, **values), evaluate(expr, values), rtol=1e-13)


def test_logarithm():
    numbers = np.concatenate([np.geomspace(2.0**-53, 1e300, 2000), 1 - np.geomspace(2.0**-53, 0.5, 2000)])
    np.testing.assert_allclose(in_vectors(lambda _, x: formulas.log(x), numbers), np.log(numbers), rtol=1e-15)


def chosen(propensities, uniforms):
    """The channels that the lanes kernel's selection takes, with two channels in each run."""

    def formula(_, uniform, *rates):
        runs = [list(accumulate(rates[start : start + 2])) for start in range(0, len(rates), 2)]
        edges = list(accumulate(run[-1] for run in runs))
        channel = uniform.like(0)
        target = formulas.fma(uniform + 1, edges[-1], -edges[-1])
        for number, (test, _) in enumerate(lanes_code._reached(target, runs, edges), start=1):
            channel = test.choose(channel.like(number), channel)
        return channel

    return in_vectors(formula, uniforms, *np.broadcast_to(propensities, (len(uniforms), 6)).T).astype(int)


@pytest.mark.parametrize("place", range(6))
def test_a_share_of_1e_minus_12_gets_its_share_of_the_uniform_numbers(place):
    rates = np.insert([0.31, 0.07, 0.23, 0.2, 0.19], place, 1e-12)
    first = np.clip(np.round(rates[:place].sum() / rates.sum() * 2**52) - 1000, 0, 2**52 - 12_000)
    hits = (chosen(rates, (first + np.arange(12_000)) * 2.0**-52) == place).sum()
    assert hits * 2.0**-52 == pytest.approx(1e-12, rel=1e-3, abs=0)


def test_a_reaction_of_propensity_zero_is_never_chosen():
    random = np.random.default_rng(0)
    rates = 10 ** random.uniform(-17, 3, (20_000, 6)) * (random.random((20_000, 6)) < 0.6)
    rates[~rates.any(axis=1), 2] = 1
    on_edge = rates.cumsum(axis=1)[np.arange(20_000), random.integers(6, size=20_000)] / rates.sum(axis=1)
    uniforms = np.clip(np.round(on_edge * 2**52) + random.integers(-2, 3, 20_000), 0, 2**52 - 1) * 2.0**-52
    assert (rates[np.arange(20_000), chosen(rates, uniforms)] > 0).all()


@pytest.mark.parametrize("kernel", KERNELS)
def test_library_functions_in_a_rate_law(kernel):
    law = "if(n > 2, factorial(n), 0) + 10*tanh(n)*mod(n, 3) + n^(n/4) + floor(n^1.5) + exp(n/2)"
    network = Network([Reaction("-> x", propensity=law)], species={"x": 0, "n": 4})
    made = Simulator(network, kernel=kernel).advance([[0, 4]] * 16, stream_keys(0, np.arange(16)), 1000)[..., 0].sum()
    expected = 16_000 * network.propensities([0, 4])[0]
    assert abs(made - expected) < 4 * np.sqrt(expected)


@pytest.mark.parametrize(
    ("triple", "cpu", "instruction"),
    [
        ("x86_64-unknown-linux-gnu", "haswell", r"vfmadd\w+pd.*ymm"),
        ("x86_64-unknown-linux-gnu", "skylake-avx512", r"vfmadd\w+pd.*zmm"),
        ("aarch64-unknown-linux-gnu", "generic", r"fmla\s+v\d+\.2d"),
    ],
)
def test_the_assembly_is_vector_code_without_calls(triple, cpu, instruction):
    if native.host()[0].replace("arm64", "aarch64").split("-")[0] != triple.split("-")[0]:
        pytest.skip("llvmlite writes assembly for this machine's family of processors only")
    source = Lanes(find_laws(BUILT_IN["misa"].build("misa"))).source()
    assembly = native.assembly(source, (triple, cpu, ""))
    assert len(re.findall(instruction, assembly)) > 26
    assert not re.search(r"\s(callq?|blr?)\s", assembly)


def test_numbers_and_names_stay_out_of_the_code():
    def source(name, muted=(), **values):
        reactions = [Reaction(f"-> {name}", propensity=f"g/(1 + ({name}/K)^2)"), Reaction(f"{name} ->", rate=1)]
        return build_kernel("lanes", Network(reactions, parameters=values), muted).source()

    assert source("a", g=1, K=2) == source('`"); evil`', (1,), g=7, K=7)


SCRIPT = """
from ssa.model.network import Network
from ssa.model.reaction import Reaction
from ssa.simulator import Simulator
import fixed
network = Network([Reaction("-> x", rate=100), Reaction("x ->", rate=1)])
print(Simulator(network, kernel="lanes").advance([[0]], [1], 1.0, frames=5).tolist(), fixed.triple(14))
"""


def test_the_cache_survives_races_damage_and_being_unwritable(tmp_path):
    (tmp_path / "fixed.py").write_text("from ssa.kernels.compiled import cached\ntriple = cached(lambda x: 3 * x)\n")
    folder = tmp_path / "cache"

    def outputs(*folders):
        command = [sys.executable, "-c", SCRIPT]
        processes = [
            subprocess.Popen(
                command, cwd=tmp_path, env=os.environ | {"GRNMSM_CACHE": str(each)}, stdout=subprocess.PIPE
            )
            for each in folders
        ]
        printed = {process.communicate()[0] for process in processes}
        assert not any(process.returncode for process in processes)
        return printed

    expected = outputs(folder, folder, tmp_path / "fixed.py" / "not a folder")
    assert len(expected) == 1
    written = {path: path.stat().st_mtime_ns for path in folder.iterdir()}
    assert len(written) == 2
    assert outputs(folder) == expected
    assert written == {path: path.stat().st_mtime_ns for path in folder.iterdir()}

    for path in written:
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 0xFF
        path.write_bytes(content)
    assert outputs(folder) == expected
    assert all(path.stat().st_mtime_ns != before for path, before in written.items())


def test_a_cut_or_misplaced_entry_is_not_loaded(tmp_path, monkeypatch):
    monkeypatch.setenv("GRNMSM_CACHE", str(tmp_path))
    cache.save("one", b"machine code")
    assert cache.load("one") == b"machine code"
    content = (tmp_path / "one").read_bytes()
    (tmp_path / "other").write_bytes(content)
    assert cache.load("other") is None
    for length in (0, 10, len(content) - 1):
        (tmp_path / "one").write_bytes(content[:length])
        assert cache.load("one") is None
