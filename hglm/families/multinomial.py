"""Several classes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import softmax, xlogy

from hglm._core.loss.multinomial import MultinomialLoss
from hglm.families._classes import Classes, class_codes, is_table, proportions
from hglm.families.base import Response
from hglm.families.glm import SMALLEST_MEAN

if TYPE_CHECKING:
    from hglm._core.loss.base import Loss
    from hglm._typing import Array, Floats, Indices


class Multinomial(Classes):
    """One linear predictor for each class, under the softmax."""

    name = "multinomial"
    shift_invariant = True
    measures = ("deviance", "class", "mse", "mae")
    deviance_label = "Multinomial deviance"

    def __init__(self, grouped: bool = False) -> None:
        self.grouped = grouped

    def n_responses(self, y: Floats) -> int:
        return y.shape[1]

    def loss(self, y: Floats, weights: Floats) -> Loss:
        return MultinomialLoss(y, weights)

    def initial_intercept(self, y: Floats, weights: Floats, offset: Floats | None) -> Floats:
        total = weights.sum()
        intercept = np.log(np.maximum(weights @ y / total, SMALLEST_MEAN))
        if offset is not None:
            intercept -= weights @ offset / total
        return intercept - intercept.mean()

    def encode(self, values: Any, labels: Array | None = None) -> Response:
        if is_table(values):
            return proportions(values, labels)
        codes, classes = class_codes(values, labels)
        if labels is None:  # before the table is built: a continuous response would make it n by n
            _refuse_rare(classes, np.bincount(codes, minlength=classes.size))
        y = np.zeros((codes.size, classes.size))
        y[np.arange(codes.size), codes] = 1
        return Response(y, classes)

    def check_informative(self, response: Response, weights: Floats, offset: Floats | None) -> None:
        assert response.labels is not None
        if response.labels.size < 2:
            only = response.labels.tolist()[0]
            raise ValueError(f"the response has only one class ({only!r}); a multinomial fit needs more")
        rows = (response.y[weights > 0] > 0).sum(axis=0)
        if not self._is_lenient:  # one row of a table of counts can stand for many observations
            _refuse_rare(response.labels, rows if response.trials is None else 2 * rows)
        super().check_informative(response, weights, offset)

    def fold_strata(self, y: Floats) -> Indices:
        return y.argmax(axis=1)

    def heading(self, labels: Array | None) -> str:
        assert labels is not None
        kind = f"{self.name} (grouped)" if self.grouped else self.name
        return f"{kind}, with classes {', '.join(map(repr, labels.tolist()))}"

    def mean(self, eta: Floats) -> Floats:
        return softmax(eta, axis=1)

    def predicted_class(self, eta: Floats) -> Indices:
        return eta.argmax(axis=1)

    def row_deviance(self, y: Floats, eta: Floats) -> Floats:
        floor = self._floor(y)
        log_probability = np.log(self.mean(eta).clip(floor, 1 - floor))
        return 2 * (xlogy(y, y).sum(axis=1)[:, None] - np.einsum("nk,nkm->nm", y, log_probability))

    def row_errors(self, measure: str, y: Floats, eta: Floats) -> Floats:
        if measure == "class":
            return 1 - np.take_along_axis(y, self.predicted_class(eta), axis=1)
        return super().row_errors(measure, y, eta)


def _refuse_rare(classes: Array, rows: Array) -> None:
    if rows.min() < 2:
        rarest = int(rows.argmin())
        raise ValueError(
            f"class {classes.tolist()[rarest]!r} has {'only one row' if rows[rarest] else 'no row'} with any "
            "weight; a multinomial fit needs two of each class, so merge it with another or drop it"
        )
