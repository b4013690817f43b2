"""The other families, and relaxed fits, against glmnet."""

from __future__ import annotations

from benchmarks import timing
from benchmarks.options import Options
from benchmarks.race import SHARED_GRID, Race
from benchmarks.report import MISSING, print_table, small
from benchmarks.rivals.launch import Outcome, run_rival
from benchmarks.simulation import CLASSES
from benchmarks.solution import Solution
from benchmarks.workloads import tall, wide

METHOD = (
    f"{SHARED_GRID} {timing.METHOD} Multinomial fits have {CLASSES} classes, Gamma fits the log link, and "
    "relaxed fits are gaussian. The excess is the most that hglm's objective lies above glmnet's at any "
    "step, recomputed in NumPy, as a fraction of the null objective; at 0 or below, hglm is never worse. "
    "Unpenalised refits are compared at the steps where both chose the same predictors."
)
HEADER = ["Workload", "n x p", "Steps", "hglm", "glmnet", "glmnet / hglm", "Worst excess"]
WORKLOADS = {
    "multinomial-wide": wide("multinomial", shape=(300, 10_000)),
    "multinomial-tall": tall("multinomial"),
    "cox-wide": wide("cox", shape=(200, 5000)),
    "cox-tall": tall("cox", shape=(20_000, 100)),
    "gamma-wide": wide("gamma", shape=(200, 5000)),
    "gamma-tall": tall("gamma"),
    "relaxed-wide": wide("gaussian", shape=(200, 5000), relax=True),
    "relaxed-tall": tall("gaussian", shape=(20_000, 100), relax=True),
}


def refit_excess(race: Race, their_path: Solution, their_refits: Solution) -> str:
    coefficients = race.fitted.coef(gamma=0).to_numpy()
    ours = Solution(0 * race.solution.lambdas, coefficients[:1], coefficients[None, 1:])
    excess = race.judge.excess(ours, their_refits)
    our_support, their_support = (path.beta[0, :, : len(excess)] != 0 for path in (race.solution, their_path))
    comparable = excess[(our_support == their_support).all(axis=0)]
    return f"refits {small(comparable.max())} over {comparable.size} steps" if comparable.size else MISSING


def worst_excess(race: Race, glmnet: Outcome) -> str:
    if glmnet.solution is None:
        return MISSING
    penalised = small(race.judge.excess(race.solution, glmnet.solution).max())
    return (
        f"{penalised}; {refit_excess(race, glmnet.solution, glmnet.refits)}" if glmnet.refits else penalised
    )


def row(name: str, options: Options) -> list[object]:
    race = Race(WORKLOADS[name].make(options))
    glmnet = run_rival("glmnet", race.case, race.lambdas, options.limit)
    times = map(race.time, (race.ours, glmnet))
    return [name, *race.size(), *times, glmnet.ratio_to(race.seconds), worst_excess(race, glmnet)]


def run(options: Options) -> None:
    rows = (row(name, options) for name in options.chosen(WORKLOADS))
    print_table("Other families and relaxed fits", METHOD, HEADER, rows)
