"""Says why a trajectory cannot go on, and sees a population explode before the wait for it gets long."""

import numpy as np
from numpy.typing import NDArray

from ssa.errors import SimulationError
from ssa.kernels.batch import Fault, Pause
from ssa.kernels.laws import Laws
from ssa.model.expression import to_text
from ssa.model.network import MAX_COUNT, Network

#: From this count on, noise is small enough for the rate equations to tell where a population is going.
FORECAST_FROM = 1_000_000
_FORECAST_EVALUATIONS = 3_000


def explain(network: Network, fault: Fault) -> SimulationError:
    if fault.state.max() > MAX_COUNT:
        return _explosion(network, int(fault.state.argmax()), "has passed")
    state = fault.state.astype(np.int64)
    if state.min() < 0:
        before = state - network.stoichiometry[fault.reaction]
        return SimulationError(
            f"Reaction {network.reactions[fault.reaction].name!r} would make {network.labels[state.argmin()]!r} "
            f"negative in the state {network.describe_state(before)}. "
            "Give it a propensity that is zero when its reactants run out."
        )
    rates = network.propensities(state)
    wrong = np.flatnonzero(~(np.isfinite(rates) & (rates >= 0)))
    # If none is wrong here, the sum overflowed, or a rounding error took the least one below zero.
    reaction = wrong[0] if len(wrong) else rates.argmax() if rates.max() > 1e300 else rates.argmin()
    return SimulationError(
        f"Reaction {network.reactions[reaction].name!r} has the propensity {rates[reaction]:g} in the state "
        f"{network.describe_state(state)}. Change its law, {to_text(network.laws[reaction])}, or its parameters "
        "so that it is finite and never negative."
    )


class GrowthWatch:
    """Counting to 2^31 one event at a time takes minutes. This looks ahead whenever a large count has doubled."""

    def __init__(self, network: Network, laws: Laws) -> None:
        self._network, self._laws = network, laws
        self._thresholds = np.full(len(network.species), float(FORECAST_FROM))

    def check(self, progress: Pause) -> None:
        excess = progress.states / self._thresholds
        if excess.max(initial=0) < 1:
            return
        row = excess.max(axis=1).argmax()
        state = progress.states[row]
        self._thresholds = np.maximum(self._thresholds, 2 * state)
        if state.max() > MAX_COUNT:
            raise _explosion(self._network, int(state.argmax()), "has passed")
        column = self._forecast(state, float(progress.time_left[row]))
        if column is not None:
            raise _explosion(self._network, column, f"has reached {state[column]:,.0f} and is on course to pass")

    def _forecast(self, state: NDArray[np.float64], duration: float) -> int | None:
        """The large species that the rate equations take to twice the limit within `duration`, if there is one."""
        from scipy.integrate import LSODA

        change = self._network.stoichiometry.T.astype(np.float64)
        large = state >= FORECAST_FROM
        if duration <= 0:
            return None
        solver = LSODA(lambda _, x: change @ self._laws.rates(x[None])[:, 0], 0, state, duration, rtol=1e-4, atol=1e-3)
        for _ in range(_FORECAST_EVALUATIONS):
            if solver.status != "running" or solver.nfev > _FORECAST_EVALUATIONS:
                break
            solver.step()
            if (solver.y * large).max() > 2 * MAX_COUNT:
                return int((solver.y * large).argmax())
        return None


def _explosion(network: Network, column: int, how: str) -> SimulationError:
    return SimulationError(
        f"The count of {network.labels[column]!r} {how} {MAX_COUNT:,}, the most that can be stored. "
        "If the population explodes, add or speed up a reaction that removes it; otherwise simulate a shorter time."
    )
