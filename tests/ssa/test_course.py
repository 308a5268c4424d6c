"""Events and rates that read the time are simulated exactly, whatever the frames."""

import numba
import numpy as np
import pytest
from scipy.integrate import quad

from ssa.course import Course, frame_times
from ssa.errors import InputError, SimulationError
from ssa.kernels.enclosures import enclose
from ssa.kernels.program import build_program
from ssa.model.events import Event
from ssa.model.expression import OPERATIONS, evaluate
from ssa.model.network import Network
from ssa.model.parser import parse
from ssa.model.reaction import Reaction
from ssa.model.treatment import Treatment
from ssa.streams import stream_keys

CELLS = 20_000


def births(law, events=(), **parameters):
    return Network([Reaction("-> a", propensity=law)], parameters=parameters, events=events)


def follow(network, times, cells=CELLS):
    """Each name's values, shape (cells, times)."""
    course, keys = Course(network, times[-1]), stream_keys(1, np.arange(cells))
    start = course.start(np.tile(network.initial_state, (cells, 1)), keys)
    frames = np.concatenate([start[:, None], course.advance(start, keys, times)], axis=1)
    return {name: frames[..., column] for name, column in course.treatment.index.items()}


def is_poisson(counts, mean):
    error = np.sqrt(mean / len(counts))
    assert error < 0.005 * mean
    return abs(counts.mean() - mean) < 4 * error and abs(counts.var() / mean - 1) < 4 * np.sqrt(2.5 / len(counts))


@pytest.mark.parametrize("frames", [1, 7])
@pytest.mark.parametrize(
    "law",
    [
        "3*time",
        "4*(1 + sin(5*time))",
        "900*exp(-((time - 2.2)/0.01)^2)",
        "if(time < 1, 0, sqrt(time - 1))*5",
        "9*(mod(time, 1.5) < 0.5)",
        "8*time^4/(1 + time^4)",
    ],
)
def test_births_follow_the_integral_of_their_rate(law, frames):
    mean = quad(lambda time: evaluate(parse(law), {"time": time}), 0, 4, points=[0.5, 1, 1.5, 2, 2.15, 2.25, 3, 3.5])[0]
    counts = follow(births(law), np.linspace(0, 4, frames + 1))["a"][:, -1]
    assert is_poisson(counts, mean)
    assert not is_poisson(counts, 1.03 * mean)


def test_a_rate_held_at_its_value_in_each_frame_would_be_caught():
    assert not is_poisson(follow(births("3*floor(time*7/4)*4/7"), np.linspace(0, 4, 8))["a"][:, -1], 24)


def test_a_timed_rate_that_reads_the_state():
    network = Network([Reaction("a ->", rate="time/2")], species={"a": 40})
    counts, chance = follow(network, [0, 2])["a"][:, -1], np.exp(-1)
    assert abs(counts.mean() - 40 * chance) < 4 * np.sqrt(40 * chance * (1 - chance) / CELLS) < 0.1


@pytest.mark.parametrize("trigger", ["time >= 1.3", "time >= 1.3 and a >= 0"])
def test_a_step_between_frames_by_either_kernel(trigger):
    network = births("k2", [Event(trigger, {"k": 10})], k=1, k2="2*k")
    assert Course(network, 2).stepwise == ("a >=" not in trigger)
    assert is_poisson(follow(network, [0, 1, 2])["a"][:, -1], 2 * 1.3 + 20 * 0.7)


def test_a_state_trigger_fires_at_the_reaction_that_makes_it_true():
    found = follow(births("k", [Event("a >= 5", {"k": 0, "when": "time"})], k=2, when=0), [0, 50])
    assert (found["a"][:, -1] == 5).all()
    assert abs(found["when"][:, -1].mean() - 2.5) < 4 * np.sqrt(1.25 / CELLS) < 0.04


def outcome(*events, until=3.0, **parameters):
    found = follow(births("0", events, **{"x": 0, "y": 0, **parameters}), [0, until], cells=1)
    return found.get("x", [[0]])[0][-1], found.get("y", [[0]])[0][-1]


def test_a_trigger_that_holds_at_the_start_fires_only_if_it_was_false_before():
    assert outcome(Event("time >= 0", {"x": 1}, initially_true=True), Event("time >= 0", {"y": 1})) == (0, 1)
    assert outcome(Event("time > 0", {"x": 1}, initially_true=True)) == (1, 0)


