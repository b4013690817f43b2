"""Where screening along a path cannot help: ridge, and a single small lambda."""

from __future__ import annotations

from benchmarks import timing
from benchmarks.fitting import fit
from benchmarks.options import Options
from benchmarks.race import GAP, SHARED_GRID, Race
from benchmarks.report import dimensions, print_table, small
from benchmarks.rivals.launch import run_rival
from benchmarks.workloads import tall, wide

RIDGE = {
    "ridge-wide-gaussian": wide("gaussian", shape=(400, 20_000), alpha=0),
    "ridge-wide-binomial": wide("binomial", shape=(400, 20_000), alpha=0),
    "ridge-tall-gaussian": tall("gaussian", alpha=0),
    "ridge-tall-binomial": tall("binomial", alpha=0),
}
# The workload, and lambda as a share of the smallest one that gives the null model.
SINGLE = {
    "single-wide-0-lambda/20": (wide("gaussian", correlation=0), 1 / 20),
    "single-wide-0.4-lambda/100": (wide("gaussian"), 1 / 100),
}
TARGET_GAP = 1e-4
SINGLE_METHOD = (
    "A gaussian lasso at one fraction of the largest useful lambda, from a cold start, on one thread. "
    f"{timing.METHOD} {GAP} celer certifies with another dual point, so its tolerance is cut tenfold, up to "
    f"three times, until this gap too is within hglm's default of {TARGET_GAP:.0e}. It gets X standardised "
    "beforehand, off the clock."
)


def ridge_row(name: str, options: Options) -> list[object]:
    race = Race(RIDGE[name].make(options))
    glmnet = run_rival("glmnet", race.case, race.lambdas, options.limit)
    return [name, *race.size(), *map(race.time_and_gap, (race.ours, glmnet)), glmnet.ratio_to(race.seconds)]


def single_row(name: str, options: Options) -> list[object]:
    workload, share = SINGLE[name]
    case = workload.make(options)
    race = Race(case, share * fit(case, nlambda=1).lambdas, tol=TARGET_GAP)
    for cuts in range(4):
        asked = TARGET_GAP / 10**cuts
        celer = run_rival("celer", case, race.lambdas, options.limit, asked)
        if celer.solution is None or race.judge.worst_gap(celer.solution) <= TARGET_GAP:
            break
    times = map(race.time_and_gap, (race.ours, celer))
    return [
        name,
        dimensions(case.X.shape),
        race.fitted.df[0],
        *times,
        small(asked),
        celer.ratio_to(race.seconds),
    ]


def run(options: Options) -> None:
    print_table(
        "Ridge",
        f"`alpha=0`. {SHARED_GRID} {timing.METHOD} {GAP}",
        ["Workload", "n x p", "Steps", "hglm", "glmnet", "glmnet / hglm"],
        (ridge_row(name, options) for name in options.chosen(RIDGE)),
    )
    print_table(
        "A single small lambda",
        SINGLE_METHOD,
        ["Workload", "n x p", "Non-zero", "hglm", "celer", "Gap asked of celer", "celer / hglm"],
        (single_row(name, options) for name in options.chosen(SINGLE)),
    )
