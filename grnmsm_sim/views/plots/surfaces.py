"""Figures over the plane of copy numbers or slow coordinates: landscapes, eigenvectors and pathways."""

from __future__ import annotations

import textwrap
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.ticker import MaxNLocator

from estimation.linear import Floats, Indices
from grnmsm_sim.analyses.comparison import far_pair
from grnmsm_sim.analyses.landscapes import Binned, Coordinates, Landscape, landscape, project_eigenvector
from grnmsm_sim.results.pathways import coarse_flux
from grnmsm_sim.results.result import Result
from grnmsm_sim.views.plots.labels import Labels, arrow
from grnmsm_sim.views.plots.style import FAINT, INK, Canvas, axes, literal, number, percent, plain_ticks, short_names
from grnmsm_sim.views.plots.summary import slow_view
from ssa.errors import InputError

_DEPTH = LinearSegmentedColormap.from_list("depth", ["#2c3a4d", "#64788f", "#a3b3c2", "#d9e0e6", "#fbfcfd"])
_HEIGHT = "quasipotential (−ln probability)"
_BEND = 0.12
_LISTED = 9
_APART = 0.24  # The least room for an arrow between two macrostates, as a share of the axes' width.


class SurfacePlots(Canvas):
    def landscape(
        self, species: Coordinates = None, *, bins: Any = None, contour: float = 0.5, ax: Axes | None = None
    ) -> Axes:
        """Draws the quasipotential, -ln(probability) above its minimum, with each macrostate marked.

        Parameters
        ----------
        species : str or sequence of str, optional
            One or two axes, each a species or an expression such as "a-b"; or "slow" for the two slowest eigenvectors.
            The default is the proteins. With more than two proteins and more than two macrostates, it is the two
            combinations of the proteins that change most slowly.
        bins : int, array of edges, or one of these for each axis, optional
            The most bins along an axis, or their edges, as for `grnmsm_sim.landscape`.
        contour : float, default 0.5
            With two axes, a line rings the likeliest bins that hold this share of each macrostate. Between 0 and 1.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        See Also
        --------
        grnmsm_sim.landscape : The numbers.
        """
        land, ax = self._landscape(species, bins), axes(ax)
        outlines = self._outlines(land, contour)
        self._ground(ax, land)
        peaks = self._peaks(land)
        for colour, peak, lines in zip(self.colours, peaks, outlines, strict=True):
            for line in lines:
                ax.plot(*line.T, color="white", linewidth=2.8)
                ax.plot(*line.T, color=colour, linewidth=1.7)
            ax.plot(*peak, "o", color=colour, markeredgecolor="white", markersize=6, zorder=6, clip_on=False)
        self._name_peaks(Labels(ax), peaks, np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1))
        return ax

    def landscape3d(
        self, species: Coordinates = None, *, bins: Any = None, contour: float = 0.5, ax: Axes | None = None
    ) -> Axes:
        """Draws the quasipotential over two coordinates as a surface.

        Parameters
        ----------
        species : sequence of two str, or "slow", optional
            The axes, as for `landscape`.
        bins : int, array of edges, or one of these for each axis, optional
            The most bins along an axis, or their edges, as for `grnmsm_sim.landscape`.
        contour : float, default 0.5
            A line rings the likeliest bins that hold this share of each macrostate. Between 0 and 1.
        ax : matplotlib.axes.Axes, optional
            Where to draw, made with projection="3d". By default a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            Unless there are two coordinates that vary, and `ax` is three-dimensional.
        """
        from mpl_toolkits.mplot3d import proj3d
        from scipy.interpolate import interpn

        land = self._landscape(species, bins)
        if len(land.labels) != 2 or min(land.probability.shape) < 2:
            raise InputError("A surface needs two coordinates that vary. Use landscape() for this model.")
        if ax is not None and ax.name != "3d":
            raise InputError("landscape3d needs axes made with projection='3d'.")
        space = axes(ax, (6.0, 4.8), projection="3d")
        space.computed_zorder = False
        height, top = self._height(replace(land, probability=self._smoothed(land).sum(axis=0)))
        top = min(top, self._height(land)[1])
        window, height = _window(height < top), np.minimum(height, top)
        x, y = (centres[part] for centres, part in zip(land.centres, window, strict=True))
        mesh = np.meshgrid(x, y, indexing="ij")
        style = {"cmap": _DEPTH, "vmin": 0, "vmax": 1.15 * top, "edgecolor": "#00000018", "linewidth": 0.2}
        space.plot_surface(*mesh, height[window], rcount=60, ccount=60, rasterized=True, **style)

        def lifted(points: Floats) -> Floats:
            inside = np.clip(points, [x[0], y[0]], [x[-1], y[-1]])
            return np.column_stack([inside, interpn(land.centres, height, inside)])

        for colour, lines in zip(self.colours, self._outlines(land, contour), strict=True):
            for line in lines:
                space.plot(*lifted(line).T, color=colour, linewidth=1.8, zorder=5)
        labels = Labels(space, lambda points: np.transpose(proj3d.proj_transform(*points.T, space.get_proj())[:2]))
        self._name_peaks(labels, lifted(self._peaks(land)), np.array([np.ptp(x), np.ptp(y)]))
        space.set(xlabel=self._axis(land, 0), ylabel=self._axis(land, 1), zlabel="−ln probability")
        space.locator_params(nbins=5)
        space.view_init(52, -125)
        space.set_box_aspect((1, 1, 0.5), zoom=0.92)
        return space

    def eigenvectors(
        self,
        index: int = 1,
        species: Coordinates = None,
        *,
        side: str = "left",
        bins: Any = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draws one eigenvector, scaled to at most 1 in size. Its process moves probability between its two signs.

        Parameters
        ----------
        index : int, default 1
            0 is the stationary eigenvector, 1 that of the slowest timescale t2, 2 that of t3, and so on.
        species : str or sequence of str, optional
            The axes, as for `landscape`.
        side : {"left", "right"}, default "left"
            A left eigenvector is a signed density, and a right one a function of the state.
        bins : int, array of edges, or one of these for each axis, optional
            The most bins along an axis, or their edges, as for `grnmsm_sim.landscape`.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        See Also
        --------
        grnmsm_sim.project_eigenvector : The numbers.
        """
        mode = project_eigenvector(self._view(species), index, side, species, bins=bins)
        land, ax = self._landscape(species, bins), axes(ax)
        height, top = self._height(land)
        values = mode.values / max(np.nanmax(abs(mode.values[height < top])), 1e-300)
        quantity = f"{side} eigenvector (scaled)"
        if len(mode.labels) == 1:
            ax.axhline(0, color=FAINT, linewidth=0.8)
            ax.plot(mode.centres[0], np.where(height < top, values, np.nan), color=INK)
            ax.set_ylabel(quantity)
        else:
            mesh = ax.pcolormesh(*mode.edges, values.T, cmap="PuOr", vmin=-1, vmax=1, rasterized=True)
            ax.figure.colorbar(mesh, ax=ax, label=quantity, ticks=[-1, 0, 1], aspect=30, pad=0.02)
        self._frame(ax, mode, height < top)
        ax.set_title(f"t{index + 1} = {number(mode.timescale)}" if index else "stationary", fontsize=10)
        return ax

    def pathways(
        self,
        source: str | None = None,
        target: str | None = None,
        species: Coordinates = None,
        *,
        limit: int = 4,
        ax: Axes | None = None,
    ) -> Axes:
        """Draws the likeliest routes between two macrostates, as arrows over the landscape.

        An arrow's width is the share of all passages that the routes shown carry along it. If the result is reliable,
        that share is also written beside it.

        Parameters
        ----------
        source, target : str, optional
            The names of two macrostates; give both or neither. By default they are the likely macrostates on the two
            sides of the slowest switch whose expression differs most.
        species : str or sequence of str, optional
            The axes, as for `landscape`.
        limit : int, default 4
            The most routes to draw. One with under 0.5% of the first one's share is left out.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If the result has one macrostate, or the ends are not two different macrostates.

        See Also
        --------
        grnmsm_sim.Result.pathways : The numbers, with intervals.
        """
        result = self.result
        if len(result.names) < 2:
            raise InputError("There is one phenotype, so there are no pathways.")
        if (source is None) != (target is None) or limit < 1:
            raise InputError("Name both ends of the pathways or neither, and give a limit of at least 1.")
        ends = [result.index(name) for name in (far_pair(result) if source is None else (source, str(target)))]
        if ends[0] == ends[1]:
            raise InputError(f"A pathway needs two different macrostates, not {source!r} twice.")
        flux = coarse_flux(result.kinetics.best, result.lag, *ends)
        routes = [(path, width / flux.total_flux) for path, width in flux.pathways(limit=limit)]
        routes = [route for route in routes if route[1] >= 0.005 * routes[0][1]]
        steps: Counter[tuple[int, int]] = Counter()
        for path, share in routes:
            steps.update(dict.fromkeys(pairwise(path), share))  # type: ignore[arg-type]

        land, ax = self._landscape(species, None), axes(ax)
        self._ground(ax, land, alpha=0.55)
        used, peaks = sorted({state for step in steps for state in step}), self._peaks(land)
        corner, extent = np.array([ax.get_xlim()[0], ax.get_ylim()[0]]), np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
        nodes = dict(zip(used, corner + extent * _spread((peaks[used] - corner) / extent), strict=True))
        labels, names = Labels(ax), short_names(result)
        for (start, end), share in steps.items():
            arrow(ax, nodes[start], nodes[end], 0.8 + 4.5 * share, INK, bend=_BEND, gap=7)
            chord, parts = (nodes[end] - nodes[start]) / extent, np.linspace(0, 1, 21)[:, None]
            curve = nodes[start] + extent * parts * (chord + 2 * _BEND * (1 - parts) * [chord[1], -chord[0]])
            labels.avoid(curve)
            if result.reliable:
                labels.add(curve[8], percent(share, 2), clear=0 if np.hypot(*chord) > 0.35 else 3, size=7.5)
        for state, node in nodes.items():
            ax.plot(*np.transpose([peaks[state], node]), ":", color=self.colours[state])
            ax.plot(*node, "o", color=self.colours[state], markeredgecolor="white", markersize=11, zorder=6)
            labels.add(node, names[state], edge=self.colours[state], clear=8)
        covered = f" ({sum(share for _, share in routes):.0%} of passages)" if result.reliable else ""
        first, last = (short_names(result, 100)[end] for end in ends)
        ax.set_title(f"Main routes{covered}\nfrom {first} to {last}", fontsize=9, wrap=True)
        return ax

    def _view(self, species: Coordinates) -> Result:
        many = len(self.result.layout.proteins) > 2 and len(self.result.names) > 2
        return slow_view(self.result) if species is None and many else self.result

    def _landscape(self, species: Coordinates, bins: Any) -> Landscape:
        return landscape(self._view(species), species, bins=bins)

    def _height(self, land: Landscape) -> tuple[Floats, float]:
        """The quasipotential above its minimum, and a ceiling that leaves every basin and barrier below it."""
        height = land.quasipotential - land.quasipotential.min()
        floors = [height.flat[part.argmax()] for part in land.by_macrostate]
        times, count = self.result.kinetics.best.timescales, len(land.names)
        barrier = np.log(times[0] / times[count - 1]) if 1 < count <= len(times) else 0
        # A switch that is e^B times slower than relaxation climbs about B above the floor that it leaves.
        top = max(10, max(floors) + (max(6, barrier + 3) if 8 < barrier < np.inf else 6))
        return height, float(min(top, height[np.isfinite(height)].max() + 1))

    def _ground(self, ax: Axes, land: Landscape, alpha: float = 1.0) -> None:
        """Draws the quasipotential, as the background of a figure."""
        height, top = self._height(land)
        if len(land.labels) == 1:
            x, curve, owners = land.centres[0], np.minimum(height, 2 * top), land.by_macrostate.argmax(axis=0)
            fine, stairs = np.repeat(land.edges[0], 2)[1:-1], np.repeat(curve, 2)
            for index, colour in enumerate(self.colours):
                owned = np.repeat(owners == index, 2)
                ax.fill_between(fine, stairs, 2 * top, where=owned, color=colour, alpha=0.25 * alpha, linewidth=0)
            ax.plot(*((x, curve) if len(x) > 20 else (fine, stairs)), color=INK, alpha=alpha)
            ax.set(ylim=(-0.12 * top, top), ylabel=_HEIGHT)
        else:
            below, norm = np.ma.masked_greater(height, top).T, PowerNorm(0.65, 0, top)
            mesh = ax.pcolormesh(*land.edges, below, cmap=_DEPTH, norm=norm, alpha=alpha, rasterized=True)
            ax.figure.colorbar(mesh, ax=ax, label=_HEIGHT, aspect=30, pad=0.02, ticks=MaxNLocator(5, integer=True))
        self._frame(ax, land, height < top)

    def _frame(self, ax: Axes, land: Binned, shown: np.ndarray) -> None:
        for axis, (name, edges, part) in enumerate(zip("xy", land.edges, _window(shown), strict=False)):
            low, high = edges[part.start], edges[part.stop]
            room = 0.07 * (high - low) * land.labels[axis].startswith("slow ")  # Its basins lie at the very ends.
            ax.set(**{f"{name}lim": (low - room, high + room), f"{name}label": self._axis(land, axis)})
            ticks = MaxNLocator(6, steps=[1, 2, 5, 10], integer=edges[0] % 1 == 0.5, min_n_ticks=1)
            getattr(ax, f"{name}axis").set_major_locator(ticks)
            plain_ticks(getattr(ax, f"{name}axis"))

    def _axis(self, land: Binned, axis: int) -> str:
        label, layout = land.labels[axis], self.result.layout
        return literal(label) + " (copies)" * (label in (*layout.labels, *layout.species))

    def _smoothed(self, land: Landscape) -> Floats:
        """Each macrostate's density, without the noise of a sample that would shred its outline."""
        if self.result.method == "exact" or land.probability.size < 100:
            return land.by_macrostate
        from scipy.ndimage import gaussian_filter

        return gaussian_filter(land.by_macrostate, [0, *[0.8] * len(land.labels)], mode="constant")

    def _peaks(self, land: Landscape) -> Floats:
        """Where each macrostate is likeliest, in the figure's coordinates. If several share a peak, their means."""
        parts = self._smoothed(land)
        flat, bins = parts.reshape(len(parts), -1), np.indices(parts.shape[1:]).reshape(parts.ndim - 1, -1).T
        peaks, means = bins[flat.argmax(axis=1)], flat @ bins / np.maximum(flat.sum(axis=1, keepdims=True), 1e-300)
        spots = _spots(peaks / parts.shape[1:])
        places = tuple(np.where(np.bincount(spots)[spots, None] > 1, means.round().astype(int), peaks).T)
        columns = [centres[place] for centres, place in zip(land.centres, places, strict=True)]
        return np.column_stack([*columns, self._height(land)[0][places]][:2])

    def _name_peaks(self, labels: Labels, peaks: Floats, extent: Floats) -> None:
        """A label for each macrostate, or one for all where three or more lie on one spot."""
        names, spots = short_names(self.result), _spots(peaks[:, :2] / extent)
        for index, spot in enumerate(spots):
            members = np.flatnonzero(spots == spot)
            if len(members) < 3:
                labels.add(peaks[index], names[index], edge=self.colours[index], clear=9)
            elif index == spot:
                listed = [names[member].replace("\n", "") for member in members[:_LISTED]]
                text = textwrap.fill(", ".join(listed), 24, break_long_words=False, break_on_hyphens=False)
                more = f"\nand {len(members) - _LISTED} more" * (len(members) > _LISTED)
                labels.add(peaks[members].mean(axis=0), text + more, edge=FAINT, clear=9, size=7)

    def _outlines(self, land: Landscape, share: float) -> list[list[Floats]]:
        if not 0 < share < 1:
            raise InputError(f"contour is {share!r}. Give a share between 0 and 1, such as 0.5.")
        if len(land.labels) == 1:
            return [[] for _ in land.names]
        x, y = (np.r_[edges[0], centres, edges[-1]] for edges, centres in zip(land.edges, land.centres, strict=True))
        outlines: list[Any] = []
        for part in self._smoothed(land):
            ranked = np.sort(part, axis=None)[::-1]
            level = ranked[(ranked.cumsum() >= share * ranked.sum()).argmax()]
            # The border of zeros closes a line that meets an axis.
            outlines.append(contour_generator(x, y, np.pad(part, 1).T).lines(0.99 * level))
        return outlines


def _window(shown: np.ndarray) -> tuple[slice, ...]:
    """The smallest box that holds the bins to show."""
    return tuple(slice(places.min(), places.max() + 1) for places in np.nonzero(shown))


def _spots(points: Floats) -> Indices:
    """For each of `points` in the unit square, the number of the first that lies at about the same place."""
    return (np.linalg.norm(points[:, None] - points, axis=2) < 0.07).argmax(axis=1)


def _spread(points: Floats) -> Floats:
    """Points in the unit square, pushed apart where an arrow between them would have no room."""
    turns = 2.4 * np.arange(len(points))
    spots = _spots(points)
    together = spots[:, None] == spots
    # Those on one spot part along the diagonal, so that arrows between spots do not run through them.
    ranks = np.tril(together, -1).sum(axis=1) - (together.sum(axis=1) - 1) / 2
    points = points + 0.1 * ranks[:, None] + 1e-2 * np.column_stack([np.cos(turns), np.sin(turns)])
    for _ in range(100):
        gaps = points[:, None] - points
        distances = np.maximum(np.linalg.norm(gaps, axis=2, keepdims=True), 1e-9)
        points = np.clip(points + 0.3 * (gaps / distances * np.maximum(_APART - distances, 0)).sum(axis=1), 0.04, 0.96)
    return points