def test_priorities_and_which_values_are_used():
    first = Event("time >= 1", {"x": 5}, priority=2)
    assert outcome(Event("time >= 1", {"y": "x"}, priority=1), first) == (5, 0)
    assert outcome(Event("time >= 1", {"y": "x"}, priority=1, values_from_trigger=False), first) == (5, 5)
    assert outcome(Event("time >= 1", {"y": "x"}, priority=3, values_from_trigger=False), first) == (5, 0)
    assert outcome(Event("time >= 1", {"x": "y", "y": "x"}), x=1, y=2) == (2, 1)


def test_an_event_that_is_not_persistent_is_dropped():
    first = Event("time >= 1", {"x": 5}, priority=2)
    for persistent in (True, False):
        second = Event("time >= 1 and x < 1", {"y": 1}, priority=1, persistent=persistent)
        assert outcome(second, first) == (5, persistent)


def test_equal_priorities_are_drawn_by_lot():
    network = births("0", [Event("time >= 1", {"x": value}, priority=1) for value in (0, 1)], x=0)
    assert abs(follow(network, [0, 2])["x"][:, -1].mean() - 0.5) < 4 * 0.5 / np.sqrt(CELLS)


def test_events_repeat_and_trigger_each_other():
    assert outcome(Event("sin(time) > 0.999", {"x": "x + 1"}), Event("x >= 3", {"y": "time"}), until=20) == (
        3,
        pytest.approx(4 * np.pi + np.arcsin(0.999)),
    )
    assert outcome(Event("time - y >= 0.5", {"x": "x + 1", "y": "time"})) == (6, 3)
    assert outcome(Event("time == 1.7", {"x": 1})) == (1, 0)


def test_a_frame_shows_an_event_at_its_time():
    found = follow(births("0", [Event("time >= 2.1", {"a": 7})]), frame_times(range(5), 0.7), cells=1)
    assert found["a"].tolist() == [[0, 0, 0, 7, 7]]


def test_what_cannot_go_on_is_named():
    with pytest.raises(SimulationError, match="without end"):
        outcome(Event("x == 0", {"x": 1}), Event("x == 1", {"x": 0}))
    with pytest.raises(SimulationError, match="sets 'a' to -2"):
        follow(births("1", [Event("a >= 3", {"a": "a - 5"})]), [0, 100], cells=1)
    with pytest.raises(SimulationError, match=r"At time .* propensity -"):
        follow(births("1 - time"), [0, 100], cells=1)
    with pytest.raises(InputError, match=r"At time 1.* negative"):
        Course(births("1 - time"), 2).check_rates()
    Course(births("1 - time"), 1).check_rates()


@pytest.mark.parametrize("name", OPERATIONS)
def test_bounds_hold_every_value(name):
    arguments = ["(time/2 - 1)", "(1.5 - time)", "time"][: OPERATIONS[name].arity or 2]
    if name in ("neg", "not"):
        laws = [{"neg": "-", "not": "not "}[name] + arguments[0]]
    elif name.isidentifier() and name not in ("and", "or"):
        laws = [f"{name}({', '.join(arguments)})", *(["mod(time - 2, 0.7)"] * (name == "mod"))]
    else:
        laws = [f"{arguments[0]} {name} {second}" for second in (arguments[1], "2", "(-3)")]
    network = Network([Reaction("-> a", propensity=law) for law in laws])
    program, values = build_program(Treatment(network))
    random = np.random.default_rng(0)
    for start, width in zip(random.uniform(0, 12, 60), 10 ** random.uniform(-3, 1, 60), strict=True):
        for number, law in enumerate(network.laws):
            low, high = _bounds(program, number, values, start, start + width, np.zeros(20))
            seen = evaluate(law, {"time": np.linspace(start, start + width, 200)})
            seen = seen[np.isfinite(seen)]
            assert ((seen >= low - 1e-12 * abs(seen)) & (seen <= high + 1e-12 * abs(seen))).all(), (law, start, width)


@numba.njit(_nrt=False)
def _bounds(program, formula, values, start, end, stack):
    return enclose(program, formula, values, (start, end), stack)
