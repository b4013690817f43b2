"""Coefficients at any penalty: interpolated along the path, and blended with the relaxed fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.sparse import csc_array, hstack

from hglm._design.base import rows_in_use
from hglm._path.assemble import compressed

if TYPE_CHECKING:
    from hglm._design import Design
    from hglm._path.problem import Path
    from hglm._typing import Floats, Indices


def dense_step(block: csc_array, step: int) -> Floats:
    """Return one model's coefficients."""
    values, own = np.zeros(block.shape[0]), slice(*block.indptr[step : step + 2])
    values[block.indices[own]] = block.data[own]
    return values


class Interpolation:
    """Linear in lambda between a path's steps, and flat beyond its ends."""

    def __init__(self, lambdas: Floats, s: Floats) -> None:
        s = np.maximum(np.minimum(s, lambdas[0]), lambdas[-1])
        self._below = np.searchsorted(-lambdas, -s)
        self._above = np.maximum(self._below - 1, 0)
        floor = lambdas[self._below]
        width = lambdas[self._above] - floor
        self._share_above = np.divide(s - floor, width, out=np.zeros(s.size), where=width > 0)

    def __call__(self, values: Floats) -> Floats:
        """Interpolate along the last axis."""
        below = values[..., self._below]
        return below + self._share_above * (values[..., self._above] - below)

    def sparse(self, block: csc_array) -> csc_array:
        """Interpolate between columns, densely on the rows in use; a sparse product is slower."""
        used, steps = rows_in_use(block), block.shape[1]
        place = np.empty(block.shape[0], dtype=np.intp)
        place[used] = np.arange(used.size)
        dense = np.zeros((steps, used.size))
        dense[np.arange(steps).repeat(np.diff(block.indptr)), place[block.indices]] = block.data
        return compressed(self(dense.T).T, used, block.shape[0])


class Coefficients(NamedTuple):
    """m models of K linear predictors each."""

    a0: Floats  # (K, m)
    beta: list[csc_array]  # K matrices of p x m

    @classmethod
    def of(cls, path: Path, gamma: float = 1.0) -> Coefficients:
        """Return every step, with a share `gamma` of the penalised fit and the rest of the relaxed one."""
        if gamma == 1:
            return cls(path.a0, list(path.beta))
        assert path.relaxed is not None
        pairs = zip(path.beta, path.relaxed.beta, strict=True)
        beta = [gamma * penalised + (1 - gamma) * relaxed for penalised, relaxed in pairs]
        return cls(gamma * path.a0 + (1 - gamma) * path.relaxed.a0, beta)

    def at(self, lambdas: Floats, s: Floats) -> Coefficients:
        """Interpolate these models, which stand at `lambdas`, to `s`."""
        if np.array_equal(lambdas, s):
            return self
        interpolate = Interpolation(lambdas, s)
        return Coefficients(interpolate(self.a0), [interpolate.sparse(block) for block in self.beta])

    def take(self, steps: Indices) -> Coefficients:
        """Return the models at some positions."""
        return Coefficients(self.a0[:, steps], [block[:, steps] for block in self.beta])

    def linear_predictor(self, design: Design, offset: Floats | None, rows: Indices | None = None) -> Floats:
        """Return eta as (rows, K, m), reading X once."""
        eta = design.multiply(self.side_by_side(), rows).reshape(-1, *self.a0.shape)
        eta += self.a0
        if offset is not None:
            eta += (offset if rows is None else offset[rows])[:, :, None]
        return eta

    def side_by_side(self) -> csc_array:
        """Return the p x Km matrix of every response's models."""
        return self.beta[0] if len(self.beta) == 1 else csc_array(hstack(self.beta, format="csc"))
