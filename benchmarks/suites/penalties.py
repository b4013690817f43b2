"""The group lasso against adelie, and MCP against skglm and against hglm's own lasso."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from benchmarks import timing
from benchmarks.fitting import time_fit
from benchmarks.options import Options
from benchmarks.race import GAP, SHARED_GRID, Race
from benchmarks.report import MISSING, duration, figure, print_table, small
from benchmarks.rivals.launch import Outcome, run_rival
from benchmarks.workloads import Case, wide

GROUP_SIZE, CONCAVITY = 5, 3.0
LIMIT = 30.0  # seconds
WORKLOADS = {
    f"{aspect}-{family}": wide(family, shape=shape)
    for aspect, shape in {"wide": (400, 20_000), "tall": (10_000, 200)}.items()
    for family in ("gaussian", "binomial")
}


def in_orthonormal_groups(case: Case) -> Case:
    """adelie penalises a group's coefficients, and hglm its contribution. On such columns the two agree."""
    n, groups = len(case.y), case.X.shape[1] // GROUP_SIZE
    X = case.X[:, : groups * GROUP_SIZE]
    stacked = (X - X.mean(axis=0)).T.reshape(groups, GROUP_SIZE, n).transpose(0, 2, 1)
    X = np.asfortranarray(np.sqrt(n) * np.hstack(np.linalg.qr(stacked)[0]))
    return replace(case, X=X, settings={"penalty_groups": np.arange(groups).repeat(GROUP_SIZE)})


def group_row(name: str, options: Options) -> list[object]:
    race = Race(in_orthonormal_groups(WORKLOADS[name.removeprefix("group-")].make(options)))
    adelie = run_rival("adelie", race.case, options, race.lambdas, LIMIT)
    return [name, *race.size(), *map(race.time_and_gap, (race.ours, adelie)), adelie.ratio_to(race.seconds)]


def mcp_row(name: str, options: Options) -> list[object]:
    case = WORKLOADS[name.removeprefix("mcp-")].make(options)
    race = Race(replace(case, settings={"penalty": "mcp", "concavity": CONCAVITY}))
    lasso = time_fit(case, lambdas=race.lambdas).seconds
    is_gaussian = case.family == "gaussian"
    skglm = (
        run_rival("skglm", race.case, options, race.lambdas, LIMIT)
        if is_gaussian
        else Outcome(remark=MISSING)
    )

    def cell(outcome: Outcome) -> str:
        if not (outcome.solution and is_gaussian):
            return race.time(outcome)
        return f"{race.time(outcome)} ({small(race.judge.worst_mcp_residual(outcome.solution))})"

    against_skglm = [cell(race.ours), cell(skglm), skglm.ratio_to(race.seconds)]
    return [name, *race.size(), *against_skglm, duration(lasso), figure(race.seconds / lasso)]


def run(options: Options) -> None:
    print_table(
        "The group lasso",
        f"Orthonormalised groups of {GROUP_SIZE}. {SHARED_GRID} {timing.METHOD} {GAP}",
        ["Workload", "n x p", "Steps", "hglm", "adelie", "adelie / hglm"],
        (group_row(name, options) for name in options.chosen(f"group-{name}" for name in WORKLOADS)),
    )
    print_table(
        "MCP",
        f"At a concavity of {CONCAVITY:g}. {SHARED_GRID} {timing.METHOD} In brackets is the largest "
        "violation of the KKT conditions, over lambda, recomputed in NumPy. skglm is compiled, and its X "
        "standardised, off the clock. Its binomial MCP is another problem: it is not rescaled by curvature.",
        ["Workload", "n x p", "Steps", "hglm", "skglm", "skglm / hglm", "hglm's lasso", "MCP / lasso"],
        (mcp_row(name, options) for name in options.chosen(f"mcp-{name}" for name in WORKLOADS)),
    )
