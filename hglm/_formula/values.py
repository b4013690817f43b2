"""A column, or whatever an expression returned, as either numbers or a factor."""

import inspect
import itertools
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hglm._formula.expression import Expression
from hglm._formula.factor_functions import with_contrasts
from hglm._formula.factors import Factor
from hglm._frames.columns import column_floats, content_of, is_missing, require_numbers, unusable
from hglm._frames.frames import as_pandas
from hglm._frames.table import Table
from hglm._typing import Floats, Mask
from hglm._warnings import warn


@dataclass
class Numbers:
    matrix: Floats  # rows by columns, with NaN for missing
    suffixes: list[str]  # added to the variable's name, one for each column


Value: TypeAlias = Numbers | Factor


def missing_rows(value: Value) -> Mask:
    return value.codes < 0 if isinstance(value, Factor) else np.asarray(np.isnan(value.matrix).any(axis=1))


def read_column(name: str, values: pd.Series) -> Value:
    content = content_of(values)
    if content == "numbers":
        return Numbers(column_floats(values)[:, None], [""])
    if content == "logicals":
        return Factor(np.nan_to_num(column_floats(values), nan=-1).astype(np.intp), [False, True], "logical")
    if content in ("dates", "other"):
        raise unusable(name, values)
    factor = Factor.of(values)
    if content == "text":
        factor.origin = "text"
    return factor


def evaluate(expression: Expression, table: Table) -> pd.Series | Value:
    """Evaluate an expression to one entry a row; a single column is left in its own dtype."""
    value = expression.evaluate(table)
    metadata = getattr(value, "__formulaic_metadata__", None)
    if metadata is not None:
        value = value.__wrapped__
    value = value.toarray() if sp.issparse(value) else as_pandas(value)
    if isinstance(value, pd.Series | pd.DataFrame) and value.index.sort_values().equals(
        pd.RangeIndex(len(value))
    ):
        value = value.sort_index()  # the inputs are indexed by row number, and a function may reorder them
    if isinstance(value, dict | pd.DataFrame):
        names, columns = zip(*((name, pd.Series(column)) for name, column in value.items()), strict=True)
        numbers = [
            require_numbers(f"{expression.text}[{name}]", column, "")
            for name, column in zip(names, columns, strict=True)
        ]
        value = _named_numbers(np.column_stack(numbers), names)
    elif not isinstance(value, Factor) and np.ndim(value) == 2:
        matrix = np.asarray(value, dtype=np.float64)
        value = _named_numbers(
            matrix, getattr(metadata, "column_names", None) or range(1, matrix.shape[1] + 1)
        )
    elif not isinstance(value, Factor) and np.ndim(value) == 1:
        value = pd.Series(value).reset_index(drop=True)
        if metadata is not None and metadata.kind.value == "categorical":
            value = _formulaic_factor(expression.text, value, metadata)
    elif not isinstance(value, Factor):
        raise ValueError(f"{expression.text} must give a value for each row, but gives {value!r}.")
    length = len(value.matrix if isinstance(value, Numbers) else value)
    if length != table.n_rows:
        raise ValueError(f"{expression.text} gives {length:,} values for {table.n_rows:,} rows.")
    return value


def _formulaic_factor(text: str, values: pd.Series, metadata: Any) -> Factor:
    """Return what formulaic's own C() or hashed() made. Their arguments survive only in the encoder."""
    if metadata.encoder is None:
        return Factor.of(values)
    is_formulaics = getattr(metadata.encoder, "__module__", "").startswith("formulaic.")
    given = inspect.getclosurevars(metadata.encoder).nonlocals if is_formulaics else {}
    if not {"contrasts", "levels"} <= given.keys():
        raise ValueError(f"{text} has an encoder of its own, which hglm cannot run. Return its columns.")
    levels = range(given["levels"]) if isinstance(given["levels"], int) else given["levels"]
    return with_contrasts(values, given["contrasts"], levels=levels, spans_intercept=metadata.spans_intercept)


def _named_numbers(matrix: Floats, names: Any) -> Numbers:
    return Numbers(matrix, [""] if matrix.shape[1] == 1 else [f"[{name}]" for name in names])


def read_expression(expression: Expression, table: Table) -> Value:
    value = evaluate(expression, table)
    return read_column(expression.text, value) if isinstance(value, pd.Series) else value


def warn_if_undefined(expression: Expression, table: Table, missing: Mask) -> None:
    """Report rows that an expression lost although its inputs were there, as log(-1) does."""
    if not missing.any() or expression.calls("lag"):
        return
    for name in expression.columns:
        missing = missing & ~is_missing(table.column(name))
    if missing.any():
        warn(f"{expression.text} is undefined on {missing.sum():,} rows, which count as incomplete.")


def agrees_in_pieces(expression: Expression, table: Table, whole: Value, edges: list[int]) -> bool:
    """Tell whether a fitted expression gives the same rows when it sees only some at a time."""
    inputs = pd.DataFrame({name: table.column(name) for name in expression.columns})
    for start, stop in itertools.pairwise(sorted(set(edges))):
        try:
            piece = read_expression(expression, Table(inputs.iloc[start:stop]))
        except ValueError:
            return False
        if isinstance(whole, Factor) and isinstance(piece, Factor):
            same = np.array_equal(piece.labels(), whole.labels()[start:stop])
        elif isinstance(whole, Numbers) and isinstance(piece, Numbers):
            rows = whole.matrix[start:stop]
            same = rows.shape == piece.matrix.shape and np.allclose(rows, piece.matrix, 1e-9, 1e-14, True)
        else:
            same = bool(missing_rows(piece).all() and missing_rows(whole)[start:stop].all())
        if not same:
            return False
    return True
