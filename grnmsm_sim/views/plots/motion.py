"""Figures of change in time: a trajectory, relaxation, autocorrelation, and the flow of the rate equations."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from estimation.linear import Floats
from grnmsm_sim.analyses import relaxation as dynamics
from grnmsm_sim.analyses.landscapes import marker_species, observe
from grnmsm_sim.analyses.relaxation import Autocorrelation, Relaxation
from grnmsm_sim.data.stores import result_store
from grnmsm_sim.models.rate_equations import nullclines
from grnmsm_sim.results.result import Result
from grnmsm_sim.views.plots.style import (
    FAINT,
    INK,
    Canvas,
    axes,
    key,
    legend,
    literal,
    log_scale,
    plain_ticks,
    positive,
    short_names,
    span,
)
from ssa.errors import InputError

_FRAMES = 1500
_SECONDS = 0.5  # The estimated computing time that a new trajectory may take, if no duration is given.
_MAX_SECONDS = 600.0
_LINES = (INK, "#a50f15", "#54278f", "#6b737d")


class MotionPlots(Canvas):
    def trajectory(
        self,
        species: str | Sequence[str] | None = None,
        *,
        index: int = 0,
        duration: float | None = None,
        seed: int | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draws one cell's counts over time, against a background in the colour of its macrostate.

        Parameters
        ----------
        species : str or sequence of str, optional
            Up to four species or expressions, or "macrostate" to draw that alone. The default is the one or two
            proteins that best tell the macrostates apart.
        index : int, default 0
            Which trajectory of the result's store, counted from 0. For a weighted ensemble, which of the walkers'
            lineages that switch.
        duration : float, optional
            How long a stretch to draw, in the model's unit. The default is up to 15 times the slowest timescale. Of a
            lineage, the last 1,500 iterations at most are drawn.
        seed : int, optional
            If given, or if the result has no store, a new trajectory is simulated from the likeliest state.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If there is no such trajectory, the result has neither a store nor a network, or the simulation would take
            over ten minutes.
        """
        result = self.result
        names = [species] if isinstance(species, str) else list(species or marker_species(result))
        if len(names) > len(_LINES):
            raise InputError(f"{len(names)} species would hide each other. Name at most {len(_LINES)}.")
        times, states = _trajectory(result, index, duration, seed)
        labels, count = dynamics.macrostates_of(result, states), len(result.names)
        if names == ["macrostate"]:
            ax, known = axes(ax, (7.5, max(2.6, 1 + 0.2 * count))), labels >= 0
            ax.step(times[known], labels[known], where="mid", color=FAINT, linewidth=0.4)
            colours = np.array(self.colours)[labels[known]]
            ax.scatter(times[known], labels[known], 9, colours, marker="s", linewidths=0, zorder=3)
            ax.set_yticks(range(count), short_names(result, 100), fontsize=8.5)
            ax.set_ylim(count - 0.5, -0.5)
        else:
            series, ax = [observe(result, name, states) for name in names], axes(ax, (7.5, 3.2 if count <= 8 else 4))
            edges = np.r_[times[0], (times[1:] + times[:-1]) / 2, times[-1]]
            shading = {"cmap": ListedColormap(self.colours), "vmin": -0.5, "vmax": count - 0.5, "alpha": 0.4}
            bands = np.ma.masked_less(labels, 0)[None]
            ax.pcolormesh(edges, [0, 1], bands, transform=ax.get_xaxis_transform(), rasterized=True, **shading)
            lines = [
                ax.plot(times, values, color=colour, linewidth=0.7, label=literal(name))[0]
                for name, values, colour in zip(names, series, _LINES, strict=False)
            ]
            low, high = min(np.min(series), 0), np.max(series)
            ax.set(ylim=(low, high + 0.05 * (high - low) + 0.1), ylabel="copies")
            legend(ax, [*lines, *self._key()])
        self._time_axis(ax, times)
        return ax

    def relaxation(
        self,
        start: Mapping[str, int] | Relaxation | None = None,
        *,
        error: bool = False,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """Draws each macrostate's probability over time after a start, by microstates, macrostates and simulation.

        Parameters
        ----------
        start : mapping of str to int, or Relaxation, optional
            The counts that differ from the initial state, or what `grnmsm_sim.relaxation` returned.
        error : bool, default False
            Draw instead how far the macrostate model is from the microstate model.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new pyplot figure.
        **options
            `times`, `trajectories` and `seed`, for `grnmsm_sim.relaxation`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        if error:
            options = {"trajectories": 0, **options}
        curves = start if isinstance(start, Relaxation) else dynamics.relaxation(self.result, start, **options)
        ax = axes(ax)
        self._time_axis(ax, curves.times)
        if error:
            errors = {
                "worst microstate": (curves.worst_error, ":"),
                "this start": (curves.error, "-"),
                "local equilibrium": (curves.equilibrium_error, "--"),
            }
            floor = 1e-10  # Below this is rounding.
            log_scale(ax, "y")
            ax.set(ylim=span([np.maximum(e[1:], floor) for e, _ in errors.values()]), ylabel="error in probability")
            lines = [
                ax.plot(curves.times[1:], positive(np.maximum(values[1:], floor)), style, color=INK, label=name)[0]
                for name, (values, style) in errors.items()
            ]
            legend(ax, lines, "Starting from")
            return ax
        for index, colour in enumerate(self.colours):
            ax.plot(curves.times, curves.full[:, index], color=colour, linewidth=3.5, alpha=0.4)
            ax.plot(curves.times, curves.coarse[:, index], "--", color=colour, linewidth=1.2)
            if curves.sampled is not None:
                ax.plot(curves.times[::3], curves.sampled[::3, index], "o", color=colour, markersize=3)
        ax.set(ylim=(-0.02, 1.02), ylabel="probability")
        legend(ax, [*self._key(), *_three_ways(curves.sampled is not None)])
        return ax

    def autocorrelation(
        self, observable: str | Autocorrelation | None = None, *, ax: Axes | None = None, **options: Any
    ) -> Axes:
        """Draws a quantity's autocorrelation in the steady state, by microstates, macrostates and simulation.

        Parameters
        ----------
        observable : str or Autocorrelation, optional
            A species, an expression or a macrostate's name, or what `grnmsm_sim.autocorrelation` returned. The default
            is a protein that tells the macrostates apart.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new pyplot figure.
        **options
            `trajectories`, `dt`, `duration` and `seed`, for `grnmsm_sim.autocorrelation`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        curves = observable or marker_species(self.result)[0]
        if not isinstance(curves, Autocorrelation):
            curves = dynamics.autocorrelation(self.result, curves, **options)
        ax = axes(ax)
        ax.plot(curves.times, curves.full, color=INK, linewidth=3.5, alpha=0.4)
        ax.plot(curves.times, curves.coarse, "--", color=INK, linewidth=1.2)
        if curves.sampled is not None:
            bars = None if curves.standard_error is None else 1.96 * curves.standard_error[::3]
            ax.errorbar(curves.times[::3], curves.sampled[::3], bars, fmt="o", color=INK, markersize=3, linewidth=0.8)
        self._time_axis(ax, curves.times, "delay")
        ax.set_ylabel(f"autocorrelation of {literal(curves.observable)}")
        legend(ax, _three_ways(curves.sampled is not None))
        return ax

    def nullclines(self, species: Sequence[str] | None = None, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draws the phase plane of the rate equations: the direction of flow, the nullclines and the fixed points.

        Parameters
        ----------
        species : sequence of two str, optional
            The axes. The default is the two proteins that best tell the macrostates apart.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new pyplot figure.
        **options
            `limits` and `points`, for `grnmsm_sim.nullclines`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If the result has no network, or the axes are not two species that change.
        """
        result = self.result
        if result.network is None:
            raise InputError("This result has no network, and so no rate equations.")
        flow = nullclines(result.network, species or marker_species(result), **options)
        ax, tops = axes(ax), np.array([grid[-1] for grid in flow.grid])
        picks = [np.unique(np.searchsorted(grid, np.linspace(0.03, 0.95, 13) * grid[-1])) for grid in flow.grid]
        drift = flow.drift[:, picks[0]][:, :, picks[1]].T
        drift /= np.maximum(np.linalg.norm(drift / tops, axis=2, keepdims=True), 1e-300)
        places = [grid[pick] for grid, pick in zip(flow.grid, picks, strict=True)]
        ax.quiver(*places, drift[..., 0], drift[..., 1], angles="xy", scale_units="xy", scale=22, color="#aab1ba")
        handles = []
        for name, lines, colour, style in zip(
            flow.labels, flow.curves, ("#542788", "#b35806"), ("-", "--"), strict=True
        ):
            for line in lines:
                ax.plot(*line.T, style, color=colour, linewidth=1.8)
            handles.append(key(f"{literal(name)} at rest", color=colour, linestyle=style))
        for stable, name, face in ((True, "stable", INK), (False, "not stable", "white")):
            points = [[p.amounts[label] for label in flow.labels] for p in flow.fixed_points if p.stable == stable]
            if points:
                handles += ax.plot(*np.transpose(points), "o", color=INK, mfc=face, label=name, clip_on=False, zorder=5)
        x, y = (f"{literal(name)} (copies)" for name in flow.labels)
        ax.set(xlim=(0, tops[0]), ylim=(0, tops[1]), xlabel=x, ylabel=y)
        legend(ax, handles)
        return ax

    def _time_axis(self, ax: Axes, times: Floats, quantity: str = "time") -> None:
        ax.set_xlabel(self._time(quantity))
        if times[-1] > times[0]:
            ax.set_xlim(times[0], times[-1])
        ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        plain_ticks(ax.xaxis)


def _three_ways(sampled: bool) -> list[Any]:
    """Legend entries for the curves by microstates, by macrostates and, if `sampled`, by simulation."""
    simulated = [key("simulated", marker="o", linestyle="", markersize=3)] * sampled
    return [key("microstates", linewidth=3.5, alpha=0.4), key("macrostates", linestyle="--", linewidth=1.2), *simulated]


def _trajectory(result: Result, index: int, duration: float | None, seed: int | None) -> tuple[Floats, np.ndarray]:
    """Times and states."""
    if duration is not None and not 0 < duration < math.inf:
        raise InputError(f"duration is {duration!r}. Give a positive time.")
    wanted = duration or 15 * dynamics.slowest_timescale(result)
    store = result_store(result) if seed is None else None
    if store is None:
        return _simulated(result, wanted, duration is not None, seed)
    if store.method == "we":
        from ssa.parallel.replicas import switching_trajectories

        lineages = switching_trajectories(store, index + 1)
        if not 0 <= index < len(lineages):
            raise InputError(f"There is no switching lineage {index}: {len(lineages)} were found.")
        lineage = lineages[index]
        last = slice(-1 - math.ceil(min(duration or math.inf, _FRAMES * store.dt) / store.dt), None)
        return lineage.times[last], lineage.states[last, : len(result.layout.species)]
    if not 0 <= index < store.committed[0]:
        raise InputError(f"There is no trajectory {index}. The store has {store.committed[0]}, numbered from 0.")
    frames = min(store.committed[1], math.ceil(min(wanted / store.dt, 200 * _FRAMES)) + 1)
    stride = math.ceil(frames / _FRAMES)
    return store.dt * np.arange(0, frames, stride, dtype=np.float64), store.states()[index, :frames][::stride]


def _simulated(result: Result, duration: float, fixed: bool, seed: int | None) -> tuple[Floats, np.ndarray]:
    from ssa.simulator import Simulator

    if result.network is None:
        raise InputError("This result keeps neither its trajectories nor a network to simulate.")
    start = result.micro.cloud.states[[result.micro.cloud.weights.argmax()]]
    cost = max(float(Simulator(result.network).cost(start)[0]), 1e-300)
    if not fixed:
        duration = min(duration, _SECONDS / cost)
    elif cost * duration > _MAX_SECONDS:
        raise InputError(f"This trajectory would take about {cost * duration:.1g} s. Give a shorter duration.")
    later = dynamics.fresh_trajectories(result, start, np.full(_FRAMES, duration / _FRAMES), seed)[0]
    return np.linspace(0, duration, _FRAMES + 1), np.vstack([start, later])
