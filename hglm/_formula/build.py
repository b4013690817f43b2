"""From a formula and a frame to the design, the response and the rows that are kept."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hglm._formula.expression import Expression
from hglm._formula.materialiser import Materialiser
from hglm._formula.outcomes import ResponseKind, columns_of, complete_rows, label_of
from hglm._formula.parser import ParsedFormula, parse_formula
from hglm._formula.partitions import Partitions, header, with_lazy_values
from hglm._formula.predictors import Reading, Survey
from hglm._formula.spec import ModelSpec
from hglm._formula.terms import fully_coded
from hglm._formula.translation import Scope
from hglm._formula.values import agrees_in_pieces
from hglm._frames.columns import column_floats, content_of, is_missing, long_integers
from hglm._frames.frames import as_vector, check_index, check_length, is_dask_frame
from hglm._frames.messages import did_you_mean, listing
from hglm._frames.table import Table
from hglm._typing import Array, Floats, Mask
from hglm._warnings import warn

_SAVED_INDEX = "Unnamed: 0"  # what read_csv calls the row labels that to_csv wrote


@dataclass
class ModelFrame:
    """A formula's values on the complete rows of a frame, which `kept` marks."""

    X: Any  # an array, lazy or not, or ColumnBlocks
    lazy_columns: Any  # of a Dask frame: X written out, for a user's function
    spec: ModelSpec
    response: pd.Series | pd.DataFrame
    response_kind: ResponseKind
    offset: Floats | None
    strata: Array | None
    extras: dict[str, Array]
    intercept: bool
    kept: Mask


def build_model(
    formula: str,
    data: Any,
    *,
    contrasts: str = "treatment",
    na_action: str = "omit",
    extras: Mapping[str, Any],
    context: Mapping[str, Any],
) -> ModelFrame:
    """Evaluate a formula on a pandas, Polars or Dask frame, or a dict of columns.

    `extras` maps arguments such as "weights" to a column's name or to values, which lose the same
    rows as X does. `context` is the caller's namespace.
    """
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as 'y ~ .', not {type(formula).__name__}.")
    _check_choice("contrasts", contrasts, ("treatment", "full"))
    _check_choice("na_action", na_action, ("omit", "raise"))
    extras = {argument: value for argument, value in extras.items() if value is not None}
    if is_dask_frame(data):
        data, extras = with_lazy_values(data, extras)
    return _build(formula, data, contrasts, na_action, extras, context, empty=[])


def _build(
    formula: str,
    data: Any,
    contrasts: str,
    na_action: str,
    extras: Mapping[str, Any],
    context: Mapping[str, Any],
    empty: list[str],
) -> ModelFrame:
    """Build the model, with the `empty` columns left out of the dot."""
    is_lazy = is_dask_frame(data)
    table = header(data) if is_lazy else Table(data)
    named = _named_extras(extras, table)
    scope = Scope(table.positions, None if is_lazy else table.n_rows, context)
    parsed = parse_formula(formula, scope, [*named.values(), *empty], table.n_rows)
    outcomes, sources = parsed.outcomes, parsed.sources
    for name, values in scope.vectors.items():
        check_index(values, table.index, repr(name))
        table = table.with_column(name, values)
    in_block = _plain_numbers(parsed, table, logicals_too=contrasts == "treatment" and parsed.intercept)
    if is_lazy:
        beside = columns_of([*outcomes.responses, *outcomes.offsets, *outcomes.strata, *named.values()])
        partitions = Partitions(data, columns_of(sources), beside)
        table = partitions.table
    if table.n_rows == 0:
        raise ValueError("The data has no rows.")

    lacking: dict[str, Mask] = {}
    response = outcomes.read_response(table, lacking)
    offset, strata = (
        outcomes.read_offset(table, lacking),
        outcomes.read_strata(table, lacking),
    )
    extra_values = {
        argument: _read_extra(argument, value, named.get(argument), table, lacking)
        for argument, value in extras.items()
    }
    usable = complete_rows(lacking, table.n_rows)
    if is_lazy:
        survey = partitions.survey(sources, in_block, usable)
    else:
        reading = Reading(table, sources, in_block, usable)
        survey = reading.survey()
        _note_which_are_row_wise(reading, table)
    labels = [label_of(sources[variable]) for variable in survey.empty_variables()]
    found = [name for name in labels if name in parsed.through_dot]
    if 0 < len(found) < len(sources):
        warn(f"Every value of {listing(found)} is missing or blank, so '.' leaves it out.")
        return _build(formula, data, contrasts, na_action, extras, context, empty + found)
    kept = survey.complete
    _check_missing(parsed, survey, lacking, na_action)

    codings, suffixes = survey.learn(sources, parsed.through_dot, every_level=contrasts == "full")
    # Fused columns are the same in every model, as a spline's are.
    factors = {variable for variable, coding in codings.items() if coding.scheme != "fused"}
    full = fully_coded(parsed.terms, factors, parsed.intercept)
    materialiser = Materialiser(sources, parsed.terms, codings, suffixes, full)
    if not materialiser.feature_names:
        raise ValueError("The formula has no predictors that vary.")
    if _SAVED_INDEX in parsed.through_dot:
        warn(f"The predictor {_SAVED_INDEX!r} looks like saved row numbers. Read the file with index_col=0.")
    return ModelFrame(
        X=partitions.design(materialiser, kept) if is_lazy else materialiser.matrix(reading),
        lazy_columns=partitions.dense(materialiser, kept) if is_lazy else None,
        spec=ModelSpec(formula, materialiser, outcomes),
        response=response if kept.all() else response.iloc[kept],
        response_kind=outcomes.response_kind,
        offset=None if offset is None else offset[kept],
        strata=None if strata is None else strata[kept],
        extras={argument: values[kept] for argument, values in extra_values.items()},
        intercept=parsed.intercept,
        kept=kept,
    )


