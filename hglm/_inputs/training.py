"""The training data of a call, through either interface, checked and coded."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from hglm._checks import as_labels, flag
from hglm._design import as_design
from hglm._formula import build_model
from hglm._frames import as_pandas, is_frame, warn_of_untidy_levels
from hglm._frames.frames import is_dask_frame, is_dask_series
from hglm._inputs.layout import INTERCEPT, Layout
from hglm._inputs.matrices import array_with, frame_matrix, named_column, table_of
from hglm._inputs.options import Options, is_default
from hglm._inputs.rows import (
    check_offset,
    column_name,
    encode_weighted,
    formula_response,
    one_per_row,
    total_offset,
)

if TYPE_CHECKING:
    from collections.abc import Mapping

    from hglm._design import Design
    from hglm._formula import ModelSpec
    from hglm._typing import Floats, Indices
    from hglm.families.base import Family, Response

_INDEXED = (pd.Series, pd.DataFrame)
_BESIDE = ("weights", "offset", "strata")
_PER_ROW = (*_BESIDE, "foldid", "groups", "cluster")
SOURCE_NAMES = ("data", "x", "y", *_BESIDE)


@dataclass(kw_only=True)
class Training:
    """The complete rows of the data."""

    x: Any
    design: Design
    response: Response
    weights: Floats
    offset: Floats | None
    intercept: bool
    layout: Layout
    extras: dict[str, Any]  # the per-row arguments that were given, on these rows
    source: dict[str, Any]  # the caller's own objects, from which all this can be read again

    def rows_for_user(self, family: Family, rows: Indices | None = None) -> tuple[Any, Floats, Floats]:
        """Return the x, y and weights of some rows, by default all, for a user's function."""
        y = family.shown_response(self.response.y)
        x = self.x if rows is None else (self.x.tocsc() if issparse(self.x) else self.x)[rows]
        x = x if self.layout.spec is None else self.layout.spec.for_user(x)
        return (x, y.copy(), self.weights.copy()) if rows is None else (x, y[rows], self.weights[rows])


class _Arguments(NamedTuple):
    """What either interface makes of its arguments."""

    x: Any
    design: Design
    y: Any
    extras: dict[str, Any]
    names: list[str] | None
    spec: ModelSpec | None = None
    response_kind: str = "plain"
    offset_terms: Floats | None = None
    intercept: bool = True
    dropped: Indices = np.empty(0, dtype=np.intp)


def data_arguments(x: Any, y: Any, formula: Any, data: Any) -> dict[str, Any]:
    """Work out which interface is meant: either `formula` and `data` come back, or `x` and `y`."""
    if formula is None and isinstance(x, str):
        formula, x = x, None
        if data is None:
            data, y = y, None
    if formula is not None:
        if x is not None or y is not None:
            raise TypeError("give a formula with data, or x with y, but not parts of both")
        if data is None:
            raise TypeError(f"the formula {formula!r} needs data=, a frame that holds its variables")
    elif data is not None:
        raise TypeError('data= needs a formula before it, such as "y ~ ."')
    elif x is None or y is None:
        raise TypeError(
            'give predictors and a response, as (x, y), or a formula and a frame, as ("y ~ .", data)'
        )
    elif isinstance(y, str):
        raise TypeError(
            f'y must hold the response, not the text {y!r}; a formula comes first, as in ("y ~ .", data)'
        )
    return {"x": x, "y": y, "formula": formula, "data": data}


def _from_formula(options: Options, given: dict[str, Any], family: Family, context: Any) -> _Arguments:
    if is_dask_frame(options["data"]):
        from hglm._inputs.lazy import refuse_separate_shuffles

        refuse_separate_shuffles(options["data"], given)
    frame = build_model(
        options["formula"],
        options["data"],
        contrasts=options["contrasts"],
        na_action=options["na_action"],
        extras=given,
        context=context,
    )
    extras = frame.extras
    if frame.strata is not None:
        if family.name != "cox":
            raise ValueError(f'strata() applies only to family="cox", not to {family.name}')
        if "strata" in given:
            raise ValueError("give the strata once: in the formula, or as strata=")
        extras = {**extras, "strata": frame.strata}
    return _Arguments(
        x=frame.X if frame.lazy_columns is None else frame.lazy_columns,
        design=as_design(frame.X),
        y=formula_response(frame.response, frame.response_kind, family),
        extras=extras,
        names=list(frame.spec.feature_names),
        spec=frame.spec,
        response_kind=frame.response_kind,
        offset_terms=frame.offset,
        intercept=frame.intercept,
        dropped=np.flatnonzero(~frame.kept),
    )


