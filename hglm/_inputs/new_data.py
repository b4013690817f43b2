"""Rows given to a fit: to predict, to assess, or its own training rows again."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.sparse import csc_array, issparse

from hglm._checks import label_array, positions_among
from hglm._design import DenseDesign, as_design
from hglm._formula import NewData
from hglm._frames import encode_labels
from hglm._frames.frames import is_dask_frame, is_dask_series
from hglm._frames.labels import recode
from hglm._inputs.matrices import (
    array_with,
    computed,
    frame_matrix,
    frame_with,
    has_named_columns,
    is_lazy,
    named_column,
)
from hglm._inputs.rows import (
    check_offset,
    column_name,
    encode_weighted,
    formula_response,
    one_per_row,
    total_offset,
)
from hglm._resources import available_cores
from hglm._warnings import warn

if TYPE_CHECKING:
    from collections.abc import Mapping

    from hglm._design import Design
    from hglm._inputs.layout import Layout
    from hglm._inputs.recipe import Recipe
    from hglm._path.problem import Problem
    from hglm._typing import Floats, Indices


@dataclass(frozen=True, kw_only=True)
class NewRows:
    """New data in the model's columns."""

    data: Any  # as given
    columns: NewData
    design: Design
    ready: Mapping[str, Any]  # the values beside the rows that were read together with them, by argument
    offset: Floats | None = None
    complete: Any = None  # a mask, lazy for Dask data; None if no row is known to be incomplete

    @property
    def index(self) -> pd.Index | None:
        return self.columns.index

    def beside(self, argument: str, value: Any) -> Any:
        """Return a value for each row, given as such or as the name of a column."""
        value = self.ready.get(argument, value)
        if (name := column_name(value)) is not None:
            value = named_column(argument, name, self.data)
            if not is_lazy(value):
                return value
        return one_per_row(argument, computed({argument: value})[argument], self.design.shape[0], self.index)


def _as_frame(layout: Layout, new: Any) -> Any:
    """Return a Series as the one row or the one column that it must be; anything else as it is."""
    if new is None:
        raise TypeError("give the new rows: a fit does not keep predictions for its training data")
    if not (isinstance(new, pd.Series) or is_dask_series(new)):
        return new
    needed = layout.feature_names if layout.spec is None else layout.spec.variables
    if is_lazy(new) or (len(needed) == 1 and needed[0] not in new.index):
        return new.to_frame(needed[0] if new.name is None and needed else new.name)
    return new.to_frame().T.infer_objects()


def _columns(
    layout: Layout, new: Any, beside: Mapping[str, Any], response: bool = False, again: bool = False
) -> tuple[NewData, Mapping[str, Any]]:
    """Return the model's columns, and the values beside them with any lazy ones computed."""
    if is_dask_frame(new):
        names = {argument: name for argument, value in beside.items() if (name := column_name(value))}
        beside = {**beside, **{arg: named_column(arg, name, new) for arg, name in names.items()}}
    if layout.spec is not None:
        needs_more = response or layout.strata_levels is not None
        new, beside = frame_with(new, None if needs_more else layout.spec.variables, beside)
        return layout.spec.transform(
            new, response=response, dropped=layout.dropped if again else None
        ), beside
    if has_named_columns(new):
        x, _, beside = frame_matrix(new, layout.names, beside)
    else:
        x, beside = array_with("new", new, beside, as_row=layout.n_features > 1)
    if x.shape[1] != layout.n_features:
        raise ValueError(f"the new data has {x.shape[1]} columns, but the fit has {layout.n_features}")
    return NewData(x, None, None, None, new.index if isinstance(new, pd.DataFrame) else None), beside


def _offset_source(layout: Layout, new: Any, newoffset: Any) -> Any:
    """Return the offset that was given, or else the name of the column that the fit took it from."""
    if "offset" not in layout.beside or newoffset is not None:
        return newoffset
    if layout.beside["offset"] is None or not has_named_columns(new):
        raise ValueError("the fit has an offset, so give the new rows' offset as newoffset=")
    return layout.beside["offset"]


def _is_number(value: Any) -> bool:
    return not is_lazy(value) and np.ndim(value) == 0 and not isinstance(value, str)


def _given_offset(layout: Layout, rows: NewRows, newoffset: Any) -> Floats | None:
    if newoffset is None:
        return None
    if "offset" not in layout.beside:
        term = rows.columns.offset is not None
        reason = "its offset is in its formula, and comes from the new data" if term else "it has no offset"
        raise ValueError(f"the fit takes no newoffset: {reason}")
    if _is_number(newoffset):
        newoffset = np.full((rows.design.shape[0], layout.n_responses), newoffset)
    return check_offset("newoffset", rows.beside("newoffset", newoffset), layout.n_responses, finite=False)


