"""Every route and storage solves the same problems, and says that it ran."""

import numpy as np
import pytest
import scipy.sparse as sp
from penalty_truth import GroupTruth
from solver_truth import FAMILIES, GLMS, Truth, assert_ran, assert_same_path, methods, simulate
from storages import BLOCKS, stored, table

from hglm import hglm
from hglm._core.solver.route import METHODS
from hglm._path.checks import Checker
from hglm._path.routes import forced

pytestmark = pytest.mark.filterwarnings("error")

SHORT = {"tol": 1e-9, "nlambda": 6, "lambda_min_ratio": 0.05}


def is_offered(method, storage, family):
    if method == "sparse Newton-CG":
        blocks = {"multinomial": [], "mgaussian": ["coded"], "cox": []}.get(family, ["sparse", "coded"])
        return BLOCKS[storage] in blocks
    if method == "coordinate descent":
        blocks = {"multinomial": ["sparse", "coded"], "mgaussian": ["dense"], "cox": []}.get(
            family, ["sparse"]
        )
        return BLOCKS[storage] in blocks
    return method != "active set" or family != "mgaussian"


@pytest.mark.parametrize(
    "method, storage, family",
    [
        (method, storage, family)
        for method in METHODS
        for storage in BLOCKS
        for family in FAMILIES
        if is_offered(method, storage, family) and (storage != "dask" or family in ("binomial", "mgaussian"))
    ],
)
def test_every_method_on_every_storage(method, storage, family):
    frame, X, _, y = table(family)
    options = {"family": family, "weights": 1.0 + np.arange(len(X)) % 3, **SHORT}
    if storage == "dask":
        options |= {"nlambda": 3, "lambda_min_ratio": 0.3, "tol": 1e-8}
    with stored(storage, frame, X, y, family) as given, forced(method=method, gram=False):
        fit = hglm(*given, **options)
    assert methods(fit) == {f"{method} ({BLOCKS[storage]})"}
    truth = Truth(X, y, **options)
    assert len(fit.lambdas) == options["nlambda"]
    assert truth.gap(fit).max() < 2 * options["tol"]
    assert truth.kkt(fit).max() < 1e-4


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("family", FAMILIES)
def test_every_method_keeps_limits_and_unpenalised_columns(method, family):
    X, y = simulate(family, 80, 30)
    options = {"family": family, "alpha": 0.7, "penalty_factor": np.arange(30) > 1, **SHORT}
    options |= {"lower_limits": -0.1, "upper_limits": 0.3}
    storage = "dense" if is_offered(method, "dense", family) else "sparse"
    with forced(method=method):
        fit = hglm(X if storage == "dense" else sp.csc_array(X), y, **options)
    if is_offered(method, storage, family) and (method, family) != ("coordinate descent", "mgaussian"):
        assert_ran(fit, method)
    assert Truth(X, y, **options).kkt(fit).max() < 1e-4


@pytest.mark.parametrize("family", ["gaussian", "mgaussian"])
@pytest.mark.parametrize("storage", ["dense", "frame", "dummies", "dask"])
@pytest.mark.parametrize("intercept", [True, False])
def test_the_gram_route(family, storage, intercept):
    frame, X, _, y = table(family)
    options = {"family": family, "weights": np.arange(len(X)) % 3, "alpha": 0.8, **SHORT}
    options["intercept"] = intercept or storage == "frame"  # a formula would code its factors otherwise
    with stored(storage, frame, X, y, family) as given, forced(gram=True):
        fit = hglm(*given, **options)
    assert_ran(fit, "Gram matrix")
    assert Truth(X, y, **options).gap(fit).max() < 2e-9


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "routes, word",
    [
        ({"candidates": True}, "candidates"),
        ({"candidates": False, "deferred": True}, "deferred checks"),
        ({"candidates": False, "deferred": False}, "(dense)"),
        ({"candidates": False, "warm_starts": False}, "(dense)"),
    ],
)
def test_ways_to_check_the_columns(family, routes, word):
    X, y = simulate(family, 50, 300)
    options = {"family": family, **SHORT, "nlambda": 15, "lambda_min_ratio": 0.1}
    with forced(**routes):
        fit = hglm(X, y, **options)
    assert_ran(fit, word)
    assert Truth(X, y, family).gap(fit).max() < 2e-9


@pytest.mark.parametrize("family", ["gaussian", "mgaussian"])
@pytest.mark.parametrize("alpha", [1, 0.5])
def test_least_squares_on_cross_tables_is_certified_on_the_rows(family, alpha):
    frame, X, _, y = table(family, n=6000, levels=(30, 850), numbers=2)
    options = {"family": family, "alpha": alpha, "weights": np.arange(len(X)) % 3, "nlambda": 8}
    with stored("frame", frame, X, y, family) as given:
        fit = hglm(*given, lambda_min_ratio=0.05, **options)
        with forced(gram=False):
            on_rows = hglm(*given, lambda_min_ratio=0.05, **options)
    assert_ran(fit, "coded")
    assert not np.array_equal(fit.dev_ratio, on_rows.dev_ratio)
    np.testing.assert_allclose(fit.dev_ratio, on_rows.dev_ratio, atol=1e-4)
    assert (Truth(X, y, **options).gap(fit) <= fit.gap + 1e-7).all() and fit.gap.max() <= 1e-4


