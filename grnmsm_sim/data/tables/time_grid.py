"""Puts recorded trajectories on one grid of equal time steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from grnmsm_sim.data.tables.hidden_grid import grid_rows, records_every_jump
from grnmsm_sim.models.drafts.draft import listed
from ssa.errors import InputError, Notice

MAX_VALUES = 500_000_000
_EVENTS_PER_FRAME = 10
_LEAST_FRAMES = 1_000


@dataclass(frozen=True)
class Imported:
    """Trajectories from elsewhere, on one grid of equal time steps. `read_trajectories` returns it.

    Attributes
    ----------
    trajectories : list of ndarray of int32, shape (frames, species)
        Molecule counts. Lengths may differ, and a record with missing rows is cut into several trajectories.
    species : tuple of str
        The name of each column.
    dt : float
        The time between two frames, in the data's own unit.
    notices : tuple of Notice
        What was assumed or left out in reading.
    """

    trajectories: list[NDArray[np.int32]]
    species: tuple[str, ...]
    dt: float
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class Track:
    """One trajectory as it was recorded. `times` never decrease. `in_frames` says that they only number the frames."""

    counts: NDArray[np.int32]
    species: tuple[str, ...]
    times: NDArray[np.float64] | None
    source: str
    in_frames: bool = False


def on_grid(tracks: Sequence[Track], dt: float | None, notices: list[Notice]) -> Imported:
    if dt is not None and not (isinstance(dt, Real) and 0 < dt < math.inf):
        raise InputError(f"dt is {dt!r}. Give the time between frames, above 0.")
    if not tracks:
        raise InputError("There are no trajectories in the data. Check the source.")
    species = tracks[0].species
    counts = [_aligned(track, tracks[0]) for track in tracks]
    times = [track.times for track in tracks if track.times is not None]
    if times and not tracks[0].in_frames:
        pieces, dt = _by_times(*_without_extra_rows(times, counts, dt, notices), dt, notices)
    else:
        pieces, step = _by_frames(times, counts, notices) if times else (counts, 1.0)
        if dt is None:
            message = "The data has no times, so time is counted in frames. Give dt, the time between two frames."
            notices.append(Notice("no-times", message))
            dt = step
    kept = [np.ascontiguousarray(piece) for piece in pieces if len(piece) > 1]
    if not kept:
        raise InputError("No trajectory has two frames or more. Give longer ones, or a smaller dt.")
    if len(kept) < len(pieces):
        message = f"{len(pieces) - len(kept):,} trajectories or pieces have a single frame, and were left out."
        notices.append(Notice("short-trajectories", message + " Check that they were saved whole."))
    return Imported(kept, species, float(dt), tuple(dict.fromkeys(notices)))


def _aligned(track: Track, first: Track) -> NDArray[np.int32]:
    if (track.times is None) != (first.times is None) or track.in_frames != first.in_frames:
        raise InputError(f"Only one of {first.source} and {track.source} has times. Give them in all or in none.")
    if track.species == first.species:
        return track.counts
    if set(track.species) != set(first.species):
        raise InputError(
            f"{track.source} has the species {listed(track.species)}, but {first.source} has {listed(first.species)}. "
            "Give trajectories of one model, or choose the species that all have."
        )
    return track.counts[:, [track.species.index(name) for name in first.species]]


def _by_frames(
    numbers: list[NDArray[np.float64]], counts: list[NDArray[np.int32]], notices: list[Notice]
) -> tuple[list[NDArray[np.int32]], float]:
    """Cuts trajectories where their frame `numbers` skip. Returns the pieces, and the usual step of the numbers."""
    steps = np.concatenate([np.diff(own) for own in numbers])
    step = float(np.quantile(steps[steps > 0], 0.5, method="lower")) if (steps > 0).any() else 1.0
    cuts = [np.flatnonzero(np.diff(own) != step) + 1 for own in numbers]
    _note_gaps(sum(map(len, cuts)), notices)
    return [piece for states, at in zip(counts, cuts, strict=True) for piece in np.split(states, at)], step


def _note_gaps(breaks: int, notices: list[Notice]) -> None:
    if breaks:
        message = f"The even spacing of the times is broken in {breaks:,} place(s), where the trajectory was cut."
        notices.append(Notice("time-gaps", message + " Look for missing rows."))


def _without_extra_rows(
    times: list[NDArray[np.float64]], counts: list[NDArray[np.int32]], dt: float | None, notices: list[Notice]
) -> tuple[list[NDArray[np.float64]], list[NDArray[np.int32]]]:
    """Drops the rows between a trajectory's evenly spaced frames, where it has such frames."""
    usual = [_spacing(instants) for instants in times]
    uneven = [number for number, t in enumerate(times) if t[-1] > t[0] and not _is_linear(t)]
    expected = {step for step, instants in zip(usual, times, strict=True) if step and len(instants) > 3}
    frames: dict[int, NDArray[np.intp]] = {}
    for _ in range(2):  # Twice, since a step found in one trajectory is then accepted in the others.
        for number in uneven:
            if number not in frames and (rows := grid_rows(times[number], usual[number], expected)) is not None:
                frames[number] = rows
                expected.add(float(f"{times[number][rows[1]] - times[number][0]:.6g}"))
    # If every jump has a row, the rows can be read as events. That allows a dt that is no multiple of the frames' step.
    whole = all(records_every_jump(counts[number], times[number], rows) for number, rows in frames.items())
    if dt is not None and whole and not all(_stride(dt, step) for step in expected):
        return times, counts
    times, counts, extra = list(times), list(counts), 0
    for number, rows in frames.items():
        extra += len(np.unique(times[number][: rows[-1] + 1])) - len(rows)
        times[number], counts[number] = times[number][rows], counts[number][rows]
    if extra:
        message = f"Rows at {extra:,} time(s) lie between frames at equal steps, and were left out."
        notices.append(Notice("extra-rows", message + " They are taken for jumps, which the frames do not need."))
    return times, counts


