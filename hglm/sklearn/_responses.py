"""The two kinds of response: numbers and classes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from hglm._checks import choice, number
from hglm.families import Binomial, GLMFamily, NegativeBinomial, Poisson, Tweedie
from hglm.families._registry import BUILT_IN
from hglm.families.multinomial import Multinomial
from hglm.sklearn._base import DEFAULTS, Estimator

if TYPE_CHECKING:
    from hglm._typing import Array, Floats, Indices


@dataclass(kw_only=True, repr=False, eq=False)
class Regressor(RegressorMixin, Estimator):
    family: str | GLMFamily = DEFAULTS["family"]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        family = self.family
        if isinstance(family, str):
            tags.target_tags.positive_only = family in ("poisson", "gamma")
        else:
            tags.target_tags.positive_only = isinstance(family, Poisson | NegativeBinomial | Tweedie)
        return tags

    def _response(self, y: Array, weights: Floats | None) -> dict[str, Any]:
        family: Any = self.family
        if not isinstance(family, GLMFamily):
            choice("family", family, ("gaussian", "poisson", "gamma"), "an object from hglm.families")
            family = BUILT_IN[family]()
        return {"y": y, "family": family.lenient(), "weights": weights}

    def predict(self, X: Any) -> Floats:
        """Predict the mean response.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            On the scale of the response.
        """
        return self._predict(X, "response")


@dataclass(kw_only=True, repr=False, eq=False)
class Classifier(ClassifierMixin, Estimator):
    class_weight: Any = None
    type_multinomial: str = DEFAULTS["type_multinomial"]
    tol: float = 1e-12  # scikit-learn expects weights and repeated rows to give probabilities equal to 1e-7

    def _response(self, y: Array, weights: Floats | None) -> dict[str, Any]:
        check_classification_targets(y)
        grouped = choice("type_multinomial", self.type_multinomial, ("ungrouped", "grouped")) == "grouped"
        self.classes_, codes = np.unique(y, return_inverse=True)
        if self.classes_.size < 2:
            raise ValueError(f"y has only one class ({self.classes_.tolist()[0]!r}); a classifier needs two")
        if self.class_weight is not None:
            weights = np.ones(y.size) if weights is None else weights
            weights = weights * self._class_weights(y, codes, weights)[codes]
        if self.classes_.size == 2:  # one coefficient for each predictor is its own group
            labels = pd.Categorical.from_codes(codes, self.classes_)
            return {"y": labels, "family": Binomial().lenient(), "weights": weights}
        # As counts, since hglm takes a label that occurs once for a mistake and scikit-learn does not.
        counts = pd.DataFrame(np.eye(self.classes_.size)[codes], columns=self.classes_)
        return {"y": counts, "family": Multinomial(grouped).lenient(), "weights": weights}

    def _class_weights(self, y: Array, codes: Indices, weights: Floats) -> Floats:
        if isinstance(self.class_weight, Mapping):
            given = {k: number(f"class_weight[{k!r}]", v, least=0) for k, v in self.class_weight.items()}
            return compute_class_weight(given, classes=self.classes_, y=y)
        choice("class_weight", self.class_weight, ("balanced",), "a dict by class")
        totals = np.bincount(codes, weights)
        return np.divide(totals.mean(), totals, out=np.zeros_like(totals), where=totals > 0)

    def decision_function(self, X: Any) -> Floats:
        """Return the linear predictor.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            With two classes, the log odds of the second.
        """
        return self._predict(X, "link")

    def predict_proba(self, X: Any) -> Floats:
        """Predict each class's probability.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``.
        """
        shares = self._predict(X, "response")
        return shares if shares.ndim == 2 else np.column_stack([1 - shares, shares])

    def predict(self, X: Any) -> Array:
        """Predict the likeliest class.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            Values of ``classes_``.
        """
        eta = self.decision_function(X)
        return self.classes_[eta.argmax(axis=1) if eta.ndim == 2 else (eta > 0).astype(np.intp)]
