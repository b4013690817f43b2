"""What all four estimators share."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn import exceptions
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils.validation import check_is_fitted, validate_data

from hglm import _warnings, cv_hglm
from hglm._inputs.rows import check_weights

if TYPE_CHECKING:
    from collections.abc import Callable

    from hglm._typing import Array, Floats

DEFAULTS = {name: parameter.default for name, parameter in inspect.signature(cv_hglm).parameters.items()}
_MATRIX: dict[str, Any] = {"accept_sparse": ("csc", "csr"), "dtype": "numeric"}


class ConvergenceWarning(_warnings.ConvergenceWarning, exceptions.ConvergenceWarning):
    """Caught by a filter for either package's class."""


@contextmanager
def warning_as_scikit_learn() -> Iterator[None]:
    """Give hglm's convergence warnings scikit-learn's class too."""
    with _warnings.holding_convergence_warnings() as messages:
        yield
    for message in messages:
        _warnings.warn(message, ConvergenceWarning)


class _SparsePenalty(str):
    """A penalty's name that also equals "l1", the one sign from which ``SelectFromModel`` learns that a
    model has done its own selecting. Otherwise it keeps only the coefficients above their mean.
    """

    def __eq__(self, other: object) -> bool:
        return isinstance(other, str) and other in ("l1", str(self))

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__


class _PenaltyParameter:
    """Holds ``penalty`` as given, but shows that of a model fitted with no ridge part as a sparse one."""

    def __get__(self, model: Estimator | None, owner: type | None = None) -> Any:
        state = {} if model is None else vars(model)
        penalty = state.get("penalty", DEFAULTS["penalty"])
        is_sparse = "coef_" in state and np.all(state.get("alpha_", state["alpha"]) == 1)
        return _SparsePenalty(penalty) if is_sparse and isinstance(penalty, str) else penalty

    def __set__(self, model: Estimator, value: Any) -> None:
        model.__dict__["penalty"] = value


# A dataclass writes the __init__ that scikit-learn asks for: one that only stores its arguments.
# Its defaults are class attributes, which stand in for those that an older pickle lacks.
@dataclass(kw_only=True, repr=False, eq=False)
class Estimator(BaseEstimator):
    """Each estimator adds to this one way to read the response, and one to set lambda."""

    alpha: Any = DEFAULTS["alpha"]
    standardize: bool = DEFAULTS["standardize"]
    intercept: bool = DEFAULTS["intercept"]
    penalty: Any = _PenaltyParameter()
    concavity: float | None = DEFAULTS["concavity"]
    penalty_groups: Any = DEFAULTS["penalty_groups"]
    penalty_factor: Any = DEFAULTS["penalty_factor"]
    lower_limits: Any = DEFAULTS["lower_limits"]
    upper_limits: Any = DEFAULTS["upper_limits"]
    exclude: Any = DEFAULTS["exclude"]
    tol: float = DEFAULTS["tol"]
    maxit: int = DEFAULTS["maxit"]
    n_jobs: int | None = DEFAULTS["n_jobs"]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters, as they were given.

        Parameters
        ----------
        deep : bool, default True
            Whether to include those of parameters that are estimators.

        Returns
        -------
        dict
            By name.
        """
        return super().get_params(deep) | {"penalty": vars(self).get("penalty", DEFAULTS["penalty"])}

    def _response(self, y: Array, weights: Floats | None) -> dict[str, Any]:
        """Return hglm's arguments for the response, its family and its weights."""
        raise NotImplementedError

    def _arguments(self, X: Any, y: Any, sample_weight: Any) -> dict[str, Any]:
        """Return what `hglm` and ``cv.hglm`` both take."""
        X, y = validate_data(self, X, y, ensure_min_samples=2, y_numeric=not is_classifier(self), **_MATRIX)
        if hasattr(self, "feature_names_in_") and not issparse(X):  # so that options can go by name
            X = pd.DataFrame(X, columns=self.feature_names_in_, copy=False)
        weights = None
        if sample_weight is not None:
            weights = np.asarray(sample_weight)
            weights = check_weights(np.full(y.size, weights) if weights.ndim == 0 else weights, y.size)
            if not weights.any():
                raise ValueError("sample_weight is zero in every row, so there is nothing to fit")
        given = self.get_params(deep=False)
        options = {name: given[name] for name in Estimator.__dataclass_fields__}
        return {"x": X, **self._response(y, weights), **options}

    def _keep(self, fit: Any, s: float | str) -> Self:
        """Take the model at a lambda, or at the least value of a criterion."""
        table = fit.coef(s).to_numpy()
        self.fit_, self.s_ = fit, float(fit.lambdas[fit.criteria()[s].argmin()]) if isinstance(s, str) else s
        if is_classifier(self):
            table = table.reshape(len(table), -1)
        self.intercept_, self.coef_ = table[0], table[1:].T
        return self

    def _predict(self, X: Any, kind: str) -> Array:
        check_is_fitted(self)
        return self.fit_.predict(validate_data(self, X, reset=False, **_MATRIX), s=self.s_, type=kind)


def _every_column(x: Any, y: Any, weights: Any) -> Array:
    return np.arange(x.shape[1])


def solve(function: Callable[..., Any], arguments: dict[str, Any]) -> Any:
    """Call `hglm` or ``cv.hglm``. They refuse an X in which nothing varies; here it gets the null model."""
    try:
        return function(**arguments)
    except ValueError:
        X, weights = arguments["x"], arguments["weights"]
        X = X.tocsr() if issparse(X) else np.asarray(X)
        X = X if weights is None else X[weights > 0]
        if (X.max(axis=0) != X.min(axis=0)).sum():
            raise
    return function(**arguments | {"exclude": _every_column})
