"""What the plots share: panels, colours, the lambda axis and the counts along the top."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.artist import Artist

    from hglm._typing import Floats, Indices

# Each is dark enough to be read as text on white.
COLOURS = (
    *("#0072b2", "#d55e00", "#00875f", "#aa3377", "#332288", "#a87900"),
    *("#1595a8", "#cc2233", "#5b7f1d", "#8856c9", "#7f4f24"),
)
# The user's names are never markup, whatever the rcParams say.
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def panels(ax: Any, count: int, least_size: Sequence[float] = (0, 0)) -> list[Axes]:
    """Return the caller's Axes, or those of a new figure that gives each at least so many inches."""
    if ax is None:
        return _new_panels(count, least_size)
    given = list(np.ravel(np.asarray(ax, dtype=object)))
    for panel in given:
        if not isinstance(panel, Axes):
            raise TypeError(f"ax must hold matplotlib Axes, not {type(panel).__name__}")
    if len(given) != count:
        wanted = "one Axes" if count == 1 else f"{count} Axes, one for each class or response"
        raise ValueError(f"ax must be {wanted}, but holds {len(given)}")
    return given


def _new_panels(count: int, least_size: Sequence[float]) -> list[Axes]:
    from matplotlib import pyplot  # not for a caller with their own Figure, as in a server

    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    width, height = np.maximum((7.0, 4.5) if count == 1 else (5.2, 3.8), least_size)
    figure = pyplot.figure(figsize=(width * columns, height * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def set_lambda_axis(ax: Axes, lambdas: Floats) -> None:
    """Put lambda on a log scale that falls to the right, so that models grow as one reads."""
    ax.set_xlabel(r"$\lambda$")
    positive = np.unique(lambdas[lambdas > 0])
    if positive.size and lambdas.min() == 0:
        # Zero has no logarithm, so the scale turns linear under the last power of ten.
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(positive[0])), linscale=0.5)
    elif positive.size > 1:
        ax.set_xscale("log")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
        decades = np.log10(positive[-1] / positive[0])
        if decades < 1.9:  # too few powers of ten to read the scale by
            locator = ticker.LogLocator(subs=(1, 2, 5)) if decades > 0.8 else ticker.MaxNLocator(5)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter("{x:g}")
    else:
        ax.set_xticks(lambdas[:1], [f"{lambdas[0]:.3g}"])
    ax.xaxis.set_inverted(True)


def add_legend(ax: Axes, entries: Sequence[Artist], title: str | None = None) -> None:
    """Put a small legend where it hides least."""
    style: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small", "edgecolor": "0.85"}
    ax.legend(handles=entries, title=title, loc="best", framealpha=0.95, **style)


class _StepLocator(ticker.Locator):
    """Ticks at evenly spread steps, as fractions of the width of the Axes as it is when drawn."""

    SPACING = 42  # points

    def __init__(self, ax: Axes, x: Floats) -> None:
        self._ax, self._x = ax, x

    def _fractions(self) -> Floats:
        self._ax.get_xlim()  # applies any pending autoscaling, which the transforms do not
        to_fraction = self._ax.get_xaxis_transform() - self._ax.transAxes
        return to_fraction.transform(np.column_stack([self._x, np.zeros(self._x.size)]))[:, 0]

    def __call__(self) -> list[float]:
        fractions = self._fractions()
        shown = fractions[np.abs(fractions - 0.5) <= 0.5 + 1e-9]
        if not shown.size:
            return []
        spacing = self.SPACING / 72 * self._ax.figure.dpi / self._ax.bbox.width
        ticks: list[float] = []
        for target in np.linspace(shown.max(), shown.min(), int(np.ptp(shown) / spacing) + 1):
            nearest = float(shown[np.abs(shown - target).argmin()])
            if not ticks or ticks[-1] - nearest > 0.75 * spacing:
                ticks.append(nearest)
        return ticks[::-1]

    def step_at(self, fraction: float) -> int:
        return int(np.abs(self._fractions() - fraction).argmin())


class _CountFormatter(ticker.Formatter):
    def __init__(self, locator: _StepLocator, counts: Indices) -> None:
        self._locator, self._counts = locator, counts

    def __call__(self, x: float, pos: int | None = None) -> str:
        return str(self._counts[self._locator.step_at(x)])


def add_df_axis(ax: Axes, x: Floats, df: Indices, title: str = "Df") -> None:
    """Show along the top the number of non-zero coefficients at the steps `x`."""
    # An inset, since a twin would cover `ax` and a secondary axis cannot follow every scale.
    top = ax.inset_axes((0, 1, 1, 1e-6), xlim=(0, 1), xlabel=title, frame_on=False, navigate=False)
    top.yaxis.set_visible(False)
    top.spines["top"].set_visible(True)
    top.grid(False)
    top.xaxis.tick_top()
    top.xaxis.set_label_position("top")
    locator = _StepLocator(ax, x)
    top.xaxis.set_major_locator(locator)
    top.xaxis.set_minor_locator(ticker.NullLocator())
    top.xaxis.set_major_formatter(_CountFormatter(locator, df))
