"""The table of the coefficients that one model keeps."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hglm._fit.coefficients import dense_step
from hglm._fit.results import response_index
from hglm.families.cox import Cox

if TYPE_CHECKING:
    from scipy.sparse import csc_array

    from hglm._fit.coefficients import Coefficients
    from hglm._inputs.recipe import Recipe
    from hglm._path.problem import Path
    from hglm._typing import Floats
    from hglm.families.base import Family


def _multiplies(family: Family) -> bool:
    """Whether exp(coef) is a ratio of means, odds or hazards."""
    link = getattr(family, "link", None)
    return isinstance(family, Cox) or getattr(link, "name", link) in ("log", "logit")


def _entry_lambdas(block: csc_array, lambdas: Floats) -> Floats:
    """Return the largest of the path's lambdas at which each column is active."""
    entered = np.zeros(block.shape[0])
    active = block.data != 0
    np.maximum.at(entered, block.indices[active], lambdas.repeat(np.diff(block.indptr))[active])
    return entered


def selected_tables(recipe: Recipe, path: Path, models: Coefficients) -> list[pd.DataFrame]:
    """Return a table for each model, with its rows in the order of the columns."""
    assert path.column_sd is not None
    names = np.array(recipe.layout.feature_names, dtype=object)
    terms = names.copy()
    for term, positions in recipe.layout.terms.items():
        terms[list(positions)] = term
    entered = np.array([_entry_lambdas(block, path.lambdas) for block in path.beta])
    tables = []
    for model in range(models.a0.shape[1]):
        beta = np.array([dense_step(block, model) for block in models.beta])
        responses, columns = np.nonzero(beta)
        coef = beta[responses, columns]
        table = {"term": terms[columns], "coef": coef, "standardized": coef * path.column_sd[columns]}
        if _multiplies(recipe.family):
            with np.errstate(over="ignore"):
                table["exp(coef)"] = np.exp(coef)
        table["entered"] = entered[responses, columns]
        index = pd.Index(names[columns])
        if len(beta) > 1:
            index = pd.MultiIndex.from_arrays([response_index(recipe)[responses], index])
        tables.append(pd.DataFrame(table, index=index))
    return tables
