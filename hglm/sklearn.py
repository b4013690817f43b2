"""scikit-learn estimators: thin wrappers of `hglm.hglm` and `hglm.cv.hglm`.

They keep hglm's names for the penalty: ``s`` is its strength (lambda), and ``alpha`` is the lasso's
share of it, which scikit-learn calls ``l1_ratio``.
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data

from hglm import cv_hglm, hglm
from hglm._checks import choice, number
from hglm.families import GLMFamily

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from hglm._typing import Array, Floats, Indices

__all__ = ["HGLMClassifier", "HGLMClassifierCV", "HGLMRegressor", "HGLMRegressorCV"]

_MATRIX: dict[str, Any] = {"accept_sparse": ("csc", "csr"), "dtype": "numeric"}


# A dataclass writes the __init__ that scikit-learn asks for: one that only stores its arguments.
@dataclass(kw_only=True, repr=False, eq=False)
class _Estimator(BaseEstimator):
    """What all four share. Each adds one way to read the response, and one to set the penalty."""

    alpha: Any = 1.0
    standardize: bool = True
    intercept: bool = True
    penalty_factor: Any = 1.0
    lower_limits: Any = -np.inf
    upper_limits: Any = np.inf
    exclude: Any = None
    tol: float = 1e-4
    maxit: int = 100_000
    n_jobs: int | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _response(self, y: Array) -> dict[str, Any]:
        """Return hglm's arguments for the response and its family."""
        raise NotImplementedError

    def _arguments(self, X: Any, y: Any, sample_weight: Any) -> dict[str, Any]:
        """Return what `hglm` and ``cv.hglm`` both take."""
        X, y = validate_data(self, X, y, ensure_min_samples=2, y_numeric=not is_classifier(self), **_MATRIX)
        if hasattr(self, "feature_names_in_") and not issparse(X):  # so that options can go by name
            X = pd.DataFrame(X, columns=self.feature_names_in_, copy=False)
        weights = None if sample_weight is None else np.asarray(sample_weight)
        if weights is not None and not weights.any():
            raise ValueError("sample_weight is zero in every row, so there is nothing to fit")
        options = {name: getattr(self, name) for name in _Estimator.__dataclass_fields__}
        return {"x": X, "weights": weights, **self._response(y), **options}

    def _keep(self, fit: Any, s: float) -> Self:
        self.fit_, self.s_ = fit, s
        table = fit.coef(s).to_numpy()
        if is_classifier(self):
            table = table.reshape(len(table), -1)
        self.intercept_, self.coef_ = table[0], table[1:].T
        return self

    def _predict(self, X: Any, kind: str) -> Array:
        check_is_fitted(self)
        return self.fit_.predict(validate_data(self, X, reset=False, **_MATRIX), s=self.s_, type=kind)


@dataclass(kw_only=True, repr=False, eq=False)
class _Regressor(RegressorMixin, _Estimator):
    family: str | GLMFamily = "gaussian"

    def _response(self, y: Array) -> dict[str, Any]:
        if not isinstance(self.family, GLMFamily):
            choice("family", self.family, ("gaussian", "poisson", "gamma"), "an object from hglm.families")
        return {"y": y, "family": self.family}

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
class _Classifier(ClassifierMixin, _Estimator):
    type_multinomial: str = "ungrouped"
    tol: float = 1e-12  # scikit-learn expects weights and repeated rows to give probabilities equal to 1e-7

    def _response(self, y: Array) -> dict[str, Any]:
        check_classification_targets(y)
        choice("type_multinomial", self.type_multinomial, ("ungrouped", "grouped"))
        self.classes_, codes = np.unique(y, return_inverse=True)
        if self.classes_.size <= 2:  # one coefficient for each predictor is its own group
            return {"y": pd.Categorical.from_codes(codes, self.classes_), "family": "binomial"}
        # As counts, since hglm takes a label that occurs once for a mistake and scikit-learn does not.
        counts = pd.DataFrame(np.eye(self.classes_.size)[codes], columns=self.classes_)
        return {"y": counts, "family": "multinomial", "type_multinomial": self.type_multinomial}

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


