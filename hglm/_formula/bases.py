"""Polynomial and spline bases, and scaling, with R's columns. Each keeps what it learns in `_state`."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from formulaic import transforms

from hglm._formula.operations import float_vector
from hglm._typing import Floats


def _observed(x: Floats) -> Floats:
    if np.isinf(x).any() or np.isnan(x).all():
        raise ValueError("its input is infinite on some rows, or missing on all.")
    return x[~np.isnan(x)]


def _whole_number(value: Any, name: str, least: int) -> int:
    if np.ndim(value) or value != int(value) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def scale(x: Any, center: Any = True, scale: Any = True, ddof: float = 1, *, _state: dict[str, Any]) -> Any:
    if isinstance(x, dict):  # the named columns of a basis
        return dict(
            zip(x, _scaled(np.column_stack(list(x.values())), center, scale, ddof, _state).T, strict=True)
        )
    return _scaled(x, center, scale, ddof, _state)


def _scaled(x: Any, center: Any, scale: Any, ddof: float, _state: dict[str, Any]) -> Floats:
    values = np.asarray(x, dtype=float) if np.ndim(x) == 2 else float_vector(x)
    if not _state:
        _observed(values)
        if isinstance(center, bool):
            center = np.nanmean(values, axis=0) if center else 0.0
        if isinstance(scale, bool):
            degrees = np.isfinite(values).sum(axis=0) - ddof
            scale = np.sqrt(np.nansum((values - center) ** 2, axis=0) / degrees) if scale else 1.0
        # A constant column stays constant, and so gets a zero coefficient.
        _state.update(center=center, scale=np.where(scale == 0, 1.0, scale))
    return (values - _state["center"]) / _state["scale"]


def center(x: Any, *, _state: dict[str, Any]) -> Any:
    return scale(x, scale=False, _state=_state)


def standardize(
    x: Any, center: Any = True, rescale: Any = True, ddof: float = 0, *, _state: dict[str, Any]
) -> Any:
    return scale(x, center, rescale, ddof, _state=_state)


def poly(x: Any, *more: Any, degree: Any = 1, raw: bool = False, _state: dict[str, Any]) -> dict[str, Floats]:
    """Return the polynomials of one or more columns up to a total degree."""
    columns = [x, *(value for value in more if np.ndim(value))]
    positional = [value for value in more if not np.ndim(value)]
    degree, raw = positional + [degree, raw][len(positional) :]
    degree = _whole_number(degree, "degree", 1)
    powers = [
        _powers(float_vector(column), degree, raw, _state.setdefault(str(at), {}))
        for at, column in enumerate(columns)
    ]
    basis = {}
    for backwards in itertools.product(range(degree + 1), repeat=len(columns)):
        if 0 < sum(backwards) <= degree:
            orders = backwards[::-1]
            parts = [power[:, order - 1] for power, order in zip(powers, orders, strict=True) if order]
            basis[".".join(map(str, orders))] = np.prod(parts, axis=0)
    return basis


def _powers(x: Floats, degree: int, raw: bool, state: dict[str, Any]) -> Floats:
    if raw:
        return x[:, None] ** np.arange(1, degree + 1)
    if not state:
        observed = _observed(x)
        if (distinct := len(np.unique(observed))) <= degree:
            raise ValueError(f"the degree must be less than the {distinct} distinct values.")
        state["mean"] = observed.mean()  # the recurrence loses digits on a column far from zero
    return np.asarray(transforms.poly(x - state["mean"], degree, _state=state))


def _place_knots(x: Floats, df: Any, knots: Any, bounds: Any, fewest_columns: int) -> dict[str, Any]:
    """Return the boundary, and the inner knots: as given, or at evenly spaced quantiles."""
    x = _observed(x)
    lower = x.min() if bounds[0] is None else bounds[0]
    upper = x.max() if bounds[1] is None else bounds[1]
    if not lower < upper:
        raise ValueError(f"a spline needs a range of values, but its boundary is {lower:g} to {upper:g}.")
    if knots is None:
        count = 0 if df is None else _whole_number(df, "df", fewest_columns) - fewest_columns
        knots = np.quantile(x[(lower <= x) & (x <= upper)], np.arange(1, count + 1) / (count + 1))
    knots = np.sort(np.asarray(knots, dtype=float).ravel())
    if not ((lower <= knots) & (knots <= upper)).all():
        raise ValueError(f"the knots must lie within the boundary, {lower:g} to {upper:g}.")
    return {"lower": float(lower), "upper": float(upper), "knots": knots}


def bs(
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: int = 3,
    intercept: bool = False,
    Boundary_knots: Any = None,
    *,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: str = "extend",
    _state: dict[str, Any],
) -> Floats:
    """Return a B-spline basis. The keyword-only options are formulaic's spellings."""
    x, degree = float_vector(x), _whole_number(degree, "degree", 0)
    intercept = bool(intercept or include_intercept)
    if not _state:
        bounds = (lower_bound, upper_bound) if Boundary_knots is None else sorted(Boundary_knots)
        _state.update(_place_knots(x, df, knots, bounds, degree + intercept))
    columns = transforms.basis_spline(
        x, None, _state["knots"], degree, intercept, _state["lower"], _state["upper"], extrapolation
    )
    return np.where(np.isnan(x)[:, None], np.nan, np.column_stack(list(columns.values())))


def cubic_spline(name: str) -> Callable[..., dict[int, Floats]]:
    """Return formulaic's cr, cs or cc, shielded from missing values, of which one can spoil every row."""
    transform = transforms.TRANSFORMS[name]

    def spline(x: Any, *arguments: Any, _state: dict[str, Any], **options: Any) -> dict[int, Floats]:
        x = float_vector(np.asarray(x)[:, 0] if np.shape(x)[1:] == (1,) else x)
        missing = np.isnan(x)
        if not _state and missing.any():
            transform(_observed(x), *arguments, _state=_state, **options)
        if missing.any():
            x = np.where(missing, _state["knots"][0], x)
        columns = transform(x, *arguments, _state=_state, **options)
        return {key: np.where(missing, np.nan, column) for key, column in columns.items()}

    return spline


def ns(
    x: Any,
    df: Any = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
    *,
    _state: dict[str, Any],
) -> Floats:
    """Return a natural cubic spline basis, which is linear beyond the boundary."""
    from scipy.interpolate import BSpline  # slow to import, and needed only here

    x = float_vector(x)
    if not _state:
        bounds = (None, None) if Boundary_knots is None else sorted(Boundary_knots)
        _state.update(_place_knots(x, df, knots, bounds, 1 + bool(intercept)))
    lower, upper, inner = _state["lower"], _state["upper"], _state["knots"]
    if (inner == upper).any():
        raise ValueError(f"a knot falls on the largest value, {upper:g}. Lower df, or give knots.")
    sequence = np.concatenate([[lower] * 4, inner, [upper] * 4])
    coefficients = np.eye(len(inner) + 4)[:, 0 if intercept else 1 :]
    # Keep the combinations of B-splines that have no curvature at either end.
    curvature = BSpline(sequence, coefficients, 3)([lower, upper], nu=2)
    rotation = np.linalg.qr(curvature.T + 0.0, mode="complete")[0]  # a -0.0 would flip a reflection
    spline = BSpline(sequence, coefficients @ rotation[:, 2:], 3)
    inside = np.clip(x, lower, upper)
    return spline(inside) + (x - inside)[:, None] * spline(inside, nu=1)
