"""The coefficients along a path."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection

from hglm._plots import axes
from hglm._plots.axes import COLOURS, PLAIN_TEXT
from hglm._plots.names import FEWEST_CHARACTERS, NameColumn, wrapped

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from scipy.sparse import csc_array

    from hglm._typing import Floats, Indices, Mask

MOST_NAMED = 20
MOST_CHOSEN = 40  # named, of the predictors chosen at a mark
MOST_VECTOR_CURVES = 1000  # more would make a PDF or SVG slow to open
GREY = "0.72"
# In inches: a character of a name, and the rest of a panel.
CHARACTER_WIDTH, LINE_HEIGHT = 0.065, 0.15
WIDTH_BESIDE_NAMES, HEIGHT_BESIDE_NAMES = 5.5, 1.4


class Panel(NamedTuple):
    """The curves of one class or response."""

    title: str | None
    curves: csc_array  # columns or groups, by steps
    counts: Indices  # by step
    chosen: Floats | None  # by curve: its size at the marks, if there are any


class Mark(NamedTuple):
    """A penalty to point out."""

    x: float
    label: str


def plot_path(
    *,
    panels: Sequence[Panel],
    names: Sequence[str],
    x: Floats,
    xlabel: str | None,
    ylabel: str,
    counted: str,
    marks: Sequence[Mark],
    shaded: Mask,
    label: bool,
    ax: Any,
) -> Any:
    """Draw each panel against `x`, which without an `xlabel` is lambda; return the Axes, or an array."""
    arranged = [_named_first(panel) for panel in panels]
    needed = [_room_for([names[row] for row in named]) for named, _ in arranged]
    given = axes.panels(ax, len(panels), np.max(needed, axis=0) if marks and label else (0, 0))
    colours: dict[int, str] = {}  # so that a predictor has one colour in every panel
    for ax, panel, (named, values) in zip(given, panels, arranged, strict=True):
        if xlabel is None:
            axes.set_lambda_axis(ax, np.append(x, [mark.x for mark in marks]))
        else:
            ax.set_xlabel(xlabel)
        ax.set_ylabel(ylabel)
        if panel.title is not None:
            ax.set_title(panel.title, fontweight="bold", **PLAIN_TEXT)
        axes.add_df_axis(ax, x, panel.counts, counted)

        for place in np.argsort(-values[: len(named), -1]):  # from the top, so that neighbours differ
            colours.setdefault(named[place], COLOURS[len(colours) % len(COLOURS)])
        _draw_background(ax, x, values[len(named) :])
        marker = "o" if x.size == 1 else ""
        curves = [
            ax.plot(x, curve, color=colours[row], linewidth=1.3, marker=marker, markersize=4)[0]
            for row, curve in zip(named, values, strict=False)
        ]
        if label and curves:
            column = NameColumn(ax, curves, [names[row] for row in named])
            ax.add_artist(column)
            column.make_room()
        entries = _draw_marks(ax, marks) + _shade(ax, x, shaded, is_logarithmic=ax.get_xscale() != "linear")
        if entries:
            chosen = 0 if panel.chosen is None else np.count_nonzero(panel.chosen)
            title = f"{len(named)} largest of {chosen:,} chosen" if chosen > len(named) else None
            axes.add_legend(ax, entries, title)
    return given[0] if len(given) == 1 else np.array(given, dtype=object)


def _named_first(panel: Panel) -> tuple[list[int], Floats]:
    """Return the curves to name, largest first, and the values of all that leave 0, with those first."""
    rows = np.unique(panel.curves.indices[panel.curves.data != 0])
    values = panel.curves[rows].toarray()
    if panel.chosen is None:
        sizes, count = np.abs(values).max(axis=1), MOST_NAMED
    else:
        sizes, count = panel.chosen[rows], min(int(np.count_nonzero(panel.chosen)), MOST_CHOSEN)
    order = np.argsort(-sizes, kind="stable")
    return rows[order[:count]].tolist(), values[order]


def _room_for(names: Sequence[str]) -> tuple[float, float]:
    """Return the width and height of a panel that shows all these names."""
    lines = [line for name in names for line in wrapped(name, FEWEST_CHARACTERS).splitlines()]
    longest = max(map(len, lines), default=0)
    return WIDTH_BESIDE_NAMES + CHARACTER_WIDTH * longest, HEIGHT_BESIDE_NAMES + LINE_HEIGHT * len(lines)


def _draw_marks(ax: Axes, marks: Sequence[Mark]) -> list[Artist]:
    return [
        ax.axvline(mark.x, color="0.2", linestyle=dashes, linewidth=1, label=mark.label)
        for mark, dashes in zip(marks, cycle(("--", ":", "-.")))
    ]


def _shade(ax: Axes, x: Floats, shaded: Mask, is_logarithmic: bool) -> list[Artist]:
    """Shade each run of steps, halfway to its neighbours; return one patch for the legend."""
    between = np.sqrt(x[:-1] * x[1:]) if is_logarithmic else (x[:-1] + x[1:]) / 2
    edges = np.concatenate([x[:1], between, x[-1:]])
    runs = np.flatnonzero(np.diff(shaded, prepend=False, append=False)).reshape(-1, 2)
    style: dict[str, Any] = {"color": "0.92", "linewidth": 0, "zorder": 0, "label": "not locally convex"}
    patches: list[Artist] = [ax.axvspan(edges[start], edges[stop], **style) for start, stop in runs]
    return patches[:1]


def _draw_background(ax: Axes, x: Floats, values: Floats) -> None:
    """Draw the line of zero, and in grey the curves that get no name."""
    ax.update_datalim([(x.min(), 0), (x.max(), 0)])
    ax.axhline(0, color="0.4", linewidth=0.6, zorder=1.5)
    style: dict[str, Any] = {"color": GREY, "zorder": 1, "rasterized": len(values) > MOST_VECTOR_CURVES}
    if x.size == 1:
        ax.plot(x.repeat(len(values)), values[:, 0], "o", markersize=3, **style)
    elif values.size:
        curves = np.stack(np.broadcast_arrays(x, values), axis=-1)
        ax.add_collection(LineCollection(list(curves), linewidth=0.5, **style), autolim=False)
        ax.update_datalim([(x[0], values.min()), (x[0], values.max())])
    ax.margins(x=0.02, y=0.05)
