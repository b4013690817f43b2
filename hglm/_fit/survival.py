"""Survival curves from a Cox fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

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
    centre = weights @ eta / weights.sum()  # also keeps exp(eta) in range
    if rows is None:
        columns = pd.Index(["survival"] if levels is None else levels)
        strata = np.arange(columns.size)
        risk = np.ones((columns.size, centre.size))
    else:
        risk = np.exp(models.linear_predictor(rows.design, rows.offset)[:, 0] - centre)
        if rows.complete is not None:
            risk[~np.asarray(rows.complete)] = np.nan
        columns = pd.RangeIndex(risk.shape[0]) if rows.index is None else rows.index
        strata = np.zeros(columns.size, dtype=np.intp) if strata is None else strata

    times = np.unique(y[:, STOP])
    members = {
        stratum: np.flatnonzero(y[:, STRATUM] == stratum) for stratum in np.unique(strata[strata >= 0])
    }
    curves = []
    for step in range(centre.size):
        fitted_risk = np.exp(eta[:, step] - centre[step])
        hazard = np.full((times.size, columns.size), np.nan)
        for stratum, own in members.items():
            baseline = family.cumulative_hazard(y[own], weights[own], fitted_risk[own], times)
            hazard[:, strata == stratum] = np.outer(baseline, risk[strata == stratum, step])
        curves.append(pd.DataFrame(np.exp(-hazard), index=pd.Index(times, name="time"), columns=columns))
    return curves
