"""What `Simulator` promises with any kernel: the same bits however it is called, and clear errors."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest

from grnmsm_sim.models.builtin import BUILT_IN
from ssa.errors import InputError, SimulationError
from ssa.kernels import lanes, table, thinning
from ssa.kernels.choice import KERNELS
from ssa.model.expression import to_text
from ssa.model.network import MAX_COUNT, Network
from ssa.model.reaction import Reaction
from ssa.simulator import Simulator, Stopped
from ssa.streams import stream_keys

every_kernel = pytest.mark.parametrize("kernel", KERNELS)


def built_in(name, **values):
    return BUILT_IN[name].build(name).with_values(values)


def run(network, kernel, dt, trajectories=1, **options):
    starts, keys = np.tile(network.initial_state, (trajectories, 1)), stream_keys(0, np.arange(trajectories))
    return Simulator(network, kernel=kernel).advance(starts, keys, dt, **options)


@every_kernel
def test_no_bit_depends_on_how_the_work_is_cut(kernel, monkeypatch):
    simulator = Simulator(built_in("misa", g1=40, ha=1e-2), kernel=kernel)
    starts, keys = np.tile(simulator.network.initial_state, (37, 1)), stream_keys(3, np.arange(37))
    dt = np.geomspace(0.01, 3, 37)
    whole = simulator.advance(starts, keys, dt, frames=40)
    assert (starts == simulator.network.initial_state).all()
    assert len(np.unique(whole[:, -1], axis=0)) > 25

    assert (simulator.advance(whole[:, 16], keys, dt, frames=23, first_frame=17) == whole[:, 17:]).all()
    assert (simulator.advance(starts, keys[::-1], dt[::-1], frames=40) == whole[::-1]).all()
    assert (pickle.loads(pickle.dumps(simulator)).advance(starts, keys, dt, frames=40) == whole).all()
    with ThreadPoolExecutor(4) as threads:
        alone = threads.map(lambda i: simulator.advance(starts[:1], keys[[i]], dt[i], frames=40)[0], range(37))
        assert (np.array(list(alone)) == whole).all()
    for module in (lanes, table, thinning):
        monkeypatch.setattr(module, "SLICE_SECONDS", 3e-6)
    assert (simulator.advance(starts, keys, dt, frames=40) == whole).all()


@every_kernel
def test_nothing_firing_is_valid(kernel):
    decay = Network([Reaction("2 x ->", rate=1)], species={"x": 7, "idle": MAX_COUNT})
    assert (run(decay, kernel, 1e9, 20, frames=3) == [1, MAX_COUNT]).all()
    assert (run(decay, kernel, 0, 20) == decay.initial_state).all()
    assert (run(Network([], species={"x": 4}), kernel, 1, 5) == 4).all()
    assert run(decay, kernel, 1, 0).shape == (0, 1, 2)


@every_kernel
def test_fixed_species_stay_and_are_read(kernel):
    network = Network([Reaction("fuel -> x", rate=1)], species={"fuel": 1000}, fixed=["fuel"])
    fuel, made = run(network, kernel, 1)[0, 0]
    assert fuel == 1000
    assert 850 < made < 1150


@every_kernel
@pytest.mark.parametrize("trajectories", [1, 20])
@pytest.mark.parametrize(
    ("equation", "law", "message"),
    [
        ("x ->", "2", "'bad' would make 'x' negative in the state x=0"),
        ("2 x ->", "x", "'bad' would make 'x' negative in the state x=1"),
        ("-> x", "5.5 - x", r"'bad' has the propensity -0.5 in the state x=6"),
        ("-> x", "-2*x", r"'bad' has the propensity -6 in the state x=3"),
        ("x ->", "1/x", "'bad' has the propensity inf in the state x=0"),
        ("x ->", "(x - 1.5)^0.5", "'bad' has the propensity nan in the state x=1"),
    ],
)
def test_errors_name_the_reaction_and_the_state(kernel, trajectories, equation, law, message):
    reactions = [Reaction("-> y", rate=3), Reaction(equation, propensity=law, name="bad")]
    with pytest.raises(SimulationError, match=message):
        run(Network(reactions, species={"x": 3}), kernel, 1000, trajectories)


@every_kernel
@pytest.mark.parametrize(
    ("equation", "start"), [("x -> 2 x", 10), ("2 x -> 3 x", 10), ("-> x", MAX_COUNT - 5), ("-> 1000000 x", 0)]
)
def test_an_explosion_is_an_error(kernel, equation, start):
    polls = count()
    with pytest.raises(SimulationError, match="count of 'x'"):
        network = Network([Reaction(equation, rate=1)], species={"x": start})
        run(network, kernel, 1000, 16, frames=5, stop=lambda: next(polls) > 500)


def test_large_growth_that_levels_off_is_no_error():
    network = Network([Reaction("x -> 2 x", propensity="x*max(0, 1 - x/3e6)")], species={"x": 1_000_000})
    assert run(network, "lanes", 100)[0, 0, 0] == 3_000_000


@every_kernel
def test_stop_is_heard_inside_one_frame(kernel):
    polls = count()
    with pytest.raises(Stopped):
        run(built_in("misa"), kernel, 1e12, stop=lambda: next(polls) > 2)


@pytest.mark.parametrize(
    "change",
    [{"states": [[-1]]}, {"states": [[0.5]]}, {"states": [[2**31]]}, {"states": [1]}, {"keys": [1, 2]}]
    + [{"dt": dt} for dt in (-1, np.nan, np.inf, [1, 2])]
    + [{"frames": -1}, {"first_frame": -1}],
)
def test_bad_arguments_are_refused(change):
    with pytest.raises(InputError):
        Simulator(Network([Reaction("x ->", rate=1)])).advance(**{"states": [[1]], "keys": [1], "dt": 1} | change)


@pytest.mark.parametrize("options", [{"kernel": "tau-leaping"}, {"muted": [1]}, {"muted": [-1]}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError):
        Simulator(Network([Reaction("x ->", rate=1)]), **options)


def test_the_choice_of_kernel():
    ring = Network([Reaction(f"s{i} -> s{(i + 1) % 150}", rate=1) for i in range(150)], species={"s0": 100})
    made = [Reaction(f"-> {own}", propensity=f"1 + 5000/(1 + ({other}/100)^2)") for own, other in ("ab", "ba")]
    toggle = Network([*made, Reaction("a ->", rate=1), Reaction("b ->", rate=1)], species={"a": 5000})
    assert Simulator(built_in("misa")).kernel == "lanes"
    assert Simulator(built_in("ets", f=1e4, h=100)).kernel == "lanes"
    assert Simulator(toggle).kernel == "lanes"
    assert Simulator(ring).kernel == "table"
    assert Simulator(built_in("misa", g0=400, g1=1600, ha=1e-5, hr=1e-8)).kernel == "thinning"


def test_structure_is_found_in_the_laws_however_they_are_written():
    network = built_in("pluripotency")
    rewritten = [
        Reaction(reaction.equation, propensity=f"c*(({to_text(reaction.law)})/c)") for reaction in network.reactions
    ]
    other = network.replace(reactions=rewritten, parameters={**network.parameters, "c": 2})
    assert Simulator(network).kernel == Simulator(other).kernel == "thinning"
    assert (run(network, "auto", 1, 3) == run(other, "auto", 1, 3)).all()


@every_kernel
def test_cost_follows_the_events(kernel):
    simulator = Simulator(Network([Reaction("a -> b", rate=1), Reaction("b -> a", rate=1)]), kernel=kernel)
    idle, slow, fast = simulator.cost([[0, 0], [1, 1], [100, 100]])
    assert idle == 0 < slow
    assert fast == pytest.approx(100 * slow)
    assert simulator.frame_cost > 0
