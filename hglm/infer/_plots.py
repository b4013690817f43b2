"""The plots of both results: a named row for each predictor. Importing this module imports matplotlib."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hglm._plots.axes import COLOURS, PLAIN_TEXT, panels
from hglm._plots.names import wrapped

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

WIDTH, MARGIN, LINE, GAP, TALLEST = 7.0, 0.8, 0.15, 0.1, 40.0  # inches
LONGEST_LINE = 44  # characters of a name


def _named_rows(names: pd.Index, ax: Axes | None) -> Axes:
    """Return Axes on which row i, counted from the top, is at height i."""
    labels = [wrapped(name, LONGEST_LINE) for name in names]
    (panel,) = panels(ax, 1)
    if ax is None:
        lines = max(label.count("\n") for label in labels) + 1
        height = min(MARGIN + (GAP + LINE * lines) * max(len(labels), 3), TALLEST)
        panel.figure.set_size_inches(WIDTH, height)  # type: ignore[union-attr]
    panel.set_yticks(range(len(labels)), labels, **PLAIN_TEXT)
    panel.set_ylim(len(labels) - 0.4, -0.6)
    panel.tick_params(axis="y", length=0)
    return panel


def plot_intervals(table: pd.DataFrame, label: str, ax: Axes | None) -> Axes:
    """Draw a summary's estimates and intervals against a line at no effect."""
    ax, rows = _named_rows(table.index, ax), np.arange(len(table))
    ax.axvline(0, color="0.2", linestyle=":", linewidth=1)
    ax.hlines(rows, table["lower"], table["upper"], color=COLOURS[0], linewidth=1.8)
    ax.plot(table["estimate"].to_numpy(), rows, "o", color=COLOURS[0])
    ax.set_xlabel(label, **PLAIN_TEXT)
    return ax


def plot_frequencies(frequency: pd.Series, cutoff: float, total: int, ax: Axes | None) -> Axes:
    """Draw the highest of `total` frequencies as bars, coloured if they reach the cutoff."""
    ax = _named_rows(frequency.index, ax)
    colours = [COLOURS[0] if value >= cutoff else "0.75" for value in frequency]
    ax.barh(np.arange(len(frequency)), frequency.to_numpy(), height=0.7, color=colours)
    line = ax.axvline(cutoff, color="0.2", linestyle="--", linewidth=1, label=f"cutoff = {cutoff:.3g}")
    ax.legend(handles=[line], loc="lower right", fontsize="small", framealpha=0.95, edgecolor="0.85")
    ax.set_xlim(0, 1.01)
    shown = f" (the highest {len(frequency):,} of {total:,})" if len(frequency) < total else ""
    ax.set_xlabel(f"Selection frequency{shown}", **PLAIN_TEXT)
    return ax
