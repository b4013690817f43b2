"""Coefficients at any penalty: interpolated along the path, and blended with the relaxed fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array, hstack

if TYPE_CHECKING:
    from hglm._typing import Floats, Indices
    from hglm.design import Design
    from hglm.path.problem import Path


def interpolation(lambdas: Floats, s: Floats) -> csc_array:
    """Return the steps x len(s) matrix that interpolates linearly in lambda, and is flat beyond the ends."""
    last = lambdas.size - 1
    s = np.clip(s, lambdas[last], lambdas[0])
    below = np.minimum(np.searchsorted(-lambdas, -s), last)
    above = np.maximum(below - 1, 0)
    width = lambdas[above] - lambdas[below]
    share_above = np.divide(s - lambdas[below], width, out=np.zeros(s.size), where=width > 0)
    shares = np.column_stack([share_above, 1 - share_above]).ravel()
    steps = np.column_stack([above, below]).ravel()
    return csc_array((shares, steps, np.arange(0, steps.size + 1, 2)), shape=(lambdas.size, s.size))


class Coefficients(NamedTuple):
    """m models of K linear predictors each."""

    a0: Floats  # (K, m)
    beta: list[csc_array]  # K matrices of p x m

    @classmethod
    def of(cls, path: Path, gamma: float = 1.0) -> Coefficients:
        """Return every step, with a share `gamma` of the penalised fit and the rest of the relaxed one."""
        if gamma == 1:
            return cls(path.a0, path.beta)
        assert path.relaxed is not None
        pairs = zip(path.beta, path.relaxed.beta, strict=True)
        beta = [gamma * penalised + (1 - gamma) * relaxed for penalised, relaxed in pairs]
        return cls(gamma * path.a0 + (1 - gamma) * path.relaxed.a0, beta)

    def at(self, lambdas: Floats, s: Floats) -> Coefficients:
        """Interpolate these models, which stand at `lambdas`, to `s`."""
        if np.array_equal(lambdas, s):
            return self
        shares = interpolation(lambdas, s)
        beta = [block @ shares for block in self.beta]
        for block in beta:
            block.sort_indices()
        return Coefficients(self.a0 @ shares.toarray(), beta)

    def take(self, steps: Indices) -> Coefficients:
        """Return the models at some positions."""
        return Coefficients(self.a0[:, steps], [block[:, steps] for block in self.beta])

    def linear_predictor(self, design: Design, offset: Floats | None, rows: Indices | None = None) -> Floats:
        """Return eta as (rows, K, m), reading X once."""
        eta = design.multiply(self._side_by_side(), rows).reshape(-1, *self.a0.shape)
        eta += self.a0
        if offset is not None:
            eta += (offset if rows is None else offset[rows])[:, :, None]
        return eta

    def lazy_linear_predictor(self, design: Design, offset: Floats | None) -> Any:
        """Return eta as (n, K, m), as a Dask array if the design is one."""
        product = design.predict(self._side_by_side())
        m = self.a0.shape[1]
        eta = np.stack([product[:, k * m : (k + 1) * m] for k in range(len(self.beta))], axis=1) + self.a0
        return eta if offset is None else eta + offset[:, :, None]

    def _side_by_side(self) -> csc_array:
        return self.beta[0] if len(self.beta) == 1 else csc_array(hstack(self.beta, format="csc"))
