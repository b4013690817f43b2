"""The names that a formula can use without importing anything."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from scipy import special

from hglm._formula import bases, factor_functions
from hglm._formula.factors import Factor
from hglm._formula.operations import as_number, as_series, float_vector
from hglm._frames.columns import column_floats, content_of
from hglm._frames.labels import level_text, recode
from hglm._typing import Array, Floats


def _log(x: Any, base: float | None = None) -> Any:
    logarithm = np.log(as_number(x))
    return logarithm if base is None else logarithm / np.log(base)


def _round(x: Any, digits: int = 0) -> Any:
    return np.round(as_number(x), digits)


def _combine(*values: Any) -> Array:
    return np.concatenate([np.atleast_1d(value) for value in values])


def _sequence(from_: float, to: float, by: float | None = None, length_out: int | None = None) -> Array:
    if length_out is not None:
        if by is not None:
            raise ValueError("seq() takes by or length.out, not both.")
        return np.linspace(from_, to, length_out)
    step = (1 if to >= from_ else -1) if by is None else by
    return from_ + step * np.arange(int((to - from_) / step + 1e-10) + 1)


def _ifelse(test: Any, yes: Any, no: Any) -> pd.Series:
    flags = float_vector(test)
    yes, no = (
        np.asarray(side.labels() if isinstance(side, Factor) else side, dtype=object) for side in (yes, no)
    )
    return pd.Series(np.where(np.isnan(flags), None, np.where(flags != 0, yes, no))).infer_objects()


def _is_missing(x: Any) -> pd.Series:
    return as_series(x).isna()


def _as_character(x: Any) -> pd.Series:
    found = Factor.of(x)
    return pd.Series(
        Factor(found.codes, [level_text(level) for level in found.levels]).labels(), dtype=object
    )


def _as_numeric(x: Any, *, _state: dict[str, Any]) -> Floats:
    """Parse text, and number a factor's levels from 1. The column as fitted decides which."""
    values = as_series(x)
    is_factor = content_of(values) == "categories"
    if not _state:
        _state["levels"] = Factor.of(x).releveled().levels if is_factor else None
    if _state["levels"] is not None:
        found = Factor.of(values)
        codes = recode(found.codes, found.codes_among(_state["levels"]))
        return np.where(codes < 0, np.nan, codes + 1.0)
    if is_factor:
        values = values.astype(object)
    is_text = content_of(values) == "text"
    return column_floats(pd.to_numeric(values, errors="coerce")) if is_text else float_vector(values)


def _as_integer(x: Any, *, _state: dict[str, Any]) -> Floats:
    return np.trunc(_as_numeric(x, _state=_state))


def _present(x: Any, na_rm: bool) -> Floats:
    values = float_vector(x)
    if np.isnan(values).any() and not na_rm:
        raise ValueError("a summary of a column with missing values needs na.rm = TRUE.")
    return values[~np.isnan(values)]


def _summary(statistic: Callable[..., Any], **options: Any) -> Callable[..., float]:
    def summarise(x: Any, /, *, na_rm: bool = False) -> float:
        return float(statistic(_present(x, na_rm), **options))

    return summarise


def _pooled(statistic: Callable[..., Any]) -> Callable[..., Any]:
    def summarise(*values: Any, na_rm: bool = False) -> Any:
        numbers = _combine(*map(as_number, values))
        # Whole numbers stay whole, as with Python's own min, max and sum.
        return statistic(numbers if numbers.dtype.kind == "i" else _present(numbers, na_rm)).item()

    return summarise


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: bool = False) -> Any:
    return np.quantile(_present(x, na_rm), probs)


_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_ROW_WISE_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("abs", "sign", "floor", "trunc", "sqrt", *_TRIGONOMETRIC)},
    **{name: getattr(np, name) for name in ("exp", "exp2", "expm1", "log2", "log10", "log1p")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in _TRIGONOMETRIC},
    "I": TRANSFORMS["I"],
    "ceiling": np.ceil,
    "log": _log,
    "exp10": lambda x: 10 ** as_number(x),
    "qlogis": lambda p: special.logit(as_number(p)),
    "plogis": lambda q: special.expit(as_number(q)),
    "round": _round,
    "pmin": lambda *values: functools.reduce(np.minimum, map(as_number, values)),
    "pmax": lambda *values: functools.reduce(np.maximum, map(as_number, values)),
    "c": _combine,
    "seq": _sequence,
    "ifelse": _ifelse,
    "is_na": _is_missing,
    "as_character": _as_character,
    "factor": factor_functions.factor,
    "as_factor": Factor.of,
    "ordered": factor_functions.ordered,
    "as_ordered": factor_functions.ordered,
    "relevel": factor_functions.relevel,
    "C": factor_functions.with_contrasts,
    "fused": factor_functions.fused,
    "hashed": factor_functions.hashed,
}
ROW_WISE = frozenset(_ROW_WISE_FUNCTIONS)

FUNCTIONS: dict[str, Any] = {
    **TRANSFORMS,
    **_ROW_WISE_FUNCTIONS,
    **{name: getattr(bases, name) for name in ("bs", "ns", "poly", "scale", "center", "standardize")},
    **{name: bases.cubic_spline(name) for name in ("cr", "cs", "cc")},
    **{name: _summary(getattr(np, name)) for name in ("mean", "median")},
    **{name: _pooled(getattr(np, name)) for name in ("min", "max", "sum")},
    "sd": _summary(np.std, ddof=1),
    "var": _summary(np.var, ddof=1),
    "quantile": _quantile,
    "cut": factor_functions.cut,
    "interaction": factor_functions.interaction,
    "as_numeric": _as_numeric,
    "as_integer": _as_integer,
}
CONSTANTS: dict[str, Any] = {"T": True, "F": False, "NA": np.nan, "Inf": np.inf, "pi": np.pi}
