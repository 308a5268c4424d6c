"""Figures that show how far a model can be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from estimation.evidence import Evidence
from estimation.uncertainty import Estimate
from grnmsm_sim.analyses.comparison import compare
from grnmsm_sim.data.settings import EnsembleSettings
from grnmsm_sim.data.stores import result_store
from grnmsm_sim.results.result import Result
from grnmsm_sim.views.plots.ensemble import basin_history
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


class ValidationPlots(Canvas):
    def spectrum(self, count: int | None = None, *, lag: float | None = None, ax: Axes | None = None) -> Axes:
        """Draws the timescales. The slow ones, which are switches between macrostates, should stand clear of the rest.

        Parameters
        ----------
        count : int, optional
            How many to draw; by default all of `result.timescales`. Any beyond those have no interval, and are not
            corrected for the bias of the lag.
        lag : float, optional
            A time in the model's unit. If given, the moduli of the eigenvalues of the transition matrix at that lag,
            exp(-lag / timescale), are drawn instead.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If the model has no timescales, or `count` or `lag` is not positive.
        """
        result, times = self.result, self.result.timescales
        if not np.isfinite([time.low for time in times]).any():
            raise InputError("Nothing in this model relaxes, so it has no timescales.")
        if (count is not None and count < 1) or (lag is not None and not lag > 0):
            raise InputError("count and lag must be positive.")
        if count is not None and count > len(times):
            more = result.micro.chain.spectrum(min(count + 1, result.microstates)).timescales[len(times) :]
            times = [*times, *map(Estimate.exact, more)]
        values = np.array([[t.value, t.low, t.high] for t in times[:count]])
        ax, numbers, slow = axes(ax), np.arange(len(values)) + 2, len(result.names) - 1
        if lag is None:
            log_scale(ax, "y")
            ax.set(ylim=_limits(values), ylabel=self._time("timescale"))
        else:
            values, numbers = np.exp(-lag / np.maximum(np.vstack([[np.inf] * 3, values]), 1e-300)), np.r_[1, numbers]
            ax.set(ylim=(-0.04, 1.04), ylabel=f"|eigenvalue| at lag {lag:g}")
        for part, colour in ((numbers <= slow + 1, INK), (numbers > slow + 1, FAINT)):
            _points(ax, numbers[part], values[part], colour)
        for place in numbers[(values[:, 1] <= 0) & np.isinf(values[:, 2])]:
            style = {"rotation": 90, "ha": "right", "va": "center", "color": FAINT, "fontsize": 8.5}
            ax.text(place, 0.5, "unknown", style, transform=ax.get_xaxis_transform())
        if 0 < slow < numbers[-1] - 1:
            ax.axvline(slow + 1.5, color=FAINT, linestyle="--", linewidth=0.8)
            for text, side, shift in (("slow", "right", -4), ("fast", "left", 4)):
                place = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points"}
                ax.annotate(text, (slow + 1.5, 1), (shift, 2), ha=side, fontsize=8.5, **place)  # type: ignore[arg-type]
        ax.set(xlim=(numbers[0] - 0.6, numbers[-1] + 0.6), xlabel="number of the process")
        ax.xaxis.set_major_locator(MaxNLocator(9, integer=True, min_n_ticks=1))
        return ax

    def implied_timescales(self, *, ax: Axes | None = None) -> Axes:
        """Draws the timescales against the lag, as counted and with the lag's bias removed. The latter should be level.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If the result is exact, some macrostates were never seen to exchange, or no timescale could be measured.
        """
        implied, slow = self._linked().implied_timescales, len(self.result.names) - 1
        ax, lags = axes(ax), implied.lags
        shown = min(slow + 1, implied.plain.value.shape[1])
        if not np.isfinite(positive(implied.plain.value[:, :shown])).any():
            raise InputError("No timescale could be measured. Sample for longer.")
        log_scale(ax, "xy")
        ax.set(xlim=span(lags, margin=1.2), xlabel=self._time("lag"), ylabel=self._time("timescale"))
        ax.set_ylim(span(implied.plain.value[:, :shown], implied.corrected.value[:, :slow], margin=2))
        handles: list[Any] = []
        for mode, colour in enumerate([*_shades(slow), FAINT][:shown]):
            ax.plot(lags, positive(implied.plain.value[:, mode]), ":o", color=colour, markersize=3)
            if mode < slow:
                value, low, high = (part[:, mode] for part in vars(implied.corrected).values())
                _band(ax, lags[: len(value)], np.column_stack([value, low, high]), colour)
            handles.append(key(f"t{mode + 2}" + " (fast)" * (mode == slow), color=colour, linewidth=3))
        ends = np.array(ax.get_xlim())
        ax.fill_between(ends, ax.get_ylim()[0] / 2, ends, color="#eceef1", zorder=0)
        handles = handles if len(handles) <= 9 else [*handles[:2], *handles[-2:]]
        handles += [key("as counted", linestyle=":", marker="o", markersize=3), *[key("bias removed")] * (slow > 0)]
        legend(ax, handles + [Patch(color="#eceef1", label="under the lag")] * int(ends[1] > ax.get_ylim()[0]))
        return ax

    def chapman_kolmogorov(self, *, ax: Axes | None = None) -> Axes:
        """Draws the chance of having left each macrostate over time, as the model predicts it and as it was observed.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If the result is exact, has one macrostate, or has some that were never seen to exchange.
        """
        test = self._linked().chapman_kolmogorov
        if len(self.result.names) < 2 or not np.isfinite(positive(test.observed.value)).any():
            raise InputError("No switch between phenotypes was seen, so there is nothing to test.")
        ax = axes(ax)
        log_scale(ax, "xy")
        ax.set(xlim=span(test.times, margin=1.2), ylim=span(test.observed.value), xlabel=self._time())
        ax.set_ylabel("chance of having left")
        predicted, observed = (np.stack(list(vars(band).values()), axis=-1) for band in (test.predicted, test.observed))
        for index, colour in enumerate(self.colours):
            _band(ax, test.times, predicted[:, index], colour)
            _points(ax, test.times, observed[:, index], colour, size=4)
        legend(ax, [*self._key(), key("predicted"), key("observed", marker="o", linestyle="", markersize=4)])
        return ax

    def convergence(self, of: str = "timescales", *, ax: Axes | None = None) -> Axes:
        """Draws how the estimates settled as sampling went on.

        Parameters
        ----------
        of : {"timescales", "weight", "rate"}, default "timescales"
            "timescales" shows the slow timescales after each round, against the time simulated. The others are for a
            weighted ensemble whose store still exists, and show against the iteration the weight of the walkers that
            were last in each basin, or the rate at which they pass to another.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If the result is exact, or lacks the history or the store that is needed.
        """
        self._evidence()
        if of in ("weight", "rate"):
            return self._ensemble(of, ax)
        if of != "timescales":
            raise InputError(f"There is no convergence of {of!r}. Use 'timescales', 'weight' or 'rate'.")
        history = self.result.history
        if not history or not history[-1].timescales:
            raise InputError("This result has no history: it did not come from a run or its store.")
        ax, rows = axes(ax), []
        for mode in range(len(history[-1].timescales)):
            known = [point for point in history if mode < len(point.timescales)]
            rows.append(np.array([[p.simulated_time, *vars(p.timescales[mode]).values()] for p in known]))
        log_scale(ax, "xy")
        ax.set(xlim=span([point.simulated_time for point in history]), ylim=_limits(np.vstack(rows)[:, 1:]))
        ax.set(xlabel=self._time("simulated time"), ylabel=self._time("timescale"))
        handles = []
        for mode, (row, colour) in enumerate(zip(rows, _shades(len(rows)), strict=True)):
            ax.plot(row[:, 0], np.where(_bounded(row[:, 1:]), row[:, 1], np.nan), color=colour, linewidth=1)
            _points(ax, row[:, 0], row[:, 1:], colour, size=4)
            handles.append(key(f"t{mode + 2}", color=colour, linewidth=3))
        legend(ax, handles)
        return ax

    def comparison(self, other: Result, *, ax: Axes | None = None) -> Axes:
        """Draws each number of this result divided by that of another, with its 95% interval. A cross disagrees.

        Parameters
        ----------
        other : Result
            The reference, usually the exact result of the same network.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        See Also
        --------
        grnmsm_sim.compare : The numbers, and the test of agreement.
        """
        comparison = compare(self.result, other)
        rows = [row for row in comparison.rows if 0 < row.exact.value < np.inf]
        if not rows:
            raise InputError("These two results have no finite number in common to compare.")
        ax = axes(ax, (5.8, max(2.4, 1.1 + 0.22 * len(rows))))
        ratios = np.array([np.array([*vars(row.estimate).values()]) / row.exact.value for row in rows])
        log_scale(ax, "x")
        ax.set_xlim(span(ratios, [0.98, 1.02], margin=1.01))
        ours = {theirs: self.colours[self.result.index(name)] for name, theirs in comparison.matches}
        for place, (row, ratio) in enumerate(zip(rows, ratios, strict=True)):
            colour = ours.get(row.macrostate or "", INK)
            ax.plot(np.clip(ratio[1:], *ax.get_xlim()), [place] * 2, color=colour)
            ax.plot(ratio[0], place, "o" if row.agree else "X", color=colour, markersize=5 if row.agree else 8)
        names = dict(zip(other.names, short_names(other, 100), strict=True))
        titles = [literal(row.quantity) + (f" of {names[row.macrostate]}" if row.macrostate else "") for row in rows]
        ax.set_yticks(range(len(rows)), titles, fontsize=8.5)
        ax.axvline(1, color=FAINT, linewidth=0.8, zorder=0)
        kinds = ["exact" if result.method == "exact" else "sampled" for result in (self.result, other)]
        ax.set(ylim=(len(rows) - 0.4, -0.6), xlabel=" / ".join(kinds) if kinds[0] != kinds[1] else "this / other")
        ax.set_title("They agree" if comparison.agree else "They disagree", fontsize=10)
        return ax

    def _evidence(self) -> Evidence:
        if self.result.evidence is None:
            raise InputError("This figure tests sampled data, and an exact result has none.")
        return self.result.evidence

    def _linked(self) -> Evidence:
        """The evidence, if all macrostates were seen to exchange. If not, a plot would show only an assumed rate."""
        if self._evidence().unlinked:
            raise InputError("Some phenotypes were never seen to cross, so there is nothing to test. Sample more.")
        return self._evidence()

    def _ensemble(self, of: str, given: Axes | None) -> Axes:
        store = result_store(self.result)
        if store is None or store.method != "we":
            raise InputError("This figure needs the store of a weighted ensemble. Keep it by running with out=...")
        history = basin_history(self.result, store)
        values = positive(history.weights if of == "weight" else history.rates)
        if not np.isfinite(values).any():
            raise InputError("No walker has passed from one basin to another yet. Sample for longer.")
        ax = axes(given)
        log_scale(ax, "y")
        ax.set(ylim=span(values, margin=2), xlim=(0, store.committed[1]), xlabel="iteration")
        ax.set_ylabel("weight last in the basin" if of == "weight" else "rate out of the basin (per unit time)")
        plain_ticks(ax.xaxis)
        ax.locator_params("x", nbins=5)
        for curve, macrostate in zip(values.T, history.macrostates, strict=True):
            ax.plot(history.iterations, curve, ".-", color=self.colours[macrostate] if macrostate >= 0 else FAINT)
        skipped = min(EnsembleSettings.of(store.settings).burn_in, store.committed[1] // 2)
        legend(ax, [*self._key(), ax.axvspan(0, skipped, color="#eceef1", zorder=0, label="not counted")])
        return ax


def _shades(count: int) -> Sequence[Any]:
    """Colours for processes, unlike those of the macrostates."""
    return [tuple(colour) for colour in colormaps["inferno"](np.linspace(0.08, 0.78, count))]


def _bounded(estimates: np.ndarray) -> np.ndarray:
    """Which rows (value, low, high) are positive and finite throughout."""
    return np.isfinite(positive(estimates)).all(axis=1)


def _limits(estimates: np.ndarray) -> tuple[float, float]:
    """Axis limits that hold the ends of the intervals. Values are ignored, as an unbounded one means nothing."""
    return span(estimates[:, 1:], margin=2)


def _band(ax: Axes, x: np.ndarray, estimates: np.ndarray, colour: Any) -> None:
    ax.plot(x, positive(estimates[:, 0]), color=colour, linewidth=1.4)
    ax.fill_between(x, *positive(estimates[:, 1:]).T, color=colour, alpha=0.18, linewidth=0)


def _points(ax: Axes, x: np.ndarray, estimates: np.ndarray, colour: Any, size: float = 6) -> None:
    """Values with bars. An open interval is dotted to the edge of the axes, from a triangle at its bound."""
    bottom, top = ax.get_ylim()
    value, low, high = np.clip(estimates, bottom, top).T
    bounded = _bounded(estimates) | ((estimates[:, 1] == estimates[:, 2]) & (value < top))
    ax.vlines(x[bounded], low[bounded], high[bounded], color=colour, linewidth=1.2)
    ax.plot(x[bounded], value[bounded], "o", color=colour, markersize=size)
    if not bounded.all():
        ax.vlines(x[~bounded], low[~bounded], high[~bounded], color=colour, linestyle=":")
        for shown, end, marker in ((~bounded & (low > bottom), low, "^"), (~bounded & (high < top), high, "v")):
            ax.plot(x[shown], end[shown], marker, color=colour, markersize=size, fillstyle="none", clip_on=False)
