"""The arguments of a call as typed records. The signatures of `hglm` and ``cv.hglm`` hold the defaults."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypedDict

if TYPE_CHECKING:
    from numpy.random import Generator
    from numpy.typing import ArrayLike

    from hglm.families.base import Family


class FitKeywords(TypedDict, total=False):
    """The options of `hglm`, which ``cv.hglm`` takes too."""

    family: str | Family
    alpha: float | Sequence[float]
    nlambda: int
    lambda_min_ratio: float | None
    lambdas: ArrayLike | None
    weights: ArrayLike | None
    offset: ArrayLike | None
    standardize: bool
    intercept: bool
    penalty: str
    concavity: float | None
    penalty_groups: ArrayLike | Mapping[Any, Any] | None
    penalty_factor: ArrayLike | Mapping[Any, float] | Callable[..., Any]
    lower_limits: ArrayLike | Mapping[Any, float]
    upper_limits: ArrayLike | Mapping[Any, float]
    exclude: ArrayLike | Sequence[int | str] | Callable[..., Any] | None
    dfmax: int | None
    pmax: int | None
    fdev: float
    devmax: float
    maxit: int
    tol: float
    screening: str
    relax: bool
    contrasts: str
    na_action: str
    type_multinomial: str
    standardize_response: bool
    ties: str
    strata: ArrayLike | None
    n_jobs: int | None
    progress: bool | None


class FitArguments(FitKeywords):
    """A call of `hglm`, with every default filled in and nothing checked yet."""

    x: Any
    y: Any
    formula: str | None
    data: Any
    changed: list[str]  # the options that differ from their defaults


class CVArguments(FitArguments):
    """The same for a call of ``cv.hglm``."""

    nfolds: int
    foldid: ArrayLike | None
    groups: ArrayLike | None
    seed: int | Generator | None
    repeats: int
    splits: Any
    patience: int | None
    type_measure: str | Callable[..., float]
    grouped: bool
    alignment: str
    keep: bool
    gamma: ArrayLike | None
    executor: Any


CV_OPTIONS = CVArguments.__required_keys__ - FitArguments.__required_keys__
