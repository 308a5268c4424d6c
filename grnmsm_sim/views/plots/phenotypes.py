"""Figures of the macrostates themselves: what they express, and how they turn into each other."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from scipy.sparse.csgraph import connected_components

from estimation.linear import Floats
from grnmsm_sim.analyses.landscapes import marker_species
from grnmsm_sim.results.result import Result
from grnmsm_sim.views.plots.labels import Labels, arrow
from grnmsm_sim.views.plots.style import INK, Canvas, axes, literal, number, percent, short_names

_MAX_GENES = 20
_NUMBERED = 4  # Up to this many macrostates, each arrow carries its number.
_MINOR = 0.02  # A switch is minor below this share of a macrostate's exits.
_BEND = 0.09


class PhenotypePlots(Canvas):
    def expression(self, *, ax: Axes | None = None) -> Axes:
        """Draws a heat map of each protein's mean count in each macrostate. Of many, the 20 that differ most are shown.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        result, layout = self.result, self.result.layout
        columns = np.array(layout.proteins or layout.promoters or range(len(layout.species)))
        means = np.array([[s.mean.get(layout.species[c], 0.0) for c in columns] for s in result.macrostates])
        kept = np.sort(np.argsort(-np.ptp(np.sqrt(means), axis=0), kind="stable")[:_MAX_GENES])
        means, genes = means[:, kept], [literal(layout.labels[column], 20) for column in columns[kept]]
        shades = means / np.maximum(means.max(axis=0), 1e-300)
        ax = axes(ax, (max(4.5, 2.8 + 0.42 * len(genes)), max(2.6, 1.2 + 0.32 * len(means))))
        edges = [np.arange(count + 1) - 0.5 for count in means.shape[::-1]]
        mesh = ax.pcolormesh(*edges, shades, cmap="Blues", vmin=0, vmax=1.0, edgecolor="white", linewidth=1)
        ax.figure.colorbar(mesh, ax=ax, label="share of the highest mean", aspect=30, pad=0.02, ticks=[0, 0.5, 1])
        if len(genes) <= 10:
            for (row, column), mean in np.ndenumerate(means):
                style = {"color": "white" if shades[row, column] > 0.55 else INK, "fontsize": 9 - len(genes) // 4}
                text = number(mean, 3 if mean >= 10 else 2).replace(",", "") if mean >= 0.01 else "0"
                ax.text(column, row, text, style, ha="center", va="center", in_layout=False)
        slanted = len(genes) * max(map(len, genes)) > 24
        ax.set_xticks(range(len(genes)), genes, **({"rotation": 50, "ha": "right"} if slanted else {}))
        ax.set_yticks(range(len(means)), short_names(result, 22 if len(means) <= 8 else 100), fontsize=8.5)
        beside = {"transform": ax.get_yaxis_transform(), "clip_on": False}
        ax.scatter(np.full(len(means), -0.025), range(len(means)), 30, self.colours, **beside)
        ax.set(xlim=edges[0][[0, -1]], ylim=edges[1][[-1, 0]], xlabel="mean copies")
        ax.tick_params(length=0)
        ax.tick_params("y", pad=14)
        ax.spines[:].set_visible(False)
        return ax

    def transition_graph(self, *, ax: Axes | None = None) -> Axes:
        """Draws the macrostates as circles, and the switches between them as arrows.

        A circle's area follows its probability, and an arrow's width the logarithm of the chance of that switch within
        one lag. A switch that makes up under 2% of a macrostate's exits is left out, unless the graph would then fall
        apart. Numbers are written only if the result is reliable.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        result, count = self.result, len(self.result.names)
        ax = axes(ax, (5.4, 4.4) if count <= 8 else (7.0, 6.0))
        chances, probabilities = _shown_links(result), result.kinetics.best.probabilities
        angles = _angles(result)
        points = np.column_stack([np.cos(angles), np.sin(angles)]) * (count > 1)
        largest = min(0.3, 1.25 / count)
        radii = largest * np.sqrt(np.maximum(probabilities / probabilities.max(), 0.03))
        names = short_names(result, 16 if count <= 8 else 30)
        for index, name in enumerate(names):
            ax.add_patch(Circle(points[index], radii[index], color=self.colours[index], linewidth=0, zorder=6))
            if result.reliable:
                name += ("\n" if count <= 8 else "  ") + percent(probabilities[index], 3 if count <= 8 else 2)
            _name_node(ax, name, points[index], radii[index], angles[index], count)

        labels, shown = Labels(ax), chances[chances > 0]
        for start, end in sorted(np.argwhere(chances).tolist(), key=lambda link: chances[*link]):
            chord = points[end] - points[start]
            along = chord / np.hypot(*chord)
            right = np.array([along[1], -along[0]])
            first = points[start] + (radii[start] + 0.02) * along + 0.12 * largest * right
            last = points[end] - (radii[end] + 0.03) * along + 0.12 * largest * right
            strength = 1 + math.log(chances[start, end] / shown.max()) / max(math.log(shown.max() / shown.min()), 2)
            width = 0.7 + strength * (3.8 if count <= 8 else 1.8)
            arrow(ax, first, last, width, self.colours[start], bend=_BEND)
            if count <= _NUMBERED and result.reliable:
                part = 0.27 if count == 4 and np.hypot(*chord) > 1.9 else 0.45  # Diagonals cross in the middle.
                bulge = 2 * part * (1 - part) * _BEND * np.hypot(*(last - first))
                place = first + part * (last - first) + (bulge + 0.03) * right
                labels.add(place, number(chances[start, end], 2), clear=0, size=7.5)

        across, up = np.maximum((abs(points) + radii[:, None]).max(axis=0) + 0.05, [1.0, 0.6])
        ax.set(xlim=(-across, across), ylim=(-up, up), aspect="equal", xticks=[], yticks=[])
        ax.spines[:].set_visible(False)
        caption = f"arrows: chance of switching within {result.lag:g} {literal(result.time_unit)}"
        if count > _NUMBERED and result.reliable and len(shown):
            caption += f",\nfrom {number(shown.min(), 2)} (thinnest) to {number(shown.max(), 2)}"
        if not len(shown):
            caption = "no switching" + " was seen" * (result.method != "exact")
        room = 30 + 11 * max(name.count("\n") for name in names) if count <= 16 else 5 * max(map(len, names)) + 30
        ax.set_xlabel(caption, fontsize=8.5, labelpad=room if points[:, 1].min() < -0.8 else 8)  # For names below.
        return ax


def _name_node(ax: Axes, text: str, centre: Floats, radius: float, angle: float, count: int) -> None:
    """Outside the ring, where there are no arrows."""
    x, y = (0.0, 1.0) if count <= 2 else (math.cos(angle), math.sin(angle))
    if count > 16:
        style = {"rotation": math.degrees(angle) + 180 * (x < 0), "rotation_mode": "anchor", "va": "center"}
    else:
        style = {"va": "center" if abs(y) < 0.8 else "bottom" if y > 0 else "top"}
    style["ha"] = "center" if abs(x) < 0.05 and count <= 16 else "left" if x > 0 else "right"
    if 2 < count <= 4 and abs(x) > 0.05:
        x, y = math.copysign(1, x), 0
    place = centre + (radius + 0.05) * np.array([x, y])
    ax.text(*place, text, style, color=INK, fontsize=9 if count <= 8 else 7.5, multialignment="center")  # type: ignore[call-arg]


def _shown_links(result: Result) -> Floats:
    """The transition matrix, with 0 for what is not drawn."""
    chances = result.transition_matrix * (1 - np.eye(len(result.names)))
    for link in result.evidence.unlinked if result.evidence else ():
        chances[link] = 0
    shares = chances / np.maximum(chances.sum(axis=1, keepdims=True), 1e-300)

    def parts(least: float) -> int:
        return int(connected_components(shares > least, connection="strong", return_labels=False))

    least = _MINOR
    while parts(least) > parts(0):
        least /= 3
    return np.where(shares > least / (1 if least == _MINOR else 2), chances, 0)


def _angles(result: Result) -> Floats:
    """Places on a ring: a few macrostates as they lie in the landscape, many with quick exchanges side by side."""
    count, layout = len(result.names), result.layout
    even = 2 * np.pi * (np.arange(count) + 0.5 * (count > 3)) / count + np.pi / 2 * (count > 2)
    if count <= 4:
        genes = [layout.species[layout.column(name)] for name in marker_species(result)]
        levels = np.sqrt([[state.mean.get(gene, 0) for gene in genes] for state in result.macrostates])
        places = (levels - levels.mean(axis=0)) @ [1, 1j][: len(genes)]
        ranks = np.angle(places).argsort().argsort()
        turns = [even[(ranks + turn) % count] for turn in range(count)]
        return max(turns, key=lambda angles: (np.exp(-1j * angles) @ places).real)
    from scipy.cluster.hierarchy import leaves_list, linkage

    matrix = result.transition_matrix
    distances = -np.log(np.maximum((matrix + matrix.T) / 2, 1e-30))[np.triu_indices(count, 1)]
    return even[leaves_list(linkage(np.maximum(distances, 0), "single", optimal_ordering=True)).argsort()]
