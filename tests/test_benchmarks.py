"""The benchmarks still fit the package that they measure."""

import sys
from importlib import import_module
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def checkout(monkeypatch):
    """Put the checkout last on the path, so that it does not hide an installed hglm."""
    monkeypatch.setattr(sys, "path", [*sys.path, str(Path(__file__).parents[1])])


def test_every_suite_imports_and_can_be_named():
    main = import_module("benchmarks.__main__")
    folder = Path(main.__file__).with_name("suites")
    on_disk = {path.stem for path in folder.iterdir() if not path.name.startswith(("_", "."))}
    assert on_disk == {*main.DEFAULT_SUITES, *main.NAMED_ONLY_SUITES}
    for suite in on_disk:
        assert callable(import_module(f"benchmarks.suites.{suite}").run)


def test_a_suite_prints_the_chosen_rows_as_a_table(capsys):
    words = ["scaling", "--scale", "0.002", "--only", "rows-", "--skip", "binomial", "frame"]
    (suite,), options = import_module("benchmarks.__main__").parse_arguments(words)
    import_module(f"benchmarks.suites.{suite}").run(options)
    header, _, row = (line for line in capsys.readouterr().out.splitlines() if line.startswith("|"))
    assert row.startswith("| rows-gaussian | 100 x 10 to 1,000 x 10 | 10 to 10 |")
    assert row.count("|") == header.count("|")


def test_every_rate_of_the_cost_model_is_measured():
    rates = import_module("benchmarks.suites.rates")
    assert set(rates.TRIALS) == {name for name in vars(rates.tuning) if name.startswith("NS_PER_")}


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "multinomial", "mgaussian"])
def test_the_recomputed_gap_tells_a_solution_from_a_spoilt_one(family):
    fitting, workloads = import_module("benchmarks.fitting"), import_module("benchmarks.workloads")
    workload = workloads.Chained(family, (120, 12), 4, responses=3 if family.startswith("m") else 1)
    case = workload.make(workloads.Options())
    judge = import_module("benchmarks.accuracy").Judge(case)
    solution = fitting.solution_of(fitting.fit(case, nlambda=10, tol=1e-7))
    assert abs(judge.score(solution)[1]).max() < 1e-6
    assert judge.worst_gap(solution._replace(beta=0.9 * solution.beta)) > 1e-3
