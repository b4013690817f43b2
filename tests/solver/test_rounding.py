"""Rounding error is never taken for signal, and never costs a step its certificate."""

import numpy as np
import pytest
import scipy.sparse as sp
from solver_truth import FAMILIES, Truth, assert_ran, assert_same_path, simulate
from storages import stored

from hglm import cv, hglm
from hglm._path import checks
from hglm._path.routes import forced

pytestmark = pytest.mark.filterwarnings("error")

SHORT = {"tol": 1e-9, "nlambda": 5, "lambda_min_ratio": 0.02}
ROUTES = [
    ("dense", "gaussian", True),
    ("dask", "gaussian", True),
    ("dense", "gaussian", False),
    ("dense", "binomial", False),
    ("sparse", "gaussian", False),
    ("sparse", "poisson", False),
    ("view", "binomial", False),
]


@pytest.mark.parametrize("storage, family, gram", ROUTES)
@pytest.mark.parametrize("level", [0.3, -1e12])
def test_a_column_that_is_constant_up_to_rounding(storage, family, gram, level):
    X, y = simulate(family, 150, 5)
    X[:, 1] = np.where(y > y.mean(), np.nextafter(level, np.inf), level)  # its last bit gives y away
    with stored(storage, None, X, y, family) as given, forced(gram=gram):
        fit = hglm(*given, family=family, **SHORT)
    assert_ran(fit, "Gram matrix" if gram else storage)
    assert_same_path(fit, hglm(X, y, family=family, exclude=[1], **SHORT), rtol=1e-5)


@pytest.mark.parametrize("storage, family, gram", ROUTES)
def test_a_timestamp_with_a_small_spread_counts(storage, family, gram):
    X, y = simulate(family, 150, 5)
    X = np.round(X * 16) / 1024
    with stored(storage, None, X + 1.7e9 * np.eye(5)[1], y, family) as given, forced(gram=gram):
        beta = hglm(*given, family=family, **SHORT).beta.toarray()
    assert beta[1, -1] != 0
    np.testing.assert_allclose(beta, hglm(X, y, family=family, **SHORT).beta.toarray(), atol=1e-3)


@pytest.mark.parametrize("storage, family, gram", ROUTES)
def test_a_column_that_is_constant_up_to_rounding_in_one_training_fold(storage, family, gram):
    X, y = simulate(family, 150, 5)
    folds, options = np.arange(150) % 3, {"family": family, "lambdas": [0.05, 0.01], "tol": 1e-9}
    X[:, 1] = np.where(folds == 0, X[:, 1], np.where(y > y.mean(), 0.1 + 0.2, 0.3))
    with stored(storage, None, X, y, family) as given, forced(gram=gram):
        found = cv.hglm(*given, foldid=folds, keep=True, **options)
    alone = hglm(X[folds > 0], y[folds > 0], exclude=[1], **options)
    np.testing.assert_allclose(found.fit_preval[folds == 0], alone.predict(X[folds == 0]), atol=1e-4)


@pytest.mark.parametrize("family", [*FAMILIES, "grouped multinomial"])
@pytest.mark.parametrize("shape", [(200, 20), (50, 300)])
@pytest.mark.parametrize("limits", [{}, {"lower_limits": -0.5, "upper_limits": 1}], ids=["free", "limits"])
def test_a_correlation_of_0_997(family, shape, limits):
    options = {"family": family.split()[-1], **limits} | (
        {"type_multinomial": "grouped"} if " " in family else {}
    )
    X, y = simulate(options["family"], *shape, rho=0.997)
    fit = hglm(X, y, nlambda=30, **options)
    assert fit.stop_reason != "not converged" and fit.gap.max() <= 1e-4
    truth = Truth(X, y, **options)
    if limits:
        assert (truth.kkt(fit) < 0.1 * fit.lambdas).all()
    else:
        assert truth.gap(fit).max() <= 1e-4


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("tol", [1e-4, 1e-15])
@pytest.mark.parametrize("storage", [np.asarray, sp.csc_array])
def test_an_ordinary_lambda_always_has_a_gap(family, tol, storage):
    """Even if rounding stalls the solver short of `tol`, or keeps it from balancing unpenalised columns."""
    X, y = simulate(family, 120, 12, rho=0.9)
    X[:, 1] = X[:, 0] + 1e-6 * X[:, 1]
    fit = hglm(storage(X), y, family=family, penalty_factor=np.arange(12) > 1, nlambda=8, tol=tol)
    assert fit.gap.max() <= max(tol, 1e-7)


