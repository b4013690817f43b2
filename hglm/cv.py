"""Cross-validation: ``cv.hglm`` stands to ``hglm`` as R's ``cv.glmnet`` does to ``glmnet``."""

from __future__ import annotations

import inspect as _inspect
import typing as _typing

from hglm import _api
from hglm._cv import run as _run
from hglm._inputs import options as _options

if _typing.TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, Unpack

    from numpy.random import Generator
    from numpy.typing import ArrayLike

    from hglm._cv.result import CVFit
    from hglm._inputs.arguments import CVArguments, FitKeywords

__all__ = ["hglm"]


def hglm(
    x: Any = None,
    y: Any = None,
    *,
    formula: str | None = None,
    data: Any = None,
    nfolds: int = 10,
    foldid: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    seed: int | Generator | None = 0,
    repeats: int = 1,
    splits: Any = None,
    patience: int | None = None,
    type_measure: str | Callable[..., float] = "default",
    grouped: bool = True,
    alignment: str = "lambda",
    keep: bool = False,
    gamma: ArrayLike | None = None,
    executor: Any = None,
    **options: Unpack[FitKeywords],
) -> CVFit:
    """Fit a path, and choose its penalty by cross-validation.

    Each fold is standardised on its own rows and fitted on its own grid, then interpolated to the
    full fit's lambdas. Given `lambdas` are solved exactly in every fold.

    Parameters
    ----------
    x, y, formula, data
        The model and its data, as for `hglm.hglm`.
    nfolds : int, default 10
        The number of random folds, at least 3. They are stratified by class or event.
    foldid : array-like or str, optional
        Each row's fold, as any labels, or the name of their column; instead of random folds.
    groups : array-like or str, optional
        Labels of rows that random folds keep together, or the name of their column.
    seed : int, Generator or None, default 0
        Decides the random folds; None draws new ones each time.
    repeats : int, default 1
        The number of draws of random folds, over which ``cvm`` and ``cvsd`` are averaged.
    splits : iterable of (train, test), or a scikit-learn splitter, optional
        Any pairs of positions or masks, instead of folds: forward in time, overlapping, or one
        validation set, whose standard error is over its rows. A splitter receives `groups`.
    patience : int, optional
        End the path once the mean measure has not improved for this many steps. The result is the
        beginning of what it would otherwise be.
    type_measure : str or callable, default "default"
        "deviance" (the default, but "mse" for least squares), "mse", "mae", "class" (binomial and
        multinomial), "auc" (binomial) or "C" (cox). Binomial "mse" and "mae" add up both classes,
        and class probabilities are clipped at 1e-5 for the deviance. A function takes a fold's
        ``(y, prediction, weights)``, with classes coded 0/1 and predictions on the scale of the
        response, and returns one number; smaller is better.
    grouped : bool, default True
        Whether the standard error is taken over folds, or over rows. For the cox deviance, whether
        a fold is scored by what it adds to the other rows' partial likelihood, or by its own.
    alignment : {"lambda", "fraction"}, default "lambda"
        Whether the folds' paths are matched by penalty, or by step.
    keep : bool, default False
        Whether to keep each row's held-out prediction, as ``fit_preval``; the mean, for a row that is
        held out several times.
    gamma : array-like, optional
        With ``relax=True``, the blends to choose among; by default 0, 0.25, 0.5, 0.75 and 1.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to solve the folds, instead of in `n_jobs` threads. Each worker is sent the data once.
    **options
        Any option of `hglm.hglm`. ``alpha`` may be a list, from which the same folds choose; a
        function for ``exclude`` or ``penalty_factor``, and ``penalty_factor="adaptive"``, is worked
        out again on each fold's training rows.

    Returns
    -------
    CVFit
        The error curve, ``lambda_min``, ``lambda_1se``, and the full fit with its methods.

    Examples
    --------
    >>> best = cv.hglm("y ~ .", df, family="binomial", type_measure="auc")  # doctest: +SKIP
    >>> best.predict(new_df, s="lambda.min", type="response")  # doctest: +SKIP
    """
    given = _typing.cast("CVArguments", _api.collect_arguments("cv.hglm", locals(), options, _DEFAULTS))
    call = _options.describe_call("cv.hglm", given)
    context = None if given["formula"] is None else _api.callers_namespace()
    return _run.cross_validate(call, given, context)


def _full_signature() -> _inspect.Signature:
    """Return the signature with the options of `hglm.hglm` written out, for `help` and for completion."""
    own, shared = _inspect.signature(hglm), dict(_inspect.signature(_api.hglm).parameters)
    shared["alpha"] = shared["alpha"].replace(annotation="float | Sequence[float]")
    unknown = shared.pop("unknown").replace(name="options")
    return own.replace(parameters=list((shared | dict(own.parameters) | {"options": unknown}).values()))


_DEFAULTS = _api.DEFAULTS | _api.option_defaults(hglm)
hglm.__signature__ = _full_signature()  # type: ignore[attr-defined]
