"""Labels that keep clear of each other, and arrows that stay visible."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch
from matplotlib.text import Annotation, Text
from numpy.typing import ArrayLike

from estimation.linear import Floats
from grnmsm_sim.views.plots.style import INK

_ANGLES = np.radians([90, 270, 0, 180, 45, 135, 315, 225, 20, 160, 340, 200, 70, 110, 290, 250])
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_REACHES = np.array([0, 6, 13, 22, 34, 48, 66, 90])  # In points.
_LEADER = 12  # A label further than this from its point is tied to it by a line.


class Labels(Artist):
    """Moves each label to the nearest free place. It does so as the figure is drawn, since only then are sizes known.

    `project` turns the labels' points into the axes' two coordinates.
    """

    zorder = -10  # So that this is drawn first, and places the labels before they are drawn.

    def __init__(self, ax: Axes, project: Callable[[Floats], Floats] = np.asarray) -> None:
        super().__init__()
        self._ax, self._project = ax, project
        self._items: list[tuple[Annotation, Floats, float]] = []
        self._obstacles: list[Floats] = []
        self.set_in_layout(False)
        ax.add_artist(self)

    def add(self, point: ArrayLike, text: str, *, clear: float = 6, edge: str = "none", size: float = 8.5) -> None:
        """`clear` is the radius, in points, of the marker that no label may cover. At 0 a label may sit on it."""
        note = self._ax.annotate(
            text,
            (0, 0),
            (0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            color=INK,
            fontsize=size,
            zorder=20 + 1 / (1 + len(self._items)),  # A later label's line passes beneath the earlier labels.
            annotation_clip=False,
            bbox={"boxstyle": "round,pad=0.18", "facecolor": "white", "edgecolor": edge, "alpha": 0.92, "lw": 0.9},
            arrowprops={"arrowstyle": "-", "color": INK if edge == "none" else edge, "lw": 0.8, "shrinkA": 0},
        )
        note.set_in_layout(False)
        self._items.append((note, np.asarray(point, dtype=np.float64), clear))

    def avoid(self, points: Floats) -> None:
        """Points, as along an arrow, that the labels of markers should leave in sight."""
        self._obstacles += list(points)

    def draw(self, renderer: Any) -> None:
        if not self._items:
            return
        unit = renderer.points_to_pixels(1.0)
        places = self._project(np.array([point for _, point, _ in self._items]))
        centres, frame = self._ax.transData.transform(places) / unit, self._ax.bbox.get_points() / unit
        taken = [(centre, np.full(2, item[2])) for centre, item in zip(centres, self._items, strict=True)]
        obstacles = self._ax.transData.transform(np.reshape(self._obstacles, (-1, 2))) / unit
        for (note, _, clear), place, centre in zip(self._items, places, centres, strict=True):
            note.xy = tuple(place)
            half = Text.get_window_extent(note, renderer).size / unit / 2 + 2.5
            touching = (half / np.maximum(abs(_DIRECTIONS), 1e-9)).min(axis=1)
            offsets = ((clear + _REACHES[:, None] + touching)[..., None] * _DIRECTIONS).reshape(-1, 2)
            reaches = np.repeat(_REACHES, len(_DIRECTIONS))
            if not clear:
                offsets, reaches = np.vstack([[0, 0], offsets]), np.append(-1, reaches)
            spots = centre + offsets
            covered = sum(_overlap(spots, half, *box) for box in taken)
            outside = 4 * half.prod() - _overlap(spots, half, frame.mean(axis=0), np.ptp(frame, axis=0) / 2)
            hidden = (abs(spots[:, None] - obstacles) < half + 1).all(axis=2).sum(axis=1) * (clear > 5)
            best = (20 * (covered + outside).round(3) + 12 * hidden + reaches).argmin()
            note.set_position(tuple(offsets[best]))
            assert note.arrow_patch is not None
            note.arrow_patch.set_visible(reaches[best] > _LEADER)
            taken.append((spots[best], half))


def _overlap(centres: Floats, half: Floats, other: Floats, other_half: Floats) -> Floats:
    sides = np.minimum(centres + half, other + other_half) - np.maximum(centres - half, other - other_half)
    return np.maximum(sides, 0).prod(axis=1)


def arrow(
    ax: Axes, start: Floats, end: Floats, width: float, colour: str, *, bend: float = 0.0, gap: float = 0.0
) -> None:
    """Draws an arrow whose head is visible however thin it is. It stops `gap` points short of either end."""
    patch = FancyArrowPatch(
        tuple(start),
        tuple(end),
        arrowstyle=f"simple,tail_width={width},head_width={4 + 1.7 * width},head_length={6 + 1.2 * width}",
        connectionstyle=f"arc3,rad={bend}",
        mutation_scale=1,
        shrinkA=gap,
        shrinkB=gap,
        color=colour,
        linewidth=0,
        zorder=5,
    )
    patch.set_in_layout(False)
    ax.add_artist(patch)
