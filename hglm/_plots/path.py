"""The coefficients along a path."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.collections import LineCollection

from hglm._plots.axes import COLOURS, PLAIN_TEXT, add_df_axis, panels, set_lambda_axis
from hglm._plots.names import NameColumn

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from scipy.sparse import csc_array

    from hglm._typing import Floats, Indices

MOST_NAMED = 20
MOST_VECTOR_CURVES = 1000  # more would make a PDF or SVG slow to open
GREY = "0.72"


def plot_path(
    *,
    lambdas: Floats,
    beta: Mapping[str | None, csc_array],
    df: Indices,
    dev_ratio: Floats,
    feature_names: Sequence[str],
    xvar: str,
    label: bool,
    ax: Any,
) -> Any:
    """Draw a panel for each entry of `beta`, under its key; return the Axes, or an array of several."""
    axes = panels(ax, len(beta))
    if xvar == "norm":
        x = np.sum([abs(block).sum(axis=0) for block in beta.values()], axis=0)
    else:
        x = lambdas if xvar == "lambda" else dev_ratio
    colours: dict[int, str] = {}  # by column, so that a predictor has one colour in every panel
    for panel, (title, block) in zip(axes, beta.items(), strict=True):
        columns, values = _largest_first(block)
        if xvar == "lambda":
            set_lambda_axis(panel, lambdas)
        else:
            panel.set_xlabel("L1 norm" if xvar == "norm" else "Fraction of deviance explained")
        panel.set_ylabel("Coefficient")
        if title is not None:
            panel.set_title(title, fontweight="bold", **PLAIN_TEXT)
        add_df_axis(panel, x, df if len(beta) == 1 else np.count_nonzero(values, axis=0))

        named = columns[:MOST_NAMED].tolist()
        for place in np.argsort(-values[:MOST_NAMED, -1]):  # from the top, so that neighbours differ
            colours.setdefault(named[place], COLOURS[len(colours) % len(COLOURS)])
        _draw_background(panel, x, values[MOST_NAMED:])
        marker = "o" if x.size == 1 else ""
        curves = [
            panel.plot(x, row, color=colours[column], linewidth=1.3, marker=marker, markersize=4)[0]
            for column, row in zip(named, values, strict=False)
        ]
        if label and curves:
            names = NameColumn(panel, curves, [feature_names[column] for column in named])
            panel.add_artist(names)
            names.make_room()
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def _largest_first(block: csc_array) -> tuple[Indices, Floats]:
    """Return the columns that are ever active and their coefficients by step, by falling peak size."""
    columns = np.unique(block.indices[block.data != 0])
    values = block[columns].toarray()
    order = np.argsort(-np.abs(values).max(axis=1), kind="stable")
    return columns[order], values[order]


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