def _stride(dt: float, spacing: float) -> int:
    """How many steps of `spacing` make `dt`, or 0 if no whole number does."""
    stride = round(min(dt / spacing, 1e18))
    return stride if math.isclose(dt, stride * spacing, rel_tol=2e-3) else 0


def _by_times(
    times: list[NDArray[np.float64]], counts: list[NDArray[np.int32]], dt: float | None, notices: list[Notice]
) -> tuple[list[NDArray[np.int32]], float]:
    """The trajectories with frames `dt` apart, and `dt`, which is chosen here if it is None.

    Uneven rows are events, and each holds until the next. Even rows are snapshots, and are only ever thinned: to
    repeat one would claim that the state had not changed.
    """
    spacings = [_spacing(instants) for instants in times]
    if any(spacing is None and len(instants) > 2 for spacing, instants in zip(spacings, times, strict=True)):
        spacings = [s if len(t) > 3 else None for s, t in zip(spacings, times, strict=True)]  # 3 rows prove nothing.
    even = [spacing for spacing in spacings if spacing]
    if dt is None:
        dt = max(even) if even else _default_spacing(times)
    frames = sum((instants[-1] - instants[0]) / dt + 1 for instants in times)
    if frames * counts[0].shape[1] > MAX_VALUES and len(even) < len(times):
        raise InputError(f"At dt = {dt:g} the data would fill {frames:.2g} frames. Give a larger dt.")
    pieces, breaks = [], 0
    for instants, states, spacing in zip(times, counts, spacings, strict=True):
        if spacing is None:
            grid = instants[0] + dt * np.arange(int((instants[-1] - instants[0]) / dt * (1 + 1e-12)) + 1)
            pieces.append(states[np.searchsorted(instants, grid + 1e-9 * dt, side="right") - 1])
            continue
        if not (stride := _stride(dt, spacing)):
            raise InputError(
                f"A trajectory was sampled every {spacing:g}, so it has no frames {dt:g} apart. "
                "Give a dt that is a whole multiple of every trajectory's spacing."
            )
        runs = _even_runs(instants, states, spacing)
        breaks += len(runs) - 1
        pieces += [run[::stride] for run in runs]
    if any(spacing is None and len(instants) > 1 for spacing, instants in zip(spacings, times, strict=True)):
        message = (
            f"The times are uneven, so each row was taken as an event whose state holds until the next, and sampled "
            f"every {dt:g}. Give dt for another spacing. If the rows are snapshots, record them at equal steps instead."
        )
        notices.append(Notice("event-times", message))
    _note_gaps(breaks, notices)
    return pieces, dt


def _is_linear(times: NDArray[np.float64]) -> bool:
    """Whether the times are evenly spaced, allowing for their being printed to a few decimals or to six digits."""
    slack = 0.1 * (times[-1] - times[0]) / (len(times) - 1)
    error = np.abs(times - np.linspace(times[0], times[-1], len(times)))
    if error.max() <= slack * min(1, len(times) / 100):
        return True
    rounding = 10.0 ** (np.floor(np.log10(np.abs(times).max())) - 5)
    return bool(rounding >= slack and error.max() <= rounding and (np.abs(times[0]) < 0.5 * np.abs(times[-1])))


def _spacing(times: NDArray[np.float64]) -> float | None:
    """The step between the times if they are even snapshots, perhaps with gaps. None for uneven events."""
    if times[-1] == times[0]:
        return None
    if _is_linear(times):
        return float(f"{(times[-1] - times[0]) / (len(times) - 1):.12g}")
    steps = np.diff(times)
    usual = np.quantile(steps, 0.5, method="lower")
    regular = np.abs(steps - usual) <= 0.05 * usual
    # Events on a coarse clock also have one commonest step, but many of them share a time.
    if usual > 0 and regular.sum() >= max(3, 0.6 * len(steps)) and (steps == 0).sum() <= max(1, 0.02 * len(steps)):
        return float(f"{steps[regular].mean():.12g}")
    return None


def _even_runs(times: NDArray[np.float64], states: NDArray[np.int32], spacing: float) -> list[NDArray[np.int32]]:
    if _is_linear(times):
        return [states]
    fresh = np.append(True, (np.diff(times) > 0) | (states[1:] != states[:-1]).any(axis=1))  # A row may be repeated.
    steps = np.diff(times[fresh])
    runs = np.split(states[fresh], np.flatnonzero(np.abs(steps - spacing) > 0.1 * spacing) + 1)
    return runs[:-1] if len(runs[-1]) == 1 and steps[-1] < spacing else runs  # The end time is often added as a row.


def _default_spacing(times: Sequence[NDArray[np.float64]]) -> float:
    """A round step that holds some ten events, or fewer where the record is short."""
    duration = sum(float(instants[-1] - instants[0]) for instants in times)
    events = sum(len(instants) - 1 for instants in times)
    if not duration:
        return 1.0
    step = duration / events * min(_EVENTS_PER_FRAME, max(1, events / len(times) / _LEAST_FRAMES))
    decade = math.floor(math.log10(step))
    return max(value for digit in (0.5, 1, 2, 5) if (value := float(f"{digit}e{decade}")) <= step)
