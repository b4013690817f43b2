"""hglm's side of a comparison on a shared grid, and the cells that describe either side."""

from __future__ import annotations

from benchmarks.accuracy import Judge
from benchmarks.fitting import solution_of, time_fit
from benchmarks.report import dimensions, small
from benchmarks.rivals.launch import Outcome
from benchmarks.workloads import Case

SHARED_GRID = "Each rival is given the grid that hglm chooses by default, and all have one thread."
GAP = (
    "In brackets is the largest duality gap, as a fraction of the null objective, recomputed in NumPy from "
    "the coefficients with the rescaled residual as the dual point."
)


class Race:
    def __init__(self, case: Case) -> None:
        self.case, self.judge = case, Judge(case)
        self.seconds, fitted = time_fit(case)
        self.lambdas = fitted.lambdas
        self.ours = Outcome(self.seconds, solution_of(fitted))

    def size(self) -> list[object]:
        return [dimensions(self.case.X.shape), len(self.lambdas)]

    def time(self, outcome: Outcome) -> str:
        steps = len(outcome.solution.lambdas if outcome.solution else self.lambdas)
        return outcome.time() + (f", only {steps} steps" if steps < len(self.lambdas) else "")

    def time_and_gap(self, outcome: Outcome) -> str:
        gap = f" ({small(self.judge.worst_gap(outcome.solution))})" if outcome.solution else ""
        return self.time(outcome) + gap
