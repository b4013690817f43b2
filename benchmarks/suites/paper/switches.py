"""The solver with parts of the method turned off, which the public interface does not offer."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks.workloads import Case
from hglm import families
from hglm._design import as_design
from hglm._path import solve_path
from hglm._path.problem import Path, Problem, Settings

FAMILIES = {"gaussian": families.Gaussian, "binomial": families.Binomial}
MOST_PASSES = 10_000_000  # plain coordinate descent can need more than the default


def solve_with(case: Case, **switches: Any) -> Path:
    n, p = case.X.shape
    problem = Problem(
        design=as_design(case.X),
        family=FAMILIES[case.family](),
        y=case.y[:, None],
        weights=np.ones(n),
        offset=None,
        alpha=case.alpha,
        penalty_factor=np.ones(p),
        excluded=np.zeros(p, dtype=bool),
        lower=np.full(p, -np.inf),
        upper=np.full(p, np.inf),
    )
    return solve_path(problem, Settings(maxit=MOST_PASSES, **switches))


def remark_if_cut_short(path: Path) -> str:
    return f" (did not converge at step {len(path.lambdas)})" if path.stop_reason == "not converged" else ""
