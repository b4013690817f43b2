"""Measure hglm, and print each suite's results as Markdown."""

from __future__ import annotations

import argparse
from importlib import import_module
from pathlib import Path

from benchmarks.machine import describe_machine
from benchmarks.options import Options
from benchmarks.rivals.launch import ADELIE_VARIABLE

DEFAULT_SUITES = ("rivals", "layout", "threads", "scaling", "special", "families", "formula")
NAMED_ONLY_SUITES = ("large", "paper", "inference")


def parse_arguments() -> tuple[list[str], Options]:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog=f"adelie needs an environment of its own: set {ADELIE_VARIABLE} to that one's Python.",
    )
    suite_help = f"by default {', '.join(DEFAULT_SUITES)}; only when named: {', '.join(NAMED_ONLY_SUITES)}"
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=suite_help)
    parser.add_argument("--only", default="", metavar="NAME_PART", help="run the rows whose name holds this")
    parser.add_argument("--scale", type=float, default=1.0, metavar="F", help="multiplies rows and columns")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="of the simulated data")
    parser.add_argument("--plots", type=Path, default=Path("docs/images"), help="folder for paper's plots")
    parser.add_argument("--limit", type=float, default=30.0, metavar="SECONDS", help="for one rival's fit")
    arguments = vars(parser.parse_args())
    suites, options = arguments.pop("suites"), Options(**arguments)
    known = DEFAULT_SUITES + NAMED_ONLY_SUITES
    for suite in suites:
        if suite not in known:
            parser.error(f"there is no suite {suite!r}; choose from {', '.join(known)}")
    if not (options.scale > 0 and options.limit > 0 and options.seed >= 0):
        parser.error("--scale and --limit must be positive, and --seed must not be negative")
    return suites or list(DEFAULT_SUITES), options


def main() -> None:
    suites, options = parse_arguments()
    shrunk = "" if options.scale == 1 else f" Problems scaled by {options.scale:g}."
    print(f"{describe_machine()} Seed {options.seed}.{shrunk}", flush=True)
    for suite in suites:
        import_module(f"benchmarks.suites.{suite}").run(options)


if __name__ == "__main__":
    main()