@dataclass(kw_only=True, repr=False, eq=False)
class _GivenPenalty(_Estimator):
    s: float = 0.01

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Solve at the penalty `s`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The predictors.
        y : array-like of shape (n_samples,)
            The response.
        sample_weight : array-like of shape (n_samples,), optional
            The rows' weights, of which only the ratios matter.

        Returns
        -------
        self
            The fitted estimator.
        """
        s = number("s", self.s, least=0)
        return self._keep(hglm(lambdas=s, **self._arguments(X, y, sample_weight)), s)


@dataclass(kw_only=True, repr=False, eq=False)
class _ChosenPenalty(_Estimator):
    s: str = "lambda.1se"
    lambdas: Any = None
    nlambda: int = 100
    lambda_min_ratio: float | None = None
    cv: Any = 10
    type_measure: Any = "default"
    random_state: Any = 0

    def fit(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> Self:
        """Fit a path, and choose its penalty by cross-validation.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The predictors.
        y : array-like of shape (n_samples,)
            The response.
        sample_weight : array-like of shape (n_samples,), optional
            The rows' weights, in fitting and in scoring.
        groups : array-like of shape (n_samples,), optional
            Labels of rows that stay in one fold; a splitter given as `cv` receives them.

        Returns
        -------
        self
            The fitted estimator.
        """
        rule = choice("s", str(self.s).replace("a_", "a."), ("lambda.1se", "lambda.min"))
        arguments = self._arguments(X, y, sample_weight)
        self.cv_ = cv_hglm(
            lambdas=self.lambdas,
            nlambda=self.nlambda,
            lambda_min_ratio=self.lambda_min_ratio,
            type_measure=self.type_measure,
            **self._folds(arguments["x"], np.asarray(y).ravel(), groups),
            **arguments,
        )
        self.alpha_ = self.cv_.alpha
        return self._keep(self.cv_.fit, self.cv_.lambda_min if rule == "lambda.min" else self.cv_.lambda_1se)

    def _folds(self, X: Any, y: Array, groups: Any) -> dict[str, Any]:
        groups = None if groups is None else np.asarray(groups)
        if not isinstance(self.cv, Integral):
            splitter = check_cv(self.cv, y, classifier=is_classifier(self))
            return {"foldid": _fold_of_row(splitter.split(X, y, groups), y.size)}
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        return {"nfolds": self.cv, "seed": seed, "groups": groups}


def _fold_of_row(splits: Any, n_rows: int) -> Indices:
    folds, times_held_out, trains_on_rest = np.zeros(n_rows, dtype=np.intp), np.zeros(n_rows), True
    for fold, (train, test) in enumerate(splits):
        folds[test] = fold
        times_held_out[test] += 1
        trains_on_rest &= np.array_equal(np.sort(np.r_[train, test]), np.arange(n_rows))
    if not trains_on_rest or (times_held_out != 1).any():
        raise ValueError(
            "cv must hold each row out exactly once and train on all the others, as KFold does; "
            "for other splits, give HGLMRegressor or HGLMClassifier to GridSearchCV"
        )
    return folds


@dataclass(kw_only=True, repr=False, eq=False)
class HGLMRegressor(_Regressor, _GivenPenalty):
    """A lasso or elastic-net regression at one penalty.

    Parameters
    ----------
    s : float, default 0.01
        The strength of the penalty: lambda.
    alpha : float, default 1.0
        The lasso's share of the penalty: 1 is the lasso, and 0 is ridge.
    family : {"gaussian", "poisson", "gamma"} or family object, default "gaussian"
        The response's distribution.
    standardize, intercept, penalty_factor, lower_limits, upper_limits, exclude, tol, maxit, n_jobs
        As for `hglm.hglm`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        On the scale of X.
    intercept_ : float
        0 with ``intercept=False``.
    s_ : float
        The lambda at which it predicts.
    fit_ : Fit
        What `hglm.hglm` returned.
    n_features_in_, feature_names_in_
        As throughout scikit-learn.
    """


@dataclass(kw_only=True, repr=False, eq=False)
class HGLMClassifier(_Classifier, _GivenPenalty):
    """A lasso or elastic-net logistic regression at one penalty; multinomial for over two classes.

    Parameters
    ----------
    s, alpha
        As for `HGLMRegressor`.
    type_multinomial : {"ungrouped", "grouped"}, default "ungrouped"
        Whether a predictor enters for all classes at once. With two classes these are one model.
    tol : float, default 1e-12
        The largest duality gap, as a fraction of the null objective. `hglm.hglm`'s 1e-4 is faster.
    standardize, intercept, penalty_factor, lower_limits, upper_limits, exclude, maxit, n_jobs
        As for `hglm.hglm`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The sorted labels.
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        On the scale of X.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        0 with ``intercept=False``.
    s_, fit_, n_features_in_, feature_names_in_
        As for `HGLMRegressor`.
    """


@dataclass(kw_only=True, repr=False, eq=False)
class HGLMRegressorCV(_Regressor, _ChosenPenalty):
    """A lasso or elastic-net regression whose penalty is chosen by cross-validation.

    Parameters
    ----------
    s : {"lambda.1se", "lambda.min"}, default "lambda.1se"
        Which lambda to predict at.
    alpha : float or list of float, default 1.0
        The lasso's share of the penalty, or several to choose among.
    cv : int, splitter or iterable of splits, default 10
        The number of random folds, at least 3; or splits that hold each row out once.
    random_state : int, RandomState or None, default 0
        Decides the folds where `cv` is a number.
    lambdas, nlambda, lambda_min_ratio, type_measure
        As for `hglm.cv.hglm`.
    family, standardize, intercept, penalty_factor, lower_limits, upper_limits, exclude, tol, maxit, n_jobs
        As for `HGLMRegressor`.

    Attributes
    ----------
    s_, alpha_ : float
        The chosen lambda and alpha.
    cv_ : CVFit
        What `hglm.cv.hglm` returned, with the error curve and its ``plot``.
    coef_, intercept_, fit_, n_features_in_, feature_names_in_
        As for `HGLMRegressor`; ``fit_`` holds the whole path.
    """


@dataclass(kw_only=True, repr=False, eq=False)
class HGLMClassifierCV(_Classifier, _ChosenPenalty):
    """A lasso or elastic-net logistic regression whose penalty is chosen by cross-validation.

    Parameters
    ----------
    s, alpha, cv, random_state, lambdas, nlambda, lambda_min_ratio, type_measure
        As for `HGLMRegressorCV`. Random folds are stratified by class.
    type_multinomial, standardize, intercept, penalty_factor, lower_limits, upper_limits, exclude
        As for `HGLMClassifier`.
    tol, maxit, n_jobs
        Also as for `HGLMClassifier`.

    Attributes
    ----------
    s_, alpha_, cv_, fit_
        As for `HGLMRegressorCV`.
    classes_, coef_, intercept_, n_features_in_, feature_names_in_
        As for `HGLMClassifier`.
    """
