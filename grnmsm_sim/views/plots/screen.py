"""A screen: its ranking, and the heat map of its pairs."""

from __future__ import annotations

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import NullLocator

from grnmsm_sim.results.screen import Perturbation, Screen, describe
from grnmsm_sim.views.plots.style import FAINT, INK, axes, colours, key, literal, log_scale, number, plain_ticks, span
from ssa.errors import InputError

_RANKED = 24  # Rows for which a figure has room.
_LABELLED = 8  # A heat map with more changes than this has no room for numbers.
_DECADES = 4  # The colours span at most this many above the baseline, or one very slow pair would fade the rest.


def plot_screen(screen: Screen, ax: Axes | None = None, *, pairs: bool = False) -> Axes:
    """Draws which knock-downs and over-expressions make a switch fastest.

    Parameters
    ----------
    screen : Screen
        What `screen` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new pyplot figure.
    pairs : bool, default False
        By default the 24 fastest perturbations are ranked by mean passage time, with 95% intervals. If true, a heat map
        shows every pair of changes instead, with single changes on its diagonal.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If `pairs` is true, but the screen has none.
    """
    return _heat_map(screen, ax) if pairs else _ranking(screen, ax)


def _shown(row: Perturbation) -> float:
    return row.mfpt.low if row.bound else row.mfpt.value


def _ranking(screen: Screen, ax: Axes | None) -> Axes:
    ax, (blue, orange) = axes(ax), colours(2)
    rows, baseline = [row for row in screen.perturbations if row.mfpt.low > 0][:_RANKED], screen.unperturbed
    for place, row in enumerate(rows):
        colour = orange if row.findings else blue
        if not row.bound:
            ax.plot([row.mfpt.low, row.mfpt.high], [place, place], color=colour)
        face = colour if row.reliable else "white"
        ax.plot(_shown(row), place, marker=">" if row.bound else "o", markersize=5, color=colour, markerfacecolor=face)
    keys = []
    if baseline.mfpt.low > 0:
        ax.axvline(_shown(baseline), color=FAINT, linestyle="--", zorder=0)
        if not baseline.bound:
            ax.axvspan(baseline.mfpt.low, baseline.mfpt.high, color=FAINT, alpha=0.2, linewidth=0, zorder=0)
        keys.append(key("no change" + ", at least" * baseline.bound, color=FAINT, linestyle="--"))
    dot = {"linestyle": "", "markersize": 5}
    keys += [key("removes a phenotype", marker="o", color=orange, **dot)] * any(row.findings for row in rows)
    keys += [key("lower bound", marker=">", **dot)] * any(row.bound for row in rows)
    keys += [key("not reliable", marker="o", markerfacecolor="white", **dot)] * any(not row.reliable for row in rows)
    if keys:
        ax.legend(handles=keys, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, fontsize=8)
    log_scale(ax, "x")
    ax.set_xlim(*span([[row.mfpt.low, row.mfpt.high] for row in (baseline, *rows)], margin=2))
    ax.set_yticks(range(len(rows)), [literal(row.name, 36) for row in rows], fontsize=8)
    ax.set(ylim=(max(len(rows), 1) - 0.4, -0.6), xlabel=f"mean passage time ({literal(screen.time_unit)})")
    ax.grid(axis="y", color=FAINT, alpha=0.2, linewidth=0.5)
    return ax


def _heat_map(screen: Screen, ax: Axes | None) -> Axes:
    if all(len(row.changes) < 2 for row in screen.perturbations):
        raise InputError("This screen has no pairs. Run it with --pairs, on two genes or more.")
    singles = [(gene, factor) for gene in screen.genes for factor in (1 / screen.fold, screen.fold)]
    times, ax = np.full((len(singles), len(singles)), math.nan), axes(ax)
    rows = {}
    for row in screen.perturbations:
        places = [singles.index(change) for change in row.changes.items()]
        if row.mfpt.low > 0:
            rows[max(places), min(places)], times[max(places), min(places)] = row, _shown(row)
    least, most = span(times, margin=1)
    centre = _shown(screen.unperturbed) if screen.baseline.low > 0 else math.sqrt(least * most)
    reach = max(centre / least, min(most / centre, 10.0**_DECADES), 2)
    norm, palette = LogNorm(centre / reach, centre * reach), colormaps["RdBu_r"]
    # A lower bound below the baseline may hide a faster or a slower switch, so it gets the neutral colour.
    open_ = [place for place, row in rows.items() if row.bound and row.mfpt.low < centre]
    for line, column in open_:
        times[line, column] = centre
    image = ax.imshow(np.ma.masked_invalid(times), norm=norm, cmap=palette, interpolation="nearest")
    for (line, column), row in rows.items():
        text = ">" * row.bound + number(_shown(row), 2) * (len(singles) <= _LABELLED) + "?" * (not row.reliable)
        dark = abs(norm(times[line, column]) - 0.5) > 0.3
        ax.text(column, line, text, ha="center", va="center", fontsize=7, color="white" if dark else INK)
    names = [literal(describe({gene: factor}), 24) for gene, factor in singles]
    ax.set_xticks(range(len(names)), names, rotation=90 * (len(names) > 4), fontsize=8)
    ax.set_yticks(range(len(names)), names, fontsize=8)
    label = f"mean passage time ({literal(screen.time_unit)})"
    bar = ax.figure.colorbar(image, ax=ax, label=label, extend="max" if most > centre * reach else "neither")
    plain_ticks(bar.ax.yaxis)
    bar.ax.yaxis.set_minor_locator(NullLocator())
    return ax
