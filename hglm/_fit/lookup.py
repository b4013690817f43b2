"""From a method's ``s`` and ``gamma`` to the models that they mean."""

from __future__ import annotations

import inspect
from typing import TYPE_CHECKING, Any

import numpy as np

from hglm._checks import choice, flag, number
from hglm._fit import criteria
from hglm._fit.coefficients import Coefficients
from hglm._fit.members import PathMembers
from hglm._fit.results import Lambdas
from hglm._fit.solving import solve_exactly
from hglm._inputs.options import check_lambdas, refuse_unknown
from hglm._inputs.training import SOURCE_NAMES
from hglm._warnings import warn

if TYPE_CHECKING:
    import pandas as pd

_SLACK = 1 + 1e-9  # a lambda that differs from an end of the path by rounding is that end


def names_in(s: Any) -> list[str]:
    """Return the values of `s` that are text."""
    may_hold_text = isinstance(s, list | tuple) or (np.ndim(s) == 1 and np.asarray(s).dtype.kind in "OU")
    return [str(one) for one in (s if may_hold_text else [s]) if isinstance(one, str)]


class ModelLookup(PathMembers):
    """What the methods of a fit share."""

    _source: dict[str, Any] | None  # the caller's training data; None after unpickling
    _estimates: criteria.Estimates | None  # made when they are first needed

    def _refuse_unknown(self, method: str, given: dict[str, Any]) -> None:
        """Raise for a keyword that a method does not take; ``**data`` takes the training data."""
        if given:
            *named, rest = inspect.signature(getattr(self, method)).parameters
            refuse_unknown(method, given, [*named, *SOURCE_NAMES] if rest == "data" else named)

    def _models(
        self, s: Any, gamma: Any, exact: bool = False, data: dict[str, Any] | None = None
    ) -> tuple[Coefficients, Lambdas]:
        path, gamma = self._path, number("gamma", gamma, least=0, most=1)
        if gamma != 1 and path.relaxed is None:
            raise ValueError("gamma blends a relaxed fit, but this one was made without relax=True")
        exact = flag("exact", exact) and s is not None  # the path's own steps are exact already
        if data and not exact and not names_in(s):
            raise TypeError(f"{', '.join(data)}: the training data is used only with exact=True and an s")
        at = self._penalty(s, interpolated=not exact, data=data)
        if exact:
            path = solve_exactly(self._recipe, path, self._training_data(data or {}), at.s, gamma != 1)
        return Coefficients.of(path, gamma).at(path.lambdas, at.s), at

    def _penalty(self, s: Any, interpolated: bool = True, data: dict[str, Any] | None = None) -> Lambdas:
        lambdas = self._path.lambdas
        s = self._as_numbers(s, data or {})
        at = Lambdas(lambdas, False) if s is None else Lambdas(check_lambdas("s", s), np.ndim(s) == 0)
        if not interpolated:
            return at
        self._check_has_step()
        beyond = (at.s * _SLACK < lambdas[-1]) | ((at.s > lambdas[0] * _SLACK) & (not self._starts_null))
        if beyond.any():
            warn(
                f"s={at.s[beyond][0]:g} is outside the fitted range of lambda, {lambdas[-1]:g} to "
                f"{lambdas[0]:g}, so the nearest end is used; exact=True solves at s"
            )
        return at

    def _as_numbers(self, s: Any, data: dict[str, Any]) -> Any:
        """Replace the name of each criterion by the lambda that it chooses."""
        names = dict.fromkeys(names_in(s))
        if not names:
            return s
        for name in names:
            if name.replace("_", ".") in ("lambda.min", "lambda.1se"):
                raise TypeError(
                    f"s must be a number or one of {', '.join(map(repr, criteria.CRITERIA))}, not {name!r}; "
                    "only a result of cv.hglm has named lambdas"
                )
            choice("s", name, criteria.CRITERIA, "numbers")
        table = self._criteria(data)
        best = {name: criteria.best_lambda(name, table, self._path, self._starts_null) for name in names}
        return best[s] if isinstance(s, str) else [best[one] if isinstance(one, str) else one for one in s]

    def _criteria(self, data: dict[str, Any]) -> pd.DataFrame:
        self._check_has_step()
        if self._estimates is None:
            source = self._training_data(data)
            if not source and criteria.needs_data(self._recipe, source):
                given = "x=..., y=..." if self._recipe.layout.spec is None else "data=..."
                raise ValueError(
                    "these criteria need the training data, which a stored fit does not hold; give it again "
                    f"once, as criteria({given}), or call criteria() before storing the fit"
                )
            self._estimates = criteria.estimate(self._recipe, self._path, source)
        return criteria.criteria_table(self._recipe, self._path, self._estimates)

    @property
    def _starts_null(self) -> bool:
        return bool(self._path.lambdas[0] * _SLACK >= self._path.lambda_max)

    def _check_has_step(self) -> None:
        if not self._path.lambdas.size:
            raise ValueError(f"the path holds no step (it ended with {self._path.stop_reason!r})")

    def _training_data(self, given: dict[str, Any]) -> dict[str, Any]:
        return {**(self._source or {}), **given}
