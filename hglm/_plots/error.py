"""The cross-validated error along a path."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hglm._plots.axes import COLOURS, PLAIN_TEXT, add_df_axis, add_legend, panels, set_lambda_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from hglm._typing import Floats, Indices


class Curve(NamedTuple):
    """The error at one alpha or gamma."""

    label: str
    lambdas: Floats
    cvm: Floats
    cvsd: Floats
    nzero: Indices


def plot_cv(
    *,
    curves: Sequence[Curve],
    chosen: int,
    lambda_min: float,
    lambda_1se: float,
    measure: str,
    ax: Axes | None,
) -> Axes:
    """Draw the curves; the one at position `chosen` gets the error bars and the top axis."""
    (ax,) = panels(ax, 1)
    alone, best = len(curves) == 1, curves[chosen]
    set_lambda_axis(ax, np.concatenate([curve.lambdas for curve in curves]))
    ax.set_ylabel(measure, **PLAIN_TEXT)
    add_df_axis(ax, best.lambdas, best.nzero, "Df" if alone else f"Df at {best.label}")

    entries = []
    for place, curve in enumerate(curves):
        colour = COLOURS[place % len(COLOURS)]
        cvm, cvsd = (np.where(np.isfinite(values), values, np.nan) for values in (curve.cvm, curve.cvsd))
        if place == chosen:
            bars = ax.errorbar(curve.lambdas, cvm, cvsd, fmt="o", color=colour, markersize=3, zorder=3)
            bars.lines[2][0].set(linewidth=0.9, alpha=0.4)
            drawn = bars.lines[0]
        else:
            (drawn,) = ax.plot(curve.lambdas, cvm, "o" if cvm.size == 1 else "-", color=colour, linewidth=1.2)
        if not alone:
            drawn.set_label(curve.label)
            entries.append(drawn)
    for name, value, dashes in (("lambda.1se", lambda_1se, ":"), ("lambda.min", lambda_min, "--")):
        label = f"{name} = {value:.3g}"
        entries.append(ax.axvline(value, color="0.2", linestyle=dashes, linewidth=1, label=label))
    ax.margins(x=0.02)
    add_legend(ax, entries)
    return ax
