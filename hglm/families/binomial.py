"""Two classes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import logit, xlogy

from hglm._checks import as_floats, is_numeric
from hglm._core.loss.glm import BinomialLoss
from hglm.families._binomial_terms import outcome_terms
from hglm.families._classes import Classes, class_codes, is_table, proportions
from hglm.families._deviance import divergence
from hglm.families._ranking import area_under_curve
from hglm.families.base import Response
from hglm.families.glm import SMALLEST_MEAN, GLMFamily, RowTerms

if TYPE_CHECKING:
    from hglm._core.loss.base import Loss
    from hglm._typing import Array, Floats, Indices
    from hglm.families.links import Link


def _saturated(y: Floats) -> Floats:
    return xlogy(y, y) + xlogy(1 - y, 1 - y)


class Binomial(Classes, GLMFamily):
    """The binomial distribution; with its default link, the same as ``family="binomial"``.

    The response is 0/1, boolean, two labels (the later one is the event), proportions with
    weights, or two columns of counts (the second is the event).

    Parameters
    ----------
    link : {"logit", "probit", "cloglog", "cauchit", "log"} or Link, default "logit"
        The link function.
    """

    name = "binomial"
    link: str | Link = "logit"
    _named_links = ("logit", "probit", "cloglog", "cauchit", "log")
    measures = ("deviance", "class", "auc", "mse", "mae")
    deviance_label = "Binomial deviance"

    def variance(self, mu: Floats) -> Floats:
        return mu * (1 - mu)

    def deviance(self, y: Floats, mu: Floats) -> Floats:
        excess = np.where((mu >= 0) & (mu <= 1), y - mu, np.nan)
        return 2 * (divergence(y, mu, excess) + divergence(1 - y, 1 - mu, -excess))

    def _convex_terms(self, y: Floats) -> RowTerms | None:
        return outcome_terms(y, str(self.link)) if self.link in ("probit", "cloglog", "log") else None

    def _general_terms(self, y: Floats) -> RowTerms:
        return outcome_terms(y, "cauchit") if self.link == "cauchit" else super()._general_terms(y)

    def loss(self, y: Floats, weights: Floats) -> Loss:
        return BinomialLoss(y, weights) if self.link == "logit" else super().loss(y, weights)

    def _null_mean(self, mean: Floats) -> Floats:
        return np.clip(mean, SMALLEST_MEAN, 1 - SMALLEST_MEAN)

    def encode(self, values: Any, labels: Array | None = None) -> Response:
        if is_table(values):
            shares, labels, trials = proportions(values, labels)
            if shares.shape[1] != 2:
                raise ValueError(
                    f'a binomial response has 1 or 2 columns, not {shares.shape[1]}; use family="multinomial"'
                )
            return Response(np.ascontiguousarray(shares[:, 1:]), labels, trials)
        if is_numeric(values):
            y = as_floats("the response", values).reshape(-1, 1)
            # With fitted classes such as 1 and 2, a new 1 is a label and not a proportion.
            numbered_otherwise = labels is not None and is_numeric(labels) and labels.tolist() != [0, 1]
            if y.min() >= 0 and y.max() <= 1 and not numbered_otherwise:
                return Response(y, np.array([0, 1]) if labels is None else labels)
        codes, labels = class_codes(values, labels)
        if labels.size > 2:
            shown = ", ".join(map(repr, labels[:5].tolist())) + ", ..." * (labels.size > 5)
            raise ValueError(
                f"a binomial response has two classes, or proportions from 0 to 1, but this one has "
                f'{labels.size} values ({shown}); for more classes use family="multinomial"'
            )
        return Response(codes.astype(float).reshape(-1, 1), labels)

    def check_informative(self, response: Response, weights: Floats, offset: Floats | None) -> None:
        assert response.labels is not None
        y = response.y[weights > 0, 0]
        if y.min() == y.max() and y[0] in (0, 1) and not self._is_lenient:
            only = response.labels.tolist()[int(y[0])]
            raise ValueError(f"the response has only one class ({only!r}); a binomial fit needs two")
        super().check_informative(response, weights, offset)

    def fold_strata(self, y: Floats) -> Indices:
        return (y[:, 0] > 0).astype(np.intp) + (y[:, 0] == 1)

    def heading(self, labels: Array | None) -> str:
        assert labels is not None
        other, event = labels.tolist()
        return f"{super().heading(labels)}, modelling the probability of {event!r} (against {other!r})"

    def predicted_class(self, eta: Floats) -> Indices:
        return (eta[:, 0] > 0 if self.link == "logit" else self.mean(eta[:, 0]) > 0.5).astype(np.intp)

    def row_deviance(self, y: Floats, eta: Floats) -> Floats:
        floor = self._floor(y)
        if self.link != "logit":
            return self.deviance(y, self.mean(eta[:, 0]).clip(floor, 1 - floor))
        bound = -logit(floor)
        bounded = eta[:, 0].clip(-bound, bound)
        deviance = np.exp(bounded)  # in place from here on: these arrays are large
        deviance += 1
        np.log(deviance, out=deviance)
        bounded *= y
        deviance -= bounded
        deviance += _saturated(y)
        deviance *= 2
        return deviance

    def row_errors(self, measure: str, y: Floats, eta: Floats) -> Floats:
        if measure == "class":
            return np.where(self.predicted_class(eta), 1 - y, y)
        errors = super().row_errors(measure, y, eta)
        return errors if measure == "deviance" else 2 * errors  # glmnet adds up both classes

    def score(self, measure: str, y: Floats, eta: Floats, weights: Floats) -> Floats:
        if measure == "auc":
            return area_under_curve(eta[:, 0], weights * y[:, 0], weights * (1 - y[:, 0]))
        return super().score(measure, y, eta, weights)
