"""Fits at lambda = 0: the end of a given grid, and the refits of a relaxed path."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hglm._path.prepare import NO_COLUMNS
from hglm._path.rotation import orthogonalise, span_rows
from hglm._path.scaled import FIXED_AT_ZERO, Context, Packed, Scaled, Steps, join

if TYPE_CHECKING:
    from hglm._typing import Indices

LOOSEST_TOL = 1e-9  # users compare lambda = 0 with least squares or glm, to many digits
SPARE_ROWS = 3  # a refit needs this many more rows than predictors, as in glmnet


def without_penalty(scaled: Scaled, columns: Indices, context: Context) -> Packed:
    packed = Packed(scaled, columns, context)
    packed.table[:, :, :2] = 0
    return packed


def fit_every_column(scaled: Scaled, null: Steps, last: Steps, context: Context) -> Steps:
    columns = np.flatnonzero(scaled.usable)
    is_unique = len(columns) < scaled.observations
    rotation = orthogonalise(scaled, columns, context) or span_rows(scaled, context)
    if rotation is not None:
        scaled, columns = rotation.scaled, np.arange(rotation.scaled.design.shape[1])
        last = null._replace(columns=NO_COLUMNS, coefficients=null.coefficients[:, :0])
    packed = without_penalty(scaled, columns, context)
    packed.start(last)
    steps = packed.solve_at_zero(
        min(context.settings.tol, LOOSEST_TOL) if is_unique else context.settings.tol
    )
    return steps if rotation is None else rotation.restore(steps)


def relax(scaled: Scaled, path: Steps, context: Context) -> Steps:
    """Refit each step's predictors without the penalty. A step with too many, or whose refit fails to
    converge, keeps its penalised solution.
    """
    columns = path.columns
    packed = without_penalty(scaled, columns, replace(context, meter=context.meter.unlimited()))
    places = packed.places[columns]
    free = packed.table[places]
    most = scaled.observations - SPARE_ROWS
    refits: dict[bytes, Steps] = {}
    relaxed, last = [], None
    for step, coefficients in enumerate(path.coefficients):
        is_active = coefficients.any(axis=1)
        penalised = Steps(
            path.records[step : step + 1], columns, path.intercepts[step, None], path.coefficients[step, None]
        )
        key = is_active.tobytes()
        if key not in refits and np.count_nonzero(is_active) <= most:
            packed.table[places] = np.where(is_active[:, None, None], free, FIXED_AT_ZERO)
            # The last refit is nearer, unless the classes separated and it has run far out.
            start = penalised
            if last is not None and last.records["explained"][0] < 0.999:
                start = Steps(last.records, columns, last.intercepts, last.on(columns) * is_active[:, None])
            packed.start(start)
            last = packed.solve_at_zero(context.settings.tol)
            if not last.records["stop"][0]:
                refits[key] = last
        relaxed.append(refits.get(key, penalised))
    steps = join(relaxed)
    steps.records["lambda"] = path.records["lambda"]
    return steps