def _complete_rows(x: Any, design: Design, lazily: bool) -> Any:
    """Any NaN reaches its row's sum, which needs no mask the size of x."""
    if design.in_memory:
        with np.errstate(all="ignore"):
            return ~np.isnan(x @ np.ones((x.shape[1], 1), dtype=x.dtype))[:, 0]
    ones = csc_array(np.ones((x.shape[1], 1)))
    sums = (design.predict(ones) if lazily else design.multiply(ones))[:, 0]
    return ~np.isnan(sums)


def read_new(
    layout: Layout,
    new: Any,
    newoffset: Any,
    beside: Mapping[str, Any] | None = None,
    *,
    response: bool = False,
    again: bool = False,
    threads: int = 1,
) -> NewRows:
    """Return new rows, or `again` the training rows; with `response`, a formula's left side is read too.

    `beside` holds whatever else will be asked of `NewRows.beside`. Without it, Dask data is left lazy.
    """
    new = _as_frame(layout, new)
    newoffset = _offset_source(layout, new, newoffset)
    given = {**(beside or {}), "newoffset": None if _is_number(newoffset) else newoffset}
    given = {argument: value for argument, value in given.items() if value is not None}
    columns, ready = _columns(layout, new, given, response, again)
    x, complete = columns.X, columns.complete
    if x.shape[0] == 0:
        raise ValueError("the new data has no rows")
    design = DenseDesign(x, threads) if isinstance(x, np.ndarray) else as_design(x)
    rows = NewRows(data=new, columns=columns, design=design, ready=ready)
    if complete is None and not again and (x.dtype.kind == "f" or is_lazy(x)):  # its chunks may be masked
        complete = _complete_rows(x, design, lazily=beside is None)
    offset = total_offset(_given_offset(layout, rows, newoffset), columns.offset, layout.n_responses)
    if offset is not None and np.isnan(offset).any():
        complete = ~np.isnan(offset).any(axis=1) & (True if complete is None else complete)
    if isinstance(complete, np.ndarray) and complete.all():
        complete = None
    return replace(rows, offset=offset, complete=complete)


def model_matrix(layout: Layout, data: Any) -> Any:
    """Return the model's columns as a frame, with NaN in a formula's incomplete rows."""
    columns, _ = _columns(layout, _as_frame(layout, data), {})
    x, names = columns.X if layout.spec is None else layout.spec.for_user(columns.X), layout.feature_names
    if issparse(x):
        x = x.tocsc().astype(float)
        # Column by column, since pandas 3 fills a frame made from the whole matrix with NaN, not 0.
        frame = pd.DataFrame({j: pd.arrays.SparseArray.from_spmatrix(x[:, [j]]) for j in range(len(names))})
        if columns.complete is not None and not columns.complete.all():
            frame = frame[columns.complete].reindex(frame.index)
        return frame.set_axis(names, axis=1).set_axis(frame.index if columns.index is None else columns.index)
    if columns.complete is not None:
        x = np.where(columns.complete[:, None], x, np.nan)
    return x.to_dask_dataframe(names) if is_lazy(x) else pd.DataFrame(x, columns.index, names, copy=True)


def _strata_codes(layout: Layout, values: Any) -> Indices | None:
    """Return each row's place among the fit's strata, or -1 where it is missing."""
    if layout.strata_levels is None:
        if values is not None:
            raise ValueError("the fit has no strata, so it takes no newstrata")
        return None
    if values is None:
        raise ValueError("the fit has strata, so the rows need their strata's columns, or newstrata=")
    codes, levels = encode_labels(values)
    return recode(codes, positions_among("strata", label_array(levels), layout.strata_levels))


def _strata_values(layout: Layout, rows: NewRows, newstrata: Any) -> Any:
    given = layout.beside.get("strata") if newstrata is None else newstrata
    return rows.columns.strata if given is None else rows.beside("newstrata", given)


def strata_of_new(layout: Layout, rows: NewRows, newstrata: Any) -> Indices | None:
    """Return the strata of new rows: those given, or else those in the columns that the fit used."""
    return _strata_codes(layout, _strata_values(layout, rows, newstrata))


