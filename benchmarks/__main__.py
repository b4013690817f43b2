"""Measure hglm, and print each suite's results as Markdown."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from benchmarks.machine import describe_machine
from benchmarks.options import Options

DEFAULT_SUITES = ("glmnet", "glum", "penalties", "patience", "memory", "threads", "scaling")
NAMED_ONLY_SUITES = ("survey", "rates", "rivals", "layout", "large", "paper", "inference")


def parse_arguments(words: Sequence[str] | None = None) -> tuple[list[str], Options]:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog="A rival may have an environment of its own, and adelie needs one: set ADELIE_PYTHON, "
        "GLUM_PYTHON, SKGLM_PYTHON or CELER_PYTHON to that one's Python.",
        argument_default=argparse.SUPPRESS,
    )
    add = parser.add_argument
    suite_help = f"by default {', '.join(DEFAULT_SUITES)}; only when named: {', '.join(NAMED_ONLY_SUITES)}"
    add("suites", nargs="*", default=[], metavar="SUITE", help=suite_help)
    only_help = "run the rows whose name holds one of these; in the survey, also numbers such as 17 or 20-39"
    add("--only", nargs="+", metavar="NAME_PART", help=only_help)
    add("--skip", nargs="+", metavar="NAME_PART", help="leave out the rows whose name holds one of these")
    add("--scale", type=float, metavar="F", help="multiplies rows and columns")
    add("--seed", type=int, metavar="N", help="of the simulated data")
    add("--plots", type=Path, metavar="FOLDER", help=f"for the paper's plots; by default {Options.plots}")
    add("--limit", type=float, metavar="SECONDS", help="for a rival's fit, and in the survey for hglm's too")
    add("--cache", type=Path, metavar="FOLDER", help="keep the rivals' results here, and reuse them")
    add("--cases", type=int, metavar="N", help=f"that the survey draws; by default {Options.cases}")
    arguments = vars(parser.parse_args(words))
    suites = arguments.pop("suites")
    options = Options(**{key: tuple(v) if isinstance(v, list) else v for key, v in arguments.items()})
    known = DEFAULT_SUITES + NAMED_ONLY_SUITES
    for suite in suites:
        if suite not in known:
            parser.error(f"there is no suite {suite!r}; choose from {', '.join(known)}")
    if not all(value is None or value > 0 for value in (options.scale, options.limit, options.cases)):
        parser.error("--scale, --limit and --cases must be positive")
    if options.seed < 0:
        parser.error("--seed must not be negative")
    return suites or list(DEFAULT_SUITES), options


def main() -> None:
    suites, options = parse_arguments()
    for suite in suites:
        import_module(f"benchmarks.suites.{suite}").run(options)
    shrunk = "" if options.scale == 1 else f" Problems scaled by {options.scale:g}."
    print(f"\n{describe_machine()} Seed {options.seed}.{shrunk}")


if __name__ == "__main__":
    main()
