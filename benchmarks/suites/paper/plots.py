"""Figures of one panel a workload."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeVar

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.options import Options
from benchmarks.report import print_note

T = TypeVar("T")
PANEL_WIDTH, PANEL_HEIGHT = 3.8, 2.9  # inches


def save_panels(
    name: str, results: Mapping[str, T], draw: Callable[[Axes, T], None], columns: int, options: Options
) -> None:
    """Draw each workload's result, under one legend, and print the Markdown that shows the file."""
    if not results:
        return
    columns = min(columns, len(results))
    rows = -(-len(results) // columns)
    figure = Figure(figsize=(PANEL_WIDTH * max(columns, 2), PANEL_HEIGHT * rows + 0.4), layout="constrained")
    for position, (title, result) in enumerate(results.items(), start=1):
        axes = figure.add_subplot(rows, columns, position)
        axes.set_title(title.removeprefix(f"{name}-"), fontsize="medium")
        axes.spines[["top", "right"]].set_visible(False)
        draw(axes, result)
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    options.plots.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.plots / f"{name}.png", dpi=130)
    print_note(f"![{name}]({options.plots.name}/{name}.png)")