def read_response(recipe: Recipe, n_rows: int, y: Any, weights: Any, strata: Any) -> tuple[Floats, Floats]:
    """Return a response coded as the fit's was, and its weights."""
    y, weights, strata = (
        None if values is None else one_per_row(argument, values, n_rows, None)
        for argument, values in (("y", y), ("weights", weights), ("newstrata", strata))
    )
    codes = _strata_codes(recipe.layout, strata)
    if codes is not None and codes.min() < 0:
        raise ValueError("the strata have missing values; remove those rows")
    response, weights = encode_weighted(recipe.family, y, weights, codes, recipe.labels)
    found, fitted = recipe.family.n_responses(response.y), recipe.layout.n_responses
    if found != fitted:
        raise ValueError(f"the response has {found} columns, but the fit's has {fitted}")
    return response.y, weights


def _response_of(
    recipe: Recipe, rows: NewRows, counted: Indices | None, y: Any, weights: Any, newstrata: Any
) -> tuple[Floats, Floats]:
    """Return the coded response and the weights of the counted rows; a formula supplies y if it is None."""

    def take(values: Any) -> Any:
        return values if counted is None or values is None else getattr(values, "iloc", values)[counted]

    if y is None:
        y = formula_response(take(rows.columns.response), recipe.layout.response_kind, recipe.family)
    else:
        y = take(rows.beside("y", y))
    weights = None if weights is None else take(rows.beside("weights", weights))
    return read_response(recipe, len(y), y, weights, take(_strata_values(recipe.layout, rows, newstrata)))


def _observed(y: Any, weights: Any, strata: Any) -> dict[str, Any]:
    return {"y": y, "weights": weights, "newstrata": strata}


def usable_threads(recipe: Recipe) -> int:
    """Return the fit's threads, as far as the machine that it is now on has cores for them."""
    return min(recipe.settings.threads, available_cores())


def read_observed(
    recipe: Recipe, new: Any, y: Any, weights: Any, newoffset: Any, newstrata: Any
) -> tuple[NewRows, Indices | None, Floats, Floats]:
    """Return new rows, the complete ones among them, and those rows' response and weights."""
    if y is None and recipe.layout.spec is None:
        raise TypeError("give y, the new rows' response; only a formula fit can find it in the new data")
    beside = _observed(y, weights, recipe.layout.beside.get("strata") if newstrata is None else newstrata)
    rows = read_new(recipe.layout, new, newoffset, beside, response=y is None, threads=usable_threads(recipe))
    counted = None
    if rows.complete is not None:
        counted, n_rows = np.flatnonzero(np.asarray(rows.complete)), rows.design.shape[0]
        if not counted.size:
            raise ValueError("every row of the new data has a missing value")
        if counted.size < n_rows:
            warn(f"{n_rows - counted.size} of the {n_rows} new rows are incomplete, and are left out")
    return rows, counted, *_response_of(recipe, rows, counted, y, weights, newstrata)


def read_again(recipe: Recipe, source: dict[str, Any]) -> Problem:
    """Return the problem that a fit solved, from the objects that it was given."""
    layout = recipe.layout
    needed = ["x", "y"] if layout.spec is None else ["data"]
    needed += [argument for argument, column in layout.beside.items() if column is None]
    if missing := [f"{argument}=" for argument in needed if source.get(argument) is None]:
        raise ValueError(
            f"a stored fit does not hold its training data; give it again as {', '.join(missing)}"
        )
    if extra := [name for name in source.keys() - {*needed, *layout.beside} if source[name] is not None]:
        raise ValueError(f"the fit was made without {', '.join(extra)}; give only {', '.join(needed)}")
    given = layout.beside | {name: value for name, value in source.items() if value is not None}
    offset = given.get("offset")
    observed = [given.get(argument) for argument in ("y", "weights", "strata")]
    offset = column_name(offset) or offset
    rows = read_new(layout, given[needed[0]], offset, _observed(*observed), response=True, again=True)
    n_rows = recipe.nobs + layout.dropped.size
    if rows.design.shape[0] != n_rows:
        raise ValueError(
            f"the data has changed: it has {rows.design.shape[0]} rows, and {n_rows} when fitted"
        )
    kept = np.delete(np.arange(n_rows), layout.dropped) if layout.dropped.size else None
    y, weights = _response_of(recipe, rows, kept, *observed)
    if kept is None:
        return recipe.problem(rows.design, y, weights, rows.offset)
    offset = None if rows.offset is None else rows.offset[kept]
    return recipe.problem(as_design(rows.columns.X[kept]), y, weights, offset)