def _check_choice(argument: str, value: Any, choices: tuple[str, str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{argument} must be {choices[0]!r} or {choices[1]!r}, not {value!r}.")


def _named_extras(extras: Mapping[str, Any], table: Table) -> dict[str, str]:
    """Return the column that each argument names, for those that name one."""
    named = {
        argument: str(value)
        for argument, value in extras.items()
        if isinstance(value, str | numbers.Integral)
    }
    for argument, name in named.items():
        if name not in table.positions:
            hint = did_you_mean(name, table.names)
            raise ValueError(f"{argument}={extras[argument]!r} is not a column of the data.{hint}")
    return named


def _read_extra(
    argument: str, given: Any, column: str | None, table: Table, lacking: dict[str, Mask]
) -> Array:
    values = as_vector(given) if column is None else table.column(column)
    if values.ndim not in (1, 2):
        raise TypeError(f"{argument} must be a column's name or have a value for each row, not {given!r}.")
    check_length(values, table.n_rows, argument)
    if column is None:
        check_index(values, table.index, argument)
    if values.ndim == 2:
        lacking[argument] = pd.DataFrame(values).isna().any(axis=1).to_numpy()
        return np.asarray(values)
    series = pd.Series(values)
    lacking[argument if column is None else column] = is_missing(series)
    if content_of(series) == "numbers" and (series.dtype.kind not in "iu" or series.hasnans):
        integers = long_integers(series)  # the rows that lack one are dropped
        return column_floats(series) if integers is None else integers.fillna(0).to_numpy(integers.dtype.type)
    return series.to_numpy()


def _plain_numbers(parsed: ParsedFormula, table: Table, *, logicals_too: bool) -> list[int]:
    """Return the variables that can be read as one block. A logical in contrasts is just a 0/1 column."""
    interacting = {variable for term in parsed.terms if len(term) > 1 for variable in term}
    in_block = []
    for variable, source in enumerate(parsed.sources):
        if isinstance(source, str):
            kind = table.kinds[table.positions[source]]
            if kind in "fiu" or (kind == "b" and logicals_too and variable not in interacting):
                in_block.append(variable)
    return in_block


def _note_which_are_row_wise(reading: Reading, table: Table) -> None:
    halves = [0, table.n_rows // 2, table.n_rows]
    for variable, value in reading.values.items():
        source = reading.sources[variable]
        if isinstance(source, Expression) and not source.is_plainly_row_wise():
            source.is_row_wise = agrees_in_pieces(source, table, value, halves)


def _check_missing(parsed: ParsedFormula, survey: Survey, lacking: dict[str, Mask], na_action: str) -> None:
    if survey.complete.all():
        return
    n_rows = len(survey.complete)
    counts = {name: int(missing.sum()) for name, missing in lacking.items() if missing.any()}
    counts |= {
        label_of(parsed.sources[at]): int(survey.n_missing[at]) for at in np.flatnonzero(survey.n_missing)
    }
    if empty := [name for name, count in counts.items() if count == n_rows]:
        raise ValueError(f"Every value of {listing(empty)} is missing. Drop it from the data or the formula.")
    worst = ", ".join(
        f"{name!r} lacks {counts[name]:,}" for name in sorted(counts, key=lambda name: -counts[name])[:5]
    )
    if na_action == "raise":
        raise ValueError(
            f"{n_rows - survey.complete.sum():,} of {n_rows:,} rows have missing values ({worst}). "
            "Fill them in, or drop those rows with na_action='omit'."
        )
    if not survey.complete.any():
        raise ValueError(
            f"All {n_rows:,} rows have missing values ({worst}). Fill in or leave out those columns."
        )
