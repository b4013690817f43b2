"""Survival curves from a Cox fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hglm.families._hazard import BaselineHazard
from hglm.families.cox import STOP, STRATUM, Cox

if TYPE_CHECKING:
    from hglm._fit.coefficients import Coefficients
    from hglm._inputs.new_data import NewRows
    from hglm._path.problem import Problem
    from hglm._typing import Array, Indices


def survival_curves(
    problem: Problem, models: Coefficients, levels: Array | None, rows: NewRows | None, strata: Indices | None
) -> list[pd.DataFrame]:
    """Return a frame of times by rows for each model; without rows, the average row in each stratum."""
    family, counted = problem.family, problem.weights > 0
    assert isinstance(family, Cox)
    y, weights = problem.y[counted], problem.weights[counted]
    eta = models.linear_predictor(problem.design, problem.offset)[counted, 0]
    if rows is None:
        columns = pd.Index(["survival"] if levels is None else levels)
        strata = np.arange(columns.size)
        new_eta = np.tile(weights @ eta / weights.sum(), (columns.size, 1))
    else:
        new_eta = models.linear_predictor(rows.design, rows.offset)[:, 0]
        if rows.complete is not None:
            new_eta[~np.asarray(rows.complete)] = np.nan
        columns = pd.RangeIndex(new_eta.shape[0]) if rows.index is None else rows.index
        strata = np.zeros(columns.size, dtype=np.intp) if strata is None else strata

    times = np.unique(y[:, STOP])
    curves = np.full((eta.shape[1], times.size, columns.size), np.nan)
    for stratum in np.unique(strata[strata >= 0]):
        own, wanted = np.flatnonzero(y[:, STRATUM] == stratum), strata == stratum
        baseline = BaselineHazard(y[own], weights[own], family.ties == "efron")
        for step, curve in enumerate(curves):
            log_hazard = baseline.log_cumulative(eta[own, step], times)[:, None] + new_eta[wanted, step]
            with np.errstate(over="ignore"):  # an infinite hazard is a survival of 0
                curve[:, wanted] = np.exp(-np.exp(log_hazard))
    return [pd.DataFrame(curve, index=pd.Index(times, name="time"), columns=columns) for curve in curves]
