"""What is given for each row beside the predictors: the response, weights, offset and strata."""

from __future__ import annotations

from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from hglm._checks import as_floats
from hglm._frames import check_index
from hglm._frames.frames import as_vector, check_length
from hglm.families.binomial import Binomial
from hglm.families.cox import STRATUM

if TYPE_CHECKING:
    from hglm._typing import Array, Floats, Indices
    from hglm.families.base import Family, Response


def column_name(value: Any) -> str | None:
    """Return the column that an argument names, or None if it holds values."""
    return str(value) if isinstance(value, str | Integral) else None


def one_per_row(argument: str, values: Any, n_rows: int, index: pd.Index | None) -> Any:
    """Return values in memory, having checked that they line up with the rows."""
    if type(values) not in (np.ndarray, pd.Categorical):  # a categorical keeps its order of levels
        values = values.toarray() if issparse(values) else as_vector(values)
    if values.ndim == 0:
        raise TypeError(f"{argument} must have a value for each row, but is {values.item()!r}")
    check_length(values, n_rows, argument)
    check_index(values, index, argument)
    return values


def check_weights(values: Any, n_rows: int) -> Floats:
    """Return the rows' weights."""
    if values is None:
        return np.ones(n_rows)
    weights = as_floats("weights", values)
    if weights.size != n_rows:
        raise ValueError(f"weights must be one number for each row, but has shape {weights.shape}")
    weights = weights.reshape(-1)
    if weights.min() < 0:
        raise ValueError(f"weights cannot be negative, but row {weights.argmin()} has {weights.min():g}")
    return weights


def check_offset(argument: str, values: Any, n_responses: int, finite: bool = True) -> Floats:
    """Return an offset as (rows, responses)."""
    offset = as_floats(argument, values, finite=finite)
    offset = offset.reshape(offset.shape[0], -1)
    if offset.shape[1] != n_responses:
        wanted = (
            "one column" if n_responses == 1 else f"a column for each of {n_responses} classes or responses"
        )
        raise ValueError(f"{argument} must have {wanted}, but has {offset.shape[1]}")
    return offset


def total_offset(given: Floats | None, terms: Floats | None, n_responses: int) -> Floats | None:
    """Add a formula's offset terms to the offset given beside it."""
    if terms is None:
        return given
    terms = check_offset("the formula's offset", terms, n_responses)
    return terms if given is None else given + terms


def formula_response(values: Any, kind: str, family: Family) -> Any:
    """Return a formula's left side as the matrix interface would take it."""
    if kind == "surv":
        if family.name != "cox":
            raise ValueError(f'a Surv() response needs family="cox", not {family.name}')
        table = as_floats("the response", values).copy()
        if set(np.unique(table[:, -1])) in ({1, 2}, {2}):  # Surv's other coding: 1 is censored
            table[:, -1] -= 1
        return table
    if kind == "cbind" and isinstance(family, Binomial):
        return values.iloc[:, ::-1]  # as in R's glm, the successes come first
    return values


def encode_weighted(
    family: Family, y: Any, weights: Any, strata: Indices | None = None, labels: Array | None = None
) -> tuple[Response, Floats]:
    """Return the coded response, and weights that include any numbers of trials."""
    response = family.encode(y, labels)
    checked = check_weights(weights, response.y.shape[0])
    if response.trials is not None:
        checked = checked * response.trials
    if (weights is not None or response.trials is not None) and not 0 < checked.sum() < np.inf:
        raise ValueError(
            f"the weights (times any counts) must have a positive, finite sum, not {checked.sum():g}"
        )
    if strata is not None:
        response.y[:, STRATUM] = strata
    return response, checked
