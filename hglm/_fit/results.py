"""Coefficients and predictions, shaped and labelled for the user."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from hglm._inputs.layout import INTERCEPT

if TYPE_CHECKING:
    from collections.abc import Callable

    from hglm._fit.coefficients import Coefficients
    from hglm._inputs.new_data import NewRows
    from hglm._inputs.recipe import Recipe
    from hglm._typing import Array, Floats, Mask
    from hglm.families.base import Family


class Lambdas(NamedTuple):
    """The values of lambda that the user asked for."""

    s: Floats
    single: bool  # given as one number, so that results have no axis for it

    @property
    def index(self) -> pd.Index:
        return pd.Index(self.s, name="lambda")

    def one_or_list(self, results: list[Any]) -> Any:
        """Return the one result, or the list of one for each value."""
        return results[0] if self.single else results


def response_index(recipe: Recipe) -> pd.Index:
    """Return the classes or responses."""
    return pd.Index(recipe.labels, name="class" if recipe.family.classifies else "response")


def coefficient_table(recipe: Recipe, models: Coefficients, at: Lambdas) -> pd.Series | pd.DataFrame:
    """Return terms by lambda, by class, or by both."""
    terms, values = recipe.layout.feature_names, np.stack([block.toarray() for block in models.beta], axis=1)
    if recipe.family.has_intercept:
        terms, values = [INTERCEPT, *terms], np.concatenate([models.a0[None], values])
    if len(models.beta) == 1:
        if at.single:
            return pd.Series(values[:, 0, 0], index=terms, name=float(at.s[0]))
        return pd.DataFrame(values[:, 0], index=terms, columns=at.index)
    labels = response_index(recipe)
    columns = labels if at.single else pd.MultiIndex.from_product([labels, at.index])
    return pd.DataFrame(values.reshape(len(terms), -1), index=terms, columns=columns)


def nonzero_positions(recipe: Recipe, models: Coefficients, at: Lambdas) -> Any:
    """Return the positions of the active columns; by class, if each class has its own."""

    def positions(block: Any) -> Any:
        spans = zip(block.indptr[:-1], block.indptr[1:], strict=True)
        return at.one_or_list(
            [np.sort(block.indices[a:b][block.data[a:b] != 0]).astype(np.intp) for a, b in spans]
        )

    if len(models.beta) == 1 or recipe.family.grouped:
        return positions(sum(map(abs, models.beta[1:]), abs(models.beta[0])))
    assert recipe.labels is not None
    return dict(zip(recipe.labels.tolist(), map(positions, models.beta), strict=True))


def _on_scale(family: Family, labels: Array | None, kind: str, eta: Floats) -> Array:
    """Take an (n, K, m) linear predictor to the kind of prediction; classes come as (n, 1, m)."""
    if kind != "class":
        return family.mean(eta) if kind == "response" else eta
    assert labels is not None
    classes = labels[family.predicted_class(eta)[:, None]]
    missing = np.isnan(eta).any(axis=1, keepdims=True)
    return np.where(missing, np.nan, classes.astype(object)) if missing.any() else classes


def _from_product(
    product: Floats,
    offset: Floats | None,
    complete: Mask | None,
    a0: Floats,
    on_scale: Callable[[Floats], Array],
    single: bool,
) -> Array:
    """Take some rows' ``X @ beta`` to their predictions, without the axes that have no choice in them."""
    eta = product.reshape(-1, *a0.shape) + a0
    if offset is not None:
        eta += offset[:, :, None]
    if complete is not None:
        eta[~complete] = np.nan
    values = on_scale(eta)
    return values[:, 0 if values.shape[1] == 1 else slice(None), 0 if single else slice(None)]


def _by_chunk(finish: Callable[..., Array], product: Any, rows: NewRows) -> Any:
    """Apply `_from_product` lazily, in one step, since not every kind of Dask array has NumPy's functions."""
    import dask.array as da

    empty = finish(np.zeros((0, product.shape[1])), None, None)
    arguments = [product.rechunk({1: -1}), "ij"]
    for values, axes in ((rows.offset, "ik"), (rows.complete, "i")):
        if isinstance(values, np.ndarray):
            values = da.from_array(values, chunks=(product.chunks[0], *values.shape[1:]))
        arguments += [values, None if values is None else axes]
    new_axes = dict(zip("ab", empty.shape[1:], strict=False))
    return da.blockwise(finish, ("i", *new_axes), *arguments, new_axes=new_axes, concatenate=True, meta=empty)


def predictions(recipe: Recipe, models: Coefficients, at: Lambdas, rows: NewRows, kind: str) -> Any:
    """Return predictions, as lazily as the rows were given."""
    product, labels = rows.design.predict(models.side_by_side()), recipe.labels
    is_lazy = not isinstance(product, np.ndarray)
    if is_lazy and labels is not None:
        labels = labels.astype(object)  # any chunk may turn out to hold a NaN, and all must have one dtype
    on_scale = partial(_on_scale, recipe.family, labels, kind)
    finish = partial(_from_product, a0=models.a0, on_scale=on_scale, single=at.single)
    values = _by_chunk(finish, product, rows) if is_lazy else finish(product, rows.offset, rows.complete)
    if rows.index is None or values.ndim > 2:
        return values
    if values.ndim == 1:
        return pd.Series(values, index=rows.index)
    return pd.DataFrame(values, index=rows.index, columns=recipe.labels if at.single else at.index)
