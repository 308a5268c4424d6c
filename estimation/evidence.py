"""What is known about how far a sampled model can be trusted."""

from dataclasses import dataclass

from estimation.linear import Floats


@dataclass(frozen=True, eq=False)
class Band:
    """Values with the ends of their 95% intervals, all of one shape."""

    value: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class ImpliedTimescales:
    """t2, t3, ... (columns) against `lags` (rows). Row l of `corrected` is the slope from lag l to lag l + 1."""

    lags: Floats
    plain: Band
    corrected: Band


@dataclass(frozen=True, eq=False)
class ChapmanKolmogorov:
    """The chance of having left each macrostate (columns) after `times` (rows).

    `predicted` is from powers of T(times[0]); `observed` from the counts at each time.
    """

    times: Floats
    predicted: Band
    observed: Band


@dataclass(frozen=True, eq=False)
class Cut:
    """A division of the macrostates, and about how many switches from `inside` to the rest were seen."""

    inside: tuple[int, ...]
    crossings: float


@dataclass(frozen=True, eq=False)
class Evidence:
    """The diagnostics of a sampled model, from which its warnings are made."""

    implied_timescales: ImpliedTimescales
    chapman_kolmogorov: ChapmanKolmogorov
    slope_lags: tuple[float, float]  # The two lags that the slow timescales come from.
    correction: float  # The largest |log| of corrected over plain slow timescale.
    drift: float  # How far those move at twice the lags, beyond noise, as |log|; nan if that could not be tested.
    exits: Floats  # About how many switches out of each macrostate were seen. For weighted walkers, nan.
    weakest_cut: Cut | None  # None for weighted walkers and for a single macrostate.
    unlinked: tuple[tuple[int, int], ...]  # (from, to): macrostates with no path seen between them.
    dropped_weight: float  # The share of the data outside the connected set.
    dropped_microstates: int
    start_memory: float  # Total variation between the data and the local equilibria of the model.
    held_out_score: float
    groups: int
    frames: int
