"""Shares of cells: over the time of a treatment, and over its dose."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from estimation.uncertainty import Estimate
from grnmsm_sim.analyses.responses import Response
from grnmsm_sim.analyses.sweeps import Sweep
from grnmsm_sim.files.atomic import new_file
from grnmsm_sim.results.fates import Fates
from grnmsm_sim.views.plots.style import FAINT, SIZE, axes, colours, key, legend, literal, log_scale, positive
from ssa.errors import InputError

_RARE = 0.005  # A smaller share could not be told from 0 on a linear axis.
_DECADES_BELOW = 3  # A logarithmic axis reaches this many decades below the least share that matters.
_MOST_STEPS = 12
_WIDE = 50  # Doses that span this factor get a logarithmic axis.


def plot_fates(answer: Fates, ax: Axes | None) -> Axes:
    curves = {fate.name: fate.probability for fate in answer.fates}
    ax = _plot_shares(answer.times, curves, [shares[-1].value for shares in curves.values()], ax)
    steps = answer.steps if len(answer.steps) <= _MOST_STEPS else ()
    for time in steps:
        ax.axvline(time, color=FAINT, linestyle=":", linewidth=1)
    handles = ax.get_legend_handles_labels()[0]
    legend(ax, [*handles, *([key("step", color=FAINT, linestyle=":")] if steps else [])])
    ax.set(xlabel=f"time ({literal(answer.network.time_unit)})", xlim=(0, answer.times[-1]))
    return ax


def plot_response(response: Sweep, ax: Axes | None = None) -> Axes:
    """Draws a dose-response curve: the final shares of cells against the first parameter that was varied.

    Each fate has a curve with a 95% band, and if more parameters were varied on a grid, one for each of their values.
    An axis is logarithmic if the doses span a factor of 50, or a share is under 0.005.

    Parameters
    ----------
    response : Response
        What `sweep` returned, given `time` or `within`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If it is a sweep of steady states.
    """
    if not isinstance(response, Response):
        raise InputError("Only a sweep with time= or within= has a response to plot.")
    first, *others = response.parameters
    doses = np.unique([point[first] for point in response.points])
    curves: dict[str, list[Estimate]] = {}
    for name, shares in response.curves().items():
        for point, share in zip(response.points, shares, strict=True):
            label = ", ".join([name, *(f"{other}={point[other]:g}" for other in others if len(doses) < len(shares))])
            curve = curves.setdefault(label, [Estimate.exact(np.nan)] * len(doses))
            curve[int(np.searchsorted(doses, point[first]))] = share
    ax = _plot_shares(doses.tolist(), curves, [share.value for curve in curves.values() for share in curve], ax, "o")
    if doses[0] > 0 and doses[-1] >= _WIDE * doses[0]:
        log_scale(ax, "x")
    ax.set_xlabel(literal(first))
    return ax


def save_response(response: Sweep, path: Path) -> None:
    figure = Figure(SIZE, layout="constrained")
    plot_response(response, figure.add_subplot())
    with new_file(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)


def _plot_shares(
    positions: Sequence[float],
    curves: Mapping[str, Sequence[Estimate]],
    decisive: Sequence[float],
    ax: Axes | None,
    marker: str = "",
) -> Axes:
    """A line and a band for each of `curves`. The axis is logarithmic if one of the `decisive` shares is tiny."""
    least = min((share for share in decisive if share > 0), default=1)
    ax, rare = axes(ax), least < _RARE
    floor = least / 10**_DECADES_BELOW if rare else 0.0
    for (name, shares), colour in zip(curves.items(), colours(len(curves)), strict=True):
        value, low, high = np.array([list(vars(share).values()) for share in shares]).T
        # A label that starts with an underscore would be left out of the legend.
        ax.plot(positions, positive(value) if rare else value, color=colour, marker=marker, label=f" {literal(name)}")
        ax.fill_between(positions, low.clip(floor), high.clip(floor), color=colour, alpha=0.2, linewidth=0)
    if rare:
        log_scale(ax, "y")
    ax.set(ylabel="share of cells", ylim=(floor, 2) if rare else (-0.02, 1.02))
    legend(ax, ax.get_legend_handles_labels()[0])
    return ax
