"""What the path driver is given, and what it returns. Everything here has been checked already."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from collections.abc import Sequence

    from scipy.sparse import csc_array

    from hglm._design import Design
    from hglm._typing import Array, Floats, Indices, Mask
    from hglm.families.base import Family

SCREENING_RULES = ("hessian", "working", "strong", "gap_safe", "none")
StopReason = Literal["completed", "fdev", "devmax", "dfmax", "pmax", "patience", "not converged"]
# The passes ran out; no step lowers the objective; or every step leaves the domain of the loss.
Failure = Literal["maxit", "stalled", "unsettled", "domain"]


@dataclass(slots=True)
class Problem:
    """The data and the penalty, on the user's scale. K is the number of linear predictors."""

    design: Design
    family: Family
    y: Floats  # (n, any), in the family's own coding
    weights: Floats  # (n,), in any units; a row of weight 0 takes no part
    offset: Floats | None  # (n, K)
    alpha: float
    penalty_factor: Floats  # (p,), finite and not yet rescaled
    excluded: Mask  # (p,)
    lower: Floats  # (p,), at most 0
    upper: Floats  # (p,), at least 0
    standardize: bool = True
    intercept: bool = True
    standardize_response: bool = False  # mgaussian only
    groups: Indices | None = None  # (p,): each column's penalty group, numbered from 0 in any order
    shape: str = "lasso"  # of the penalty: also "mcp" or "scad"
    concavity: float | None = None  # their gamma


@dataclass
class Settings:
    """Where to solve, how accurately, and when to stop."""

    lambdas: Floats | None = None  # decreasing; None for an automatic grid
    adaptive: bool = False
    nlambda: int = 100
    lambda_min_ratio: float | None = None
    dfmax: int | None = None
    pmax: int | None = None
    fdev: float = 1e-5
    devmax: float = 0.999
    maxit: int = 100_000  # passes over the working set, along the whole path
    tol: float = 1e-4
    screening: str = "hessian"
    relax: bool = False
    threads: int = 1


@dataclass(slots=True)
class Path:
    """The certified steps, on the scale of X. A step that did not converge is not among them."""

    lambdas: Floats
    a0: Floats  # (K, steps); zeros without an intercept
    beta: Sequence[csc_array]  # K matrices of p x steps
    df: Indices  # predictors with a non-zero coefficient for any response
    dev_ratio: Floats
    nulldev: float  # in the units of the weights as given
    gap: Floats
    diagnostics: dict[
        str, Array
    ]  # screened, active, violations, passes, kkt_residual, method, and perhaps convex
    stop_reason: StopReason
    lambda_max: float  # the null model is the solution from here upwards; infinite for ridge
    column_sd: Floats | None = None  # lets a later solve tell whether X has changed
    relaxed: Path | None = None  # the unpenalised refit of each step's active set
    failure: Failure | None = None  # why a step did not converge
    unbounded: tuple[int, ...] = ()  # unpenalised columns with no finite optimum, which were held finite
    constant_nonzero: tuple[int, ...] = ()  # columns that might have been meant for an intercept
    group_sizes: Floats | None = None  # (groups, steps): the norms that the penalty sees

    def head(self, steps: int) -> Path:
        """Return the first steps."""
        if steps >= self.lambdas.size:
            return self
        return replace(
            self,
            lambdas=self.lambdas[:steps],
            a0=self.a0[:, :steps],
            beta=[block[:, :steps] for block in self.beta],
            df=self.df[:steps],
            dev_ratio=self.dev_ratio[:steps],
            gap=self.gap[:steps],
            diagnostics={name: values[:steps] for name, values in self.diagnostics.items()},
            stop_reason="completed",
            relaxed=self.relaxed and self.relaxed.head(steps),
            failure=None,
            group_sizes=None if self.group_sizes is None else self.group_sizes[:, :steps],
        )


class NonFiniteColumnError(ValueError):
    """X holds NaN or infinity. The first pass finds this, so that checking costs no pass of its own."""

    def __init__(self, column: int) -> None:
        super().__init__(column)
        self.column = column
