"""How many predictors each rule keeps, and how many it wrongly drops."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes

from benchmarks.fitting import fit
from benchmarks.options import Options
from benchmarks.report import MISSING, dimensions, figure, print_table
from benchmarks.suites.paper.plots import save_panels
from benchmarks.workloads import Simulated, wide

SHAPE = (200, 20_000)
REPEATS = 3
RULES = ("hessian", "working", "strong", "gap_safe")
# The mean screened counts that Larsson and Wallin (2022) report, by family and correlation.
PUBLISHED = {
    ("gaussian", 0.0): {"hessian": 112, "strong": 203},
    ("gaussian", 0.4): {"hessian": 103, "strong": 238},
    ("gaussian", 0.8): {"hessian": 66, "strong": 897},
    ("binomial", 0.0): {"hessian": 102, "strong": 201},
    ("binomial", 0.4): {"hessian": 77, "strong": 173},
    ("binomial", 0.8): {"hessian": 49, "strong": 297},
}
WORKLOADS = {
    f"screening-{family}-{correlation:g}": wide(family, shape=SHAPE, correlation=correlation)
    for family, correlation in PUBLISHED
}
HEADER = ["Workload", "Rule", "Active", "Screened", "Screened, published", "Violations"]
Counts = dict[str, pd.DataFrame]  # by rule: the diagnostics of every repeat, indexed by step


def measure(workload: Simulated, options: Options) -> Counts:
    repeats = [workload.make(options, repeat) for repeat in range(REPEATS)]
    return {
        rule: pd.concat(fit(case, screening=rule).diagnostics.reset_index(drop=True) for case in repeats)
        for rule in RULES
    }


def rows(name: str, counts: Counts) -> Iterator[list[object]]:
    published = PUBLISHED[WORKLOADS[name].family, WORKLOADS[name].correlation]
    for rule, steps in counts.items():
        active, screened, violations = map(figure, steps[["active", "screened", "violations"]].mean())
        yield [name, rule, active, screened, published.get(rule, MISSING), violations]


def draw_screened(axes: Axes, counts: Counts) -> None:
    for rule, steps in counts.items():
        axes.plot(steps["screened"].groupby(level=0).mean(), label=rule)
    axes.plot(counts["hessian"]["active"].groupby(level=0).mean(), "k--", linewidth=1, label="active")
    axes.set_yscale("log", nonpositive="mask")
    axes.set(xlabel="Step", ylabel="Predictors")


def draw_violations(axes: Axes, counts: Counts) -> None:
    for rule, steps in counts.items():
        axes.plot(steps["violations"].groupby(level=0).mean(), label=rule)
    axes.set(xlabel="Step", ylabel="Violations")


def run(options: Options) -> None:
    results = {name: measure(WORKLOADS[name], options) for name in options.chosen(WORKLOADS)}
    method = (
        f"Means by step, from `fit.diagnostics`, over {REPEATS} data sets of "
        f"{dimensions(options.shape(*SHAPE))}. The published counts are those of Larsson and Wallin (2022), "
        f"at {dimensions(SHAPE)}."
    )
    table = (row for item in results.items() for row in rows(*item))
    print_table("Screened sets and violations", method, HEADER, table)
    save_panels("screening", results, draw_screened, 3, options)
    by_short_name = {name.removeprefix("screening-"): counts for name, counts in results.items()}
    save_panels("violations", by_short_name, draw_violations, 3, options)
