"""The two ways to set lambda: by the user or a criterion, and by cross-validation."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils.validation import check_random_state

from hglm import cv_hglm, hglm
from hglm._checks import as_labels, choice, integer, number
from hglm._cv.folds import FEWEST_FOLDS, Dealer
from hglm._fit.criteria import CRITERIA
from hglm._inputs.rows import one_per_row
from hglm._warnings import holding_convergence_warnings, warn
from hglm.sklearn._base import DEFAULTS, ConvergenceWarning, Estimator, solve, warning_as_scikit_learn

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from hglm._typing import Array, Floats

ENDLESS_LAMBDA = 1e100  # where even ridge is the null model


@dataclass(kw_only=True, repr=False, eq=False)
class GivenLambda(Estimator):
    s: float | str = 0.01

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Solve at the penalty `s`, or along a path if `s` names a criterion.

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
        arguments = self._arguments(X, y, sample_weight)
        if isinstance(self.s, str):
            criterion = choice("s", self.s, CRITERIA, "a number")
            with warning_as_scikit_learn():
                return self._keep(solve(hglm, arguments), criterion)
        s = number("s", self.s, least=0)
        with holding_convergence_warnings() as messages:
            # scikit-learn expects a model whatever happens, so fall back on the nearest that converges.
            for lambdas in (s, None, ENDLESS_LAMBDA):
                fit = solve(hglm, arguments | {"lambdas": lambdas})
                if fit.lambdas.size:
                    break
        reached = max(s, float(fit.lambdas[-1]))
        if messages:
            held = f"; this estimator holds the model at s_={reached:.4g}"
            warn(f"at s={s:g}, {messages[0]}{held}", ConvergenceWarning)
        return self._keep(fit, reached)


@dataclass(kw_only=True, repr=False, eq=False)
class ChosenLambda(Estimator):
    s: str = "lambda.1se"
    lambdas: Any = DEFAULTS["lambdas"]
    nlambda: int = DEFAULTS["nlambda"]
    lambda_min_ratio: float | None = DEFAULTS["lambda_min_ratio"]
    cv: Any = DEFAULTS["nfolds"]
    patience: int | None = DEFAULTS["patience"]
    type_measure: Any = DEFAULTS["type_measure"]
    random_state: Any = DEFAULTS["seed"]

    __metadata_request__fit = {"groups": True}  # noqa: RUF012 (with routing on, as a splitter asks for them)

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
        rule = choice("s", str(self.s).replace("a_", "a."), ("lambda.1se", "lambda.min", *CRITERIA))
        arguments = self._arguments(X, y, sample_weight)
        arguments |= self._folds(arguments["x"], np.asarray(y).ravel(), arguments["weights"], groups)
        for name in ("lambdas", "nlambda", "lambda_min_ratio", "patience", "type_measure"):
            arguments[name] = getattr(self, name)
        with warning_as_scikit_learn():
            self.cv_ = solve(cv_hglm, arguments)
        self.alpha_ = self.cv_.alpha
        chosen = {"lambda.min": self.cv_.lambda_min, "lambda.1se": self.cv_.lambda_1se}
        return self._keep(self.cv_.fit, chosen.get(rule, rule))

    def _folds(self, X: Any, y: Array, weights: Floats | None, groups: Any) -> dict[str, Any]:
        """Return the arguments of ``cv.hglm`` that stand for `cv`."""
        groups = None if groups is None else np.asarray(groups)
        if not isinstance(self.cv, Integral):
            return {"splits": list(check_cv(self.cv, y, classifier=is_classifier(self)).split(X, y, groups))}
        nfolds, seed = integer("cv", self.cv, least=2), self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        if weights is not None and (counted := np.count_nonzero(weights)) < nfolds:
            where = ", over every class," if is_classifier(self) else ""
            raise ValueError(f"cv is {nfolds}, but{where} only {counted} rows have any weight")
        if nfolds >= FEWEST_FOLDS:
            return {"nfolds": nfolds, "seed": seed, "groups": groups}
        dealer = Dealer(
            np.unique(y, return_inverse=True)[1] if is_classifier(self) else None,
            np.ones(y.size) if weights is None else weights,
            None if groups is None else as_labels("groups", one_per_row("groups", groups, y.size, None))[0],
        )
        if dealer.available < nfolds:
            raise ValueError(f"cv is {nfolds}, but only one of the {dealer.unit} has any weight")
        folds = dealer.deal(nfolds, np.random.default_rng(seed))
        return {"splits": [(folds != fold, folds == fold) for fold in range(nfolds)]}