def _from_matrix(options: Options, given: dict[str, Any]) -> _Arguments:
    for option, default in (("contrasts", "treatment"), ("na_action", "omit")):
        if not is_default(options[option], default):
            raise ValueError(f"{option} applies only to a formula, not to x and y")
    x, names = options["x"], None
    index = x.index if isinstance(x, _INDEXED) else None
    if type(x) is not np.ndarray:
        is_one_column = is_dask_series(x) or (isinstance(x, pd.Series) and x.name is not None)
        x = x.to_frame() if is_one_column else as_pandas(x)
    named = {argument: name for argument, value in given.items() if (name := column_name(value)) is not None}
    beside: Mapping[str, Any] = {"y": options["y"], **given} | {
        argument: named_column(argument, name, x) for argument, name in named.items()
    }
    if type(x) is not np.ndarray and is_frame(x):
        predictors = [c for c in table_of(x).names if c not in named.values()] if named else None
        x, names, beside = frame_matrix(x, predictors, beside)
    else:
        x, beside = array_with("x", x, beside)
    if x.shape[0] < 2 or x.shape[1] < 1:
        raise ValueError(f"x must have at least two rows and one column, but has shape {x.shape}")
    design = as_design(x)
    y = one_per_row("y", beside["y"], design.shape[0], index)
    if index is None and isinstance(y, _INDEXED):
        index = y.index
    extras = {
        argument: one_per_row(
            argument, beside[argument], design.shape[0], None if argument in named else index
        )
        for argument in given
    }
    return _Arguments(x=x, design=design, y=y, extras=extras, names=names)


def read_training(options: Options, family: Family, context: Any) -> Training:
    """Return the data of a call."""
    given = {name: options[name] for name in _PER_ROW if options.get(name) is not None}
    has_formula = options["formula"] is not None
    columns = _from_formula(options, given, family, context) if has_formula else _from_matrix(options, given)
    if columns.names is not None and family.has_intercept and INTERCEPT in columns.names:
        raise ValueError(
            f"a column named {INTERCEPT!r} would be confused with the fit's own; drop or rename it"
        )
    extras = columns.extras
    strata, levels = as_labels("strata", extras["strata"]) if "strata" in extras else (None, None)
    response, weights = encode_weighted(family, columns.y, extras.get("weights"), strata)
    if family.classifies and response.labels is not None and response.labels.dtype.kind in "OU":
        warn_of_untidy_levels(str(getattr(columns.y, "name", None) or "y"), response.labels.tolist())
    n_responses = family.n_responses(response.y)
    offset = check_offset("offset", extras["offset"], n_responses) if "offset" in extras else None
    offset = total_offset(offset, columns.offset_terms, n_responses)
    family.check_informative(response, weights, offset)
    intercept = flag("intercept", options["intercept"]) and columns.intercept and family.has_intercept
    if not intercept:
        eta = np.zeros((weights.size, n_responses)) if offset is None else offset
        if not np.isfinite(family.loss(response.y, weights).value(eta)):
            raise ValueError(f"without an intercept, the null model's mean is impossible under {family!r}")
    beside = {name: column_name(given[name]) for name in _BESIDE if name in given}
    layout = Layout(
        n_features=columns.design.shape[1],
        n_responses=n_responses,
        names=columns.names,
        spec=columns.spec,
        response_kind=columns.response_kind,
        beside=beside,
        strata_levels=levels,
        dropped=columns.dropped,
    )
    return Training(
        x=columns.x,
        design=columns.design,
        response=response,
        weights=weights,
        offset=offset,
        intercept=intercept,
        layout=layout,
        extras=extras,
        source={name: options[name] for name in SOURCE_NAMES if options[name] is not None},
    )
