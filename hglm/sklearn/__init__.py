"""scikit-learn estimators: thin wrappers of `hglm.hglm` and `hglm.cv.hglm`.

They keep hglm's names for the penalty: ``s`` is its strength (lambda), and ``alpha`` is the lasso's
share of it, which scikit-learn calls ``l1_ratio``.
"""

from __future__ import annotations

from dataclasses import dataclass

from hglm.sklearn._lambdas import ChosenLambda, GivenLambda
from hglm.sklearn._responses import Classifier, Regressor

__all__ = ["HGLMClassifier", "HGLMClassifierCV", "HGLMRegressor", "HGLMRegressorCV"]


@dataclass(kw_only=True, repr=False, eq=False)
class HGLMRegressor(Regressor, GivenLambda):
    """A lasso or elastic-net regression at one penalty.

    Parameters
    ----------
    s : float or {"aic", "aicc", "bic", "ebic"}, default 0.01
        The strength of the penalty, lambda; or the criterion that chooses it along a path.
    alpha : float, default 1.0
        The lasso's share of the penalty: 1 is the lasso, and 0 is ridge.
    family : {"gaussian", "poisson", "gamma"} or family object, default "gaussian"
        The response's distribution.
    penalty, concavity, penalty_groups
        As for `hglm.hglm`: MCP or SCAD, or groups of columns that enter together.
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
class HGLMClassifier(Classifier, GivenLambda):
    """A lasso or elastic-net logistic regression at one penalty; multinomial for over two classes.

    Parameters
    ----------
    s, alpha, penalty, concavity, penalty_groups
        As for `HGLMRegressor`.
    class_weight : dict or "balanced", optional
        Multiplies each row's weight by its class's; "balanced" gives the classes equal total weights.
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
class HGLMRegressorCV(Regressor, ChosenLambda):
    """A lasso or elastic-net regression whose penalty is chosen by cross-validation.

    Parameters
    ----------
    s : {"lambda.1se", "lambda.min", "aic", "aicc", "bic", "ebic"}, default "lambda.1se"
        Which lambda to predict at.
    alpha : float or list of float, default 1.0
        The lasso's share of the penalty, or several to choose among.
    cv : int, splitter or iterable of splits, default 10
        The number of random folds, at least 2; or any splits into training and test rows.
    random_state : int, RandomState or None, default 0
        Decides the folds where `cv` is a number.
    lambdas, nlambda, lambda_min_ratio, patience, type_measure
        As for `hglm.cv.hglm`.
    penalty, concavity, penalty_groups
        As for `hglm.hglm`.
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
class HGLMClassifierCV(Classifier, ChosenLambda):
    """A lasso or elastic-net logistic regression whose penalty is chosen by cross-validation.

    Parameters
    ----------
    s, alpha, cv, random_state, lambdas, nlambda, lambda_min_ratio, patience, type_measure
        As for `HGLMRegressorCV`. Random folds are stratified by class.
    type_multinomial, standardize, intercept, penalty_factor, lower_limits, upper_limits, exclude
        As for `HGLMClassifier`.
    penalty, concavity, penalty_groups, class_weight, tol, maxit, n_jobs
        Also as for `HGLMClassifier`.

    Attributes
    ----------
    s_, alpha_, cv_, fit_
        As for `HGLMRegressorCV`.
    classes_, coef_, intercept_, n_features_in_, feature_names_in_
        As for `HGLMClassifier`.
    """
