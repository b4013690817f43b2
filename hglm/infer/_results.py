"""What `effects` and `stability` return. Pickles name these classes, so they must stay importable here."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from hglm._checks import number
from hglm._fit.printing import as_html, as_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from hglm._typing import Floats, Indices

VERSION = 1
RUNNERS_UP = 10  # predictors shown beside the selected ones
_SCALES = {"gaussian": "Coefficient", "binomial": "Log odds ratio", "poisson": "Log rate ratio"}


@dataclass(repr=False, eq=False)
class _Result(ABC):
    """Its fields are plain values and arrays, with no training rows, and are its pickled state."""

    _heading: dict[str, str]

    @abstractmethod
    def _shown(self) -> tuple[dict[str, str], pd.DataFrame]:
        """Return the printed heading and table."""

    def __repr__(self) -> str:
        return as_text(*self._shown())

    def _repr_html_(self) -> str:
        return as_html(*self._shown())

    def __getstate__(self) -> dict[str, Any]:
        state = {field.name.lstrip("_"): getattr(self, field.name) for field in fields(self)}
        return {"version": VERSION, **state}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > VERSION:
            raise ValueError(
                f"this result was stored in format {state['version']} by a later release of hglm, and this "
                f"release reads up to format {VERSION}; upgrade hglm"
            )
        vars(self).update({field.name: state[field.name.lstrip("_")] for field in fields(self)})


@dataclass(repr=False, eq=False)
class Effects(_Result):
    """Estimates by double selection, as `hglm.infer.effects` returns them."""

    _family: str
    _names: list[str]
    _estimate: Floats
    _std_error: Floats
    _df: Floats
    _controls: list[str]

    @property
    def controls(self) -> list[str]:
        """The names of the columns that were adjusted for, in the model's order."""
        return list(self._controls)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return each column's ``estimate``, ``std_error``, ``lower``, ``upper`` and ``p_value``.

        All are on the scale of the link. Each interval holds with probability `level` on its own, and
        each p-value is two-sided and not adjusted for the others.
        """
        if number("level", level, above=0) >= 1:
            raise ValueError(f"level must be below 1, as in level=0.95, not {level:g}")
        margin = stdtrit(self._df, (1 + level) / 2) * self._std_error
        columns = {
            "estimate": self._estimate,
            "std_error": self._std_error,
            "lower": self._estimate - margin,
            "upper": self._estimate + margin,
            "p_value": 2 * stdtr(self._df, -np.abs(self._estimate) / self._std_error),
        }
        return pd.DataFrame(columns, index=pd.Index(self._names, name="term"))

    def plot(self, level: float = 0.95, ax: Axes | None = None) -> Axes:
        """Draw each estimate with its interval, in `ax` or a new figure, and return the Axes."""
        from hglm.infer._plots import plot_intervals

        table = self.summary(level)
        return plot_intervals(table, f"{_SCALES[self._family]}, with {100 * level:g}% interval", ax)

    def _shown(self) -> tuple[dict[str, str], pd.DataFrame]:
        return self._heading | {"Level": "95%"}, self.summary().rename_axis(None)


@dataclass(repr=False, eq=False)
class Stability(_Result):
    """Selection frequencies, as `hglm.infer.stability` returns them.

    Attributes
    ----------
    q : int
        The most predictors that entered in a half.
    cutoff : float
        The frequency that selects.
    pfer : float
        The bound on the expected number of false selections, at that `q` and `cutoff`.
    """

    _names: list[str]
    _frequency: Floats
    q: int
    cutoff: float
    pfer: float

    @property
    def frequency(self) -> pd.Series:
        """The share of halves in which each column, or each group, entered; in the model's order."""
        return pd.Series(self._frequency, pd.Index(self._names, name="term"), name="frequency", copy=True)

    @property
    def selected(self) -> list[str]:
        """The names whose frequency is at least the cutoff, in the model's order."""
        return [self._names[at] for at in np.flatnonzero(self._frequency >= self.cutoff)]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the selected predictors' frequencies and the next ten, and return the Axes."""
        from hglm.infer._plots import plot_frequencies

        return plot_frequencies(self.frequency.iloc[self._leaders()], self.cutoff, len(self._names), ax)

    def _leaders(self) -> Indices:
        return np.argsort(-self._frequency, kind="stable")[: len(self.selected) + RUNNERS_UP]

    def _shown(self) -> tuple[dict[str, str], pd.DataFrame]:
        table = self.frequency.iloc[self._leaders()].rename_axis(None).to_frame()
        line = (
            f"{len(self.selected):,} at a frequency of {self.cutoff:.3g} or more, "
            f"with at most {self.pfer:.3g} expected to be false"
        )
        return self._heading | {"Selected": line}, table
