"""The lasso against Python's other solvers."""

from __future__ import annotations

from statistics import geometric_mean

from benchmarks import timing
from benchmarks.options import Options
from benchmarks.race import GAP, SHARED_GRID, Race
from benchmarks.report import MISSING, figure, print_note, print_table
from benchmarks.rivals.launch import Outcome, installed_version, run_rival
from benchmarks.workloads import Case, cases

RIVALS = ("adelie", "celer", "scikit-learn")
LIMIT = 10.0  # seconds
NAMES = ("wide-gaussian-0", "wide-binomial-0.4", "tall-gaussian-0.8", "tall-binomial-0.8", "text-gaussian")
METHOD = (
    f"Lasso paths. {SHARED_GRID} {timing.METHOD} {GAP} hglm and adelie run at their default "
    "accuracy. celer and scikit-learn are asked for a gap of 1e-4, celer within 100 iterations, and run on "
    "least squares only, where they have a path function with an intercept. The rivals get X "
    "standardised beforehand, off the clock."
)


def run(options: Options) -> None:
    rivals = [rival for rival in RIVALS if installed_version(rival)]
    ratios: dict[str, list[float]] = {rival: [] for rival in rivals}

    def row(name: str, case: Case) -> list[object]:
        race = Race(case)
        outcomes = dict.fromkeys(rivals, Outcome(remark=MISSING))
        for rival in rivals:
            if rival == "adelie" or case.family == "gaussian":
                outcomes[rival] = run_rival(rival, case, options, race.lambdas, LIMIT)
        for rival, outcome in outcomes.items():
            if outcome.solution and len(outcome.solution.lambdas) == len(race.lambdas):
                ratios[rival].append(outcome.seconds / race.seconds)
        times = map(race.time_and_gap, [race.ours, *outcomes.values()])
        return [name, *race.size(), *times]

    header = ["Workload", "n x p", "Steps", "hglm", *rivals]
    print_table("Against other solvers", METHOD, header, (row(*item) for item in cases(NAMES, options)))
    means = [
        f"{rival} {figure(geometric_mean(values))} (rows: {len(values)})"
        for rival, values in ratios.items()
        if values
    ]
    if means:
        print_note(f"Geometric mean of a rival's time over hglm's, where it finished: {', '.join(means)}.")
