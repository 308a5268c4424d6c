"""What all figures share: a colour for each macrostate, numbers, names and axes."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from grnmsm_sim.results.result import Result
from grnmsm_sim.views.terminal import printable

INK, FAINT = "#22272e", "#8a929c"
SIZE = (5.4, 4.0)

# Okabe and Ito's colours, then Paul Tol's: both sets are made for colour-blind readers.
_COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#999933"),
    *("#882255", "#44aa99", "#ee8866", "#117733", "#aa4499", "#663333", "#bbcc33", "#555555"),
)


def colours(count: int) -> list[str]:
    """A colour for each of `count` macrostates. Beyond 16 they repeat, and the labels tell them apart."""
    return [_COLOURS[index % len(_COLOURS)] for index in range(count)]


def number(value: float, digits: int = 3) -> str:
    """Like 0.0123, 1,740 or 6.82e7."""
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "unbounded"
    rounded = float(f"{value:.{digits}g}")
    if rounded == 0 or 1e-3 <= abs(rounded) < 1e6:
        return f"{rounded:,.{max(digits, 6)}g}"
    mantissa, exponent = f"{rounded:.{digits - 1}e}".split("e")
    return f"{float(mantissa):g}e{int(exponent)}"


def percent(value: float, digits: int = 3) -> str:
    """A probability. One too small to read as a percentage is left as it is."""
    if value < 1 - 1e-9 and number(100 * value, digits) == "100":
        return f">{100 - 10 ** (2 - digits):g}%"
    return f"{number(100 * value, digits)}%" if value >= 1e-5 or value == 0 else number(value, digits)


def literal(text: str, longest: int = 48) -> str:
    """A user's text, so that matplotlib does not read it as mathematics and it does not crowd out the figure."""
    text = printable(text)
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return text.replace("$", r"\$")


def short_names(result: Result, width: int = 20) -> list[str]:
    """The macrostates' names, broken into lines. Of many, the promoter state alone if that tells them apart."""
    names = [name.rpartition(":")[2] for name in result.names]
    if len(names) <= 8 or len(set(names)) < len(names):
        names = list(result.names)
    lines = (textwrap.wrap(literal(name).replace("+", "+ "), width, break_long_words=False) for name in names)
    return ["\n".join(parts).replace("+ ", "+") for parts in lines]


class Canvas:
    """The base of each family of figures."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self.colours = colours(len(result.names))

    def _time(self, quantity: str = "time") -> str:
        return f"{quantity} ({literal(self.result.time_unit)})"

    def _key(self) -> list[Line2D]:
        """Legend entries for the macrostates."""
        return [
            key(name, marker="s", linestyle="", color=colour)
            for name, colour in zip(short_names(self.result), self.colours, strict=True)
        ]


def axes(ax: Axes | None, size: tuple[float, float] = SIZE, **keywords: Any) -> Any:
    """`ax`, or the axes of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot(**keywords)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def key(label: str, **style: Any) -> Line2D:
    """A legend entry that stands for no one line of the figure."""
    return Line2D([], [], label=label, **{"color": INK, **style})


def legend(ax: Axes, handles: Sequence[Artist], title: str | None = None) -> None:
    """Puts the legend beside the axes, where it covers nothing."""
    ax.legend(
        handles,
        [str(handle.get_label()) for handle in handles],
        title=title,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=1 + len(handles) // 21,
        frameon=False,
        fontsize=8,
        title_fontsize=8,
        labelspacing=0.5 if len(handles) < 14 else 0.25,
        alignment="left",
    )


class _LogTicks(LogLocator):
    """A handful of round ticks, whether the axis spans 1% or 30 orders of magnitude."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        if vmax < 8 * vmin:
            return MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(vmin, vmax)
        self.set_params(subs=(1, 2, 5) if vmax < 200 * vmin else (1,), numticks=7)
        return super().tick_values(vmin, vmax)


def plain_ticks(axis: Axis) -> None:
    """Ticks like 2e7, with no common factor in a corner. Typeset powers of ten would double the time to draw."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(value, 6).replace("-", "−")))


def log_scale(ax: Axes, which: str) -> None:
    for name in which:
        ax.set(**{f"{name}scale": "log"})
        axis = getattr(ax, f"{name}axis")
        axis.set_major_locator(_LogTicks())
        axis.set_minor_locator(NullLocator())
        plain_ticks(axis)


def positive(values: Any) -> np.ndarray:
    """`values`, with nan for whatever a logarithmic axis cannot show."""
    values = np.asarray(values, dtype=np.float64)
    return np.where((values > 1e-250) & (values < 1e250), values, np.nan)


def span(*values: Any, margin: float = 1.5) -> tuple[float, float]:
    """Limits for a logarithmic axis."""
    shown = np.concatenate([positive(part).ravel() for part in values])
    shown = shown[np.isfinite(shown)]
    return (shown.min() / margin, shown.max() * margin) if len(shown) else (0.1, 10.0)
