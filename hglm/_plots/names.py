"""Curves' names, in a column to the right of the Axes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection
from matplotlib.font_manager import FontProperties
from matplotlib.transforms import IdentityTransform
from scipy.optimize import isotonic_regression

from hglm._plots.axes import PLAIN_TEXT

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.backend_bases import RendererBase
    from matplotlib.lines import Line2D

    from hglm._typing import Floats

INDENT = 16  # points from the Axes to the names
LEADING = 1.5  # points between two names
WIDEST_SHARE = 0.5  # of the Axes' width, beyond which a name is wrapped
FEWEST_CHARACTERS = 30  # on a line, however narrow the Axes
MOST_LINES = 3
# Where a name may break, from best to worst: after ":", after a space, at other punctuation, in camelCase.
_BREAKS = (r"(?<=:)", r"(?<=\s)", r"(?<=[_.,/-])|(?=[\[(])", r"(?<=[a-z])(?=[A-Z])")


def spread(wanted: Floats, heights: Floats, low: float, high: float) -> Floats:
    """Return the centres, nearest to `wanted` and in its order, at which boxes do not overlap."""
    order = np.argsort(wanted, kind="stable")
    stacked = np.cumsum(heights[order]) - heights[order] / 2
    # Boxes are clear of each other just when their lifts from a tight stack never decrease.
    lifts = isotonic_regression(wanted[order] - stacked).x
    centres = np.empty_like(wanted)
    centres[order] = stacked + np.clip(lifts, low, high - heights.sum())
    return centres


def _pieces(text: str, width: int, breaks: Sequence[str] = _BREAKS) -> list[str]:
    """Cut a text into pieces that fit on a line, at the best kind of break that will do."""
    if len(text.rstrip()) <= width:
        return [text]
    if not breaks:
        return [text[start : start + width] for start in range(0, len(text), width)]
    return [piece for part in re.split(breaks[0], text) for piece in _pieces(part, width, breaks[1:])]


def wrapped(name: str, width: int) -> str:
    """Break a long name between the variables of an interaction, or else between words."""
    lines = [""]
    for piece in _pieces(name, width):
        if lines[-1] and len((lines[-1] + piece).rstrip()) > width:
            lines.append("")
        lines[-1] += piece
    if len(lines) > MOST_LINES:  # long names tend to differ at their ends
        lines[MOST_LINES - 1 :] = ["\N{HORIZONTAL ELLIPSIS}" + lines[-1]]
    return "\n".join(line.rstrip() for line in lines)


class NameColumn(Artist):
    """Places the names each time the figure is drawn, so that no resizing or zoom makes them overlap.

    Where there is no room for all, those given first are kept.
    """

    zorder = 2.9  # just before the texts that it moves

    def __init__(self, ax: Axes, curves: Sequence[Line2D], names: Sequence[str]) -> None:
        super().__init__()
        self._ax, self._curves = ax, curves
        size = 0.8 * FontProperties().get_size_in_points()
        characters = WIDEST_SHARE * ax.bbox.width * 72 / ax.figure.dpi / (0.55 * size)
        self._texts = [
            ax.annotate(
                wrapped(name, max(int(characters), FEWEST_CHARACTERS)),
                xy=(1, 0.5),
                xycoords="axes fraction",
                xytext=(INDENT, 0),
                textcoords="offset points",
                color=curve.get_color(),
                fontsize=size,
                verticalalignment="center",
                **PLAIN_TEXT,
            )
            for curve, name in zip(curves, names, strict=True)
        ]
        self.set_in_layout(False)

    def make_room(self) -> None:
        """Narrow the Axes by the names' width, as for a colorbar, unless a layout engine will."""
        ax = self._ax
        if ax.figure.get_layout_engine() is None:
            needed = max(text.get_window_extent().x1 for text in self._texts) - ax.bbox.x1
            ax.set_position(ax.get_position().shrunk(max(1 - needed / ax.bbox.width, 0.3), 1))
            ax.set_in_layout(True)  # set_position opts out of a later tight_layout

    def _end(self, curve: Line2D) -> Floats | None:
        """Return in pixels the curve's rightmost point within the x limits, if it is in view."""
        box, points = self._ax.bbox.padded(0.5), self._ax.transData.transform(curve.get_xydata())
        points = points[(box.x0 <= points[:, 0]) & (points[:, 0] <= box.x1)]
        end = max(points[::-1], key=lambda point: point[0], default=None)
        return end if end is not None and box.containsy(end[1]) else None

    def draw(self, renderer: RendererBase) -> None:
        box, point = self._ax.bbox, self._ax.figure.dpi / 72
        texts, ends = [], []
        heights: list[float] = []
        for curve, text in zip(self._curves, self._texts, strict=True):
            text.set_visible(True)  # a hidden text has no extent
            end, height = self._end(curve), text.get_window_extent(renderer).height + LEADING * point
            if end is None or sum(heights) + height > box.height:
                text.set_visible(False)
                continue
            texts.append(text)
            ends.append(end)
            heights.append(height)
        if not texts:
            return
        centres = spread(np.array(ends)[:, 1], np.array(heights), box.y0, box.y1)
        leaders = []
        for text, end, centre in zip(texts, ends, centres, strict=True):
            text.xy = (1, (centre - box.y0) / box.height)
            leaders.append(np.array([end, (box.x1 + point, end[1]), (box.x1 + (INDENT - 2) * point, centre)]))
        colours = [text.get_color() for text in texts]
        lines = LineCollection(leaders, colors=colours, linewidths=0.5, transform=IdentityTransform())
        lines.set_figure(self._ax.figure)
        lines.draw(renderer)
