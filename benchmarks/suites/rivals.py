"""hglm beside the other solvers that are installed."""

from __future__ import annotations

from statistics import geometric_mean

from benchmarks import timing
from benchmarks.options import Options
from benchmarks.race import GAP, SHARED_GRID, Race
from benchmarks.report import figure, print_note, print_table
from benchmarks.rivals.launch import RIVALS, installed_version, run_rival
from benchmarks.workloads import SINGLE_FITS, Case, cases

METHOD = (
    f"Lasso paths. {SHARED_GRID} {timing.METHOD} {GAP} hglm, glmnet and adelie run at their default "
    "accuracy. celer and scikit-learn are asked for a gap of 1e-4, celer within 100 iterations, and run on "
    "least squares only, where they have a path function with an intercept. The Python rivals get X "
    "standardised beforehand, off the clock."
)


def run(options: Options) -> None:
    rivals = [rival for rival in RIVALS if installed_version(rival)]
    ratios: dict[str, list[float]] = {rival: [] for rival in rivals}

    def row(name: str, case: Case) -> list[object]:
        race = Race(case)
        outcomes = {rival: run_rival(rival, case, race.lambdas, options.limit) for rival in rivals}
        for rival, outcome in outcomes.items():
            if outcome.solution and len(outcome.solution.lambdas) == len(race.lambdas):
                ratios[rival].append(outcome.seconds / race.seconds)
        times = map(race.time_and_gap, [race.ours, *outcomes.values()])
        return [name, *race.size(), *times, *(outcomes[rival].ratio_to(race.seconds) for rival in rivals[:1])]

    header = ["Workload", "n x p", "Steps", "hglm", *rivals, *(f"{rival} / hglm" for rival in rivals[:1])]
    print_table("Against other solvers", METHOD, header, (row(*item) for item in cases(SINGLE_FITS, options)))
    means = [
        f"{rival} {figure(geometric_mean(values))} (rows: {len(values)})"
        for rival, values in ratios.items()
        if values
    ]
    if means:
        print_note(f"Geometric mean of a rival's time over hglm's, where it finished: {', '.join(means)}.")
