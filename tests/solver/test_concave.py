"""MCP and SCAD, against the conditions that define them."""

import warnings

import numpy as np
import pytest
from penalty_truth import ConcaveTruth
from solver_truth import GLMS, assert_ran, simulate
from storages import BLOCKS, stored, table

from hglm import hglm
from hglm._core.solver.route import METHODS
from hglm._path.routes import forced

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.parametrize("penalty", ["mcp", "scad"])]

SHORT = {"nlambda": 12, "lambda_min_ratio": 0.25}


def in_range(fit, X):
    """The steps whose risks the plain formulas can hold. A saturated Cox model's span thousands of nats."""
    return np.ptp(X @ fit.beta.toarray(), axis=0) < 600


def assert_stationary(fit, X, y, **options):
    assert fit.df[-1] > 0 and np.isnan(fit.gap[fit.df > 1]).all()
    assert ConcaveTruth(X, y, **options).kkt(fit)[in_range(fit, X)].max() < 1e-6


def variants(n, p):
    rng = np.random.default_rng(1)
    return {
        "weights and offset": {"weights": rng.integers(0, 4, n), "offset": rng.normal(0, 0.3, n)},
        "ridge part": {"alpha": 0.5, "concavity": 2.5},
        "factors": {"penalty_factor": np.arange(p) % 4 if p < n else np.arange(p) > 0},
        "limits": {"lower_limits": rng.choice([0, -0.1, -np.inf], p), "upper_limits": 0.3},
        "unstandardised": {"standardize": False},
    }


@pytest.mark.parametrize("family", [*GLMS, "cox"])
@pytest.mark.parametrize("variant", variants(1, 1))
@pytest.mark.parametrize("shape", [(150, 15), (150, 600)])
def test_kkt_conditions(penalty, family, variant, shape):
    X, y = simulate(family, *shape)
    X = X * np.linspace(1, 2, shape[1]) + 1
    options = {"family": family, "penalty": penalty, **variants(*shape)[variant]}
    fit = hglm(X, y, tol=1e-8, **SHORT, **options)
    assert_stationary(fit, X, y, **options)
    if shape[1] > shape[0]:
        assert_ran(fit, "candidates")


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
@pytest.mark.parametrize("storage", BLOCKS)
def test_every_storage(penalty, family, storage):
    frame, X, _, y = table(family)
    options = {"family": family, "penalty": penalty, "weights": 1.0 + np.arange(len(X)) % 3}
    grid = {"nlambda": 3, "lambda_min_ratio": 0.5} if storage == "dask" else SHORT
    with stored(storage, frame, X, y, family) as given, forced(gram=False):
        fit = hglm(*given, tol=1e-8, **grid, **options)
    assert_ran(fit, BLOCKS[storage])
    assert_stationary(fit, X, y, **options)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("method", METHODS)
def test_every_method(penalty, family, method):
    frame, X, _, y = table(family)
    with stored("sparse", frame, X, y, family) as given, forced(method=method):
        fit = hglm(*given, family=family, penalty=penalty, tol=1e-8, **SHORT)
    assert_ran(fit, method)
    assert_stationary(fit, X, y, family=family, penalty=penalty)


def test_the_gram_route(penalty):
    X, y = simulate("gaussian", 600, 20, rho=0.8)
    fit = hglm(X, y, penalty=penalty, tol=1e-8)
    assert_ran(fit, "Gram matrix")
    assert_stationary(fit, X, y, penalty=penalty)


@pytest.mark.parametrize("family", [*GLMS, "cox"])
def test_the_default_tolerance_bounds_the_residual(penalty, family):
    X, y = simulate(family, 200, 30, rho=0.6)
    fit = hglm(X, y, family=family, penalty=penalty, lambda_min_ratio=0.02)
    assert fit.lambdas[0] == pytest.approx(hglm(X, y, family=family, nlambda=3).lambdas[0])
    assert (ConcaveTruth(X, y, family, penalty=penalty).kkt(fit) <= 1.01e-4 * fit.lambdas).all()


@pytest.mark.parametrize("family", [*GLMS, "cox"])
@pytest.mark.parametrize("seed", [0, 2])
def test_a_default_path_on_wide_data_ends(penalty, family, seed):
    X, y = simulate(family, 150, 600, seed=seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = hglm(X, y, family=family, penalty=penalty, lambda_min_ratio=0.15, nlambda=42)
    assert fit.converged or (fit.dev_ratio[-1] > 0.85 and "do not settle" in str(caught[0].message))
    is_stationary = ConcaveTruth(X, y, family, penalty=penalty).kkt(fit) <= 1.01e-4 * fit.lambdas
    assert is_stationary[in_range(fit, X)].all()


@pytest.mark.parametrize("family", [*GLMS, "cox"])
@pytest.mark.parametrize("alpha", [1, 0.8])
def test_convex_holds_until_the_least_eigenvalue_turns_negative(penalty, family, alpha):
    X, y = simulate(family, 200, 30, rho=0.6)
    options = {"family": family, "penalty": penalty, "alpha": alpha}
    fit = hglm(X, y, tol=1e-8, nlambda=30, lambda_min_ratio=0.02, **options)
    least = ConcaveTruth(X, y, **options).least_eigenvalues(fit)
    is_convex = fit.diagnostics["convex"].to_numpy()
    assert least.min() < 0 < least.max()
    assert is_convex[np.logical_and.accumulate(least > 1e-6)].all()
    assert not is_convex[least < -1e-6].any()


@pytest.mark.parametrize("family", [*GLMS, "cox"])
def test_one_lambda_exact_and_relaxed(penalty, family):
    """Where the objective is convex, every way down ends at the same point."""
    X, y = simulate(family, 500, 8, rho=0)
    options = {"family": family, "penalty": penalty, "concavity": 6, "tol": 1e-9}
    path = hglm(X, y, relax=True, **SHORT, **options)
    lam = 0.95 * path.lambdas[-2]
    single = hglm(X, y, lambdas=lam, **options)
    assert path.diagnostics["convex"].all()
    assert_stationary(single, X, y, **options)
    np.testing.assert_allclose(path.coef(lam, exact=True), single.coef(lam), atol=1e-6)
    ConcaveTruth(X, y, **options).assert_refits(path)


def test_one_lambda_on_wide_data_is_reached_from_above(penalty):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 800))
    y = X[:, :5].sum(axis=1) + 0.3 * rng.standard_normal(100)
    fit = hglm(X, y, penalty=penalty, lambdas=0.15, tol=1e-9)
    oracle = np.linalg.lstsq(np.column_stack([np.ones(100), X[:, :5]]), y, rcond=None)[0]
    np.testing.assert_allclose(fit.coef(0.15), np.append(oracle, np.zeros(795)), atol=1e-8)


def test_the_path_goes_on_past_a_plateau(penalty):
    """The deviance is flat from where a large effect is no longer shrunk, until a smaller one enters."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((500, 10))
    fit = hglm(X, 10 * X[:, 0] + 0.5 * X[:, 1] + rng.standard_normal(500), penalty=penalty)
    assert fit.beta.toarray()[1, -1] == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize("seed", range(12))
def test_least_squares_jumps_where_a_branch_ends(penalty, seed):
    X, y = simulate("gaussian", 100, 1500, seed=seed)
    fit = hglm(X, y, penalty=penalty)
    assert fit.converged and not fit.diagnostics["convex"].all()
    assert (ConcaveTruth(X, y, penalty=penalty).kkt(fit) <= 1e-4 * fit.lambdas).all()