@pytest.mark.parametrize("alpha", [1, 0.5, 0])
@pytest.mark.parametrize("storage", ["sparse", "frame"])
@pytest.mark.parametrize("limits", [{}, {"lower_limits": -0.05, "upper_limits": 0.2}, {"lower_limits": 0}])
def test_descent_on_a_grouped_multinomial(alpha, storage, limits):
    frame, X, _, y = table("multinomial")
    options = {"family": "multinomial", "type_multinomial": "grouped", "alpha": alpha, **limits, **SHORT}
    with stored(storage, frame, X, y, "multinomial") as given, forced(method="coordinate descent"):
        fit = hglm(*given, **options)
    assert_ran(fit, "coordinate descent")
    assert Truth(X, y, **options).kkt(fit).max() < 1e-4


@pytest.mark.parametrize("standardize", [True, False])
def test_descent_on_penalty_groups(standardize):
    X, y = simulate("gaussian", 60, 120, rho=0.6)
    X = X * np.linspace(0.5, 2, 120)
    options = {"penalty_groups": np.arange(120) // 4, "standardize": standardize, "alpha": 0.9}
    with forced(method="coordinate descent"):
        fit = hglm(X, y, **SHORT, **options)
    assert_ran(fit, "coordinate descent")
    assert GroupTruth(X, y, **options).kkt(fit).max() < 1e-4


def test_an_active_column_is_no_violator_in_its_other_classes(monkeypatch):
    verdicts, verify = [], Checker.verify
    monkeypatch.setattr(Checker, "verify", lambda *given: verdicts.append(verify(*given)) or verdicts[-1])
    X, y = simulate("multinomial", 100, 3000)
    fit = hglm(X, y, family="multinomial", nlambda=60, lambda_min_ratio=0.1)
    assert_ran(fit, "candidates")
    assert len(verdicts) < 8


def test_warm_starts_save_passes():
    X, y = simulate("binomial", 200, 40)
    with forced(warm_starts=False):
        cold = hglm(X, y, family="binomial")
    assert hglm(X, y, family="binomial").diagnostics.passes.sum() < cold.diagnostics.passes.sum()


@pytest.mark.parametrize("family", FAMILIES)
def test_ridge_with_and_without_rotation(family):
    X, y = simulate(family, 40, 200)
    options = {"family": family, "alpha": 0, "penalty_factor": np.arange(200) > 0, **SHORT}
    rotated = hglm(X, y, **options)
    with forced(rotation=False):
        plain = hglm(X, y, **options)
    assert methods(rotated).isdisjoint(methods(plain))
    assert_same_path(rotated, plain, rtol=1e-3)
    assert Truth(X, y, **options).kkt(rotated).max() < 1e-4


@pytest.mark.parametrize("family", ["binomial", "poisson", "multinomial"])
@pytest.mark.parametrize("float32", [None, False])
def test_either_precision_is_certified(family, float32):
    X, y = simulate(family, 2600, 40)
    with forced(float32=float32):
        fit = hglm(X, y, family=family, nlambda=8, lambda_min_ratio=0.05)
    assert any("float32" in method for method in methods(fit)) == (float32 is None)
    assert (Truth(X, y, family).gap(fit) <= fit.gap + 1e-7).all() and fit.gap.max() <= 1e-4


@pytest.mark.parametrize("family", [family for family in FAMILIES if family not in GLMS])
@pytest.mark.parametrize("shape", [(120, 10), (50, 600)])
@pytest.mark.parametrize("alpha", [1, 0.5])
def test_the_reported_gap_is_the_one_a_user_recomputes(family, shape, alpha):
    X, y = simulate(family, *shape)
    options = {"family": family, "alpha": alpha, "weights": 1.0 + np.arange(len(X)) % 3, "nlambda": 12}
    fit = hglm(X, y, tol=1e-3, lambda_min_ratio=0.05, **options)
    gap = Truth(X, y, **options).gap(fit)
    assert gap.max() <= 1e-3
    np.testing.assert_allclose(fit.gap, gap, rtol=0.05, atol=2e-6)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("has_strata", [False, True])
@pytest.mark.parametrize("enters_late", [False, True])
@pytest.mark.parametrize("p", [8, 600])
def test_cox_with_ties_strata_and_late_entry(ties, has_strata, enters_late, p):
    X, y = simulate("cox", 90, p)
    rng = np.random.default_rng(0)
    y = np.column_stack([np.floor(y[:, 0] * rng.random(90) ** 2), y]) if enters_late else y
    options = {"family": "cox", "ties": ties, "strata": np.arange(90) % 3 if has_strata else None}
    options |= {"weights": rng.integers(0, 4, 90) / 2, "offset": rng.normal(scale=0.3, size=90)}
    fit = hglm(X, y, tol=1e-9, nlambda=8, lambda_min_ratio=0.2, **options)
    truth = Truth(X, y, **options)
    assert truth.kkt(fit).max() < 1e-7
    assert truth.gap(fit).max() < 2e-9