def polynomials(n):
    x = np.linspace(1, 2, n)
    return np.vander(x, 9, increasing=True)[:, 1:], np.sin(9 * x)


@pytest.mark.parametrize("storage", ["dense", "dask", "view"])
@pytest.mark.parametrize("relax", [False, True])
def test_an_unpenalised_fit_does_not_square_the_condition_number(storage, relax):
    X, y = polynomials(1500)
    options = {"lambdas": [1e-2], "alpha": 0, "relax": True} if relax else {"lambdas": [0]}
    with stored(storage, None, X, y, "gaussian") as given:
        fit = hglm(*given, **options)
    basis = np.linalg.qr(np.polynomial.legendre.legvander(2 * X[:, 0] - 3, 8))[0]
    found = fit.predict(X, s=fit.lambdas[0], **{"gamma": 0} if relax else {})
    np.testing.assert_allclose(found, basis @ (basis.T @ y), atol=1e-5)


@pytest.mark.parametrize("gram", [False, True])
def test_rows_of_no_weight_do_not_count_towards_a_refit(gram):
    X, y = simulate("gaussian", 200, 10)
    options = {"relax": True, "tol": 1e-11, "lambdas": np.geomspace(1, 1e-3, 12)}
    with forced(gram=gram):
        fit = hglm(X, y, weights=np.arange(200) < 12, **options)
    is_kept = fit.df > 12 - 3
    assert is_kept.any() and any("Gram" in method for method in fit.diagnostics["method"]) == gram
    np.testing.assert_allclose(fit.coef(gamma=0).loc[:, is_kept], fit.coef().loc[:, is_kept])
    np.testing.assert_allclose(fit.coef(gamma=0), hglm(X[:12], y[:12], **options).coef(gamma=0), atol=1e-5)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("seed", range(4))
def test_float32_lets_no_column_into_the_first_step(family, seed):
    fit = hglm(*simulate(family, 2000, 60, seed=seed), family=family, nlambda=3, lambda_min_ratio=0.5)
    assert_ran(fit, "float32")
    assert fit.df[0] == 0


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_float32_hessian_copes_with_duplicate_columns(family):
    X, y = simulate(family, 900, 400, rho=0.5)
    X = np.column_stack([X, X[:, :100], X[:, :50] - X[:, 50:100]])
    with forced(method="active set"):
        fit = hglm(X, y, family=family, nlambda=30, lambda_min_ratio=0.003)
    assert_ran(fit, "float32")
    assert fit.df[-1] > 300 and Truth(X, y, family).gap(fit).max() <= 1e-4


@pytest.mark.parametrize("family, intercept", [("gaussian", True), ("gaussian", False), ("binomial", True)])
def test_wide_folds_check_on_one_float32_copy(monkeypatch, family, intercept):
    (X, y), folds, blocks = simulate(family, 90, 3000), np.arange(90) % 3, []
    products = checks.block_products
    monkeypatch.setattr(checks, "block_products", lambda *given: blocks.append(given[0]) or products(*given))
    options = {"family": family, "intercept": intercept, "lambdas": np.geomspace(0.4, 0.03, 40), "tol": 1e-9}
    result = cv.hglm(X + 3, y, foldid=folds, keep=True, **options)
    assert len(blocks) >= 4 and all(block is blocks[0] for block in blocks)
    assert_same_path(result.fit, hglm(X + 3, y, **options), rtol=1e-4)
    alone = hglm(X[folds > 0] + 3, y[folds > 0], **options).predict(X[folds == 0] + 3)
    np.testing.assert_allclose(result.fit_preval[folds == 0], alone, atol=1e-3)
