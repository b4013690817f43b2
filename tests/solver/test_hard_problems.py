"""Singular and ill-conditioned Hessians, separable classes, and extreme scales."""

import numpy as np
import pytest
import scipy.sparse as sp
from solver_truth import GLMS, Truth, assert_ran, assert_same_path, simulate

from hglm import hglm
from hglm._path.routes import forced

pytestmark = pytest.mark.filterwarnings("error")


def assert_certified(X, y, **options):
    fit = hglm(X, y, **options)
    assert fit.stop_reason != "not converged"
    assert Truth(X, y, **options).gap(fit).max() <= 1e-4
    return fit


@pytest.mark.parametrize("family", GLMS)
@pytest.mark.parametrize("shape", [(40, 200), (700, 10)])
@pytest.mark.parametrize("jitter", [0, 1e-9, 1e-6, 1e-3])
def test_duplicate_columns(family, shape, jitter):
    X, y = simulate(family, *shape)
    copies = np.hstack([X, -2 * X, X[:, :1] + X[:, 1:2]])
    assert_certified(
        copies + jitter * np.random.default_rng(0).standard_normal(copies.shape), y, family=family
    )


@pytest.mark.parametrize("family", GLMS)
@pytest.mark.parametrize("storage", [np.asarray, sp.csc_array])
def test_dummy_traps_and_ties(family, storage):
    rng = np.random.default_rng(0)
    X = np.hstack([np.eye(levels)[rng.integers(levels, size=60)] for levels in [2, 3, 4, 7] * 12])
    assert_certified(storage(X), simulate(family, 60, 3)[1], family=family, lambda_min_ratio=1e-3)


@pytest.mark.parametrize("shape", [(60, 3), (60, 900), (800, 20)])
def test_separable_classes(shape):
    X, _ = simulate("binomial", *shape)
    fit = assert_certified(X, (X[:, 0] > X[:, 1]).astype(float), family="binomial", lambda_min_ratio=1e-6)
    assert fit.stop_reason == "devmax"


@pytest.mark.parametrize("rho", [0.8, 0.95, 0.999])
@pytest.mark.parametrize("shape", [(100, 1500), (1000, 50)])
def test_poisson_at_high_correlation(rho, shape):
    assert_certified(*simulate("poisson", *shape, rho=rho), family="poisson")


def test_poisson_with_huge_counts():
    X, _ = simulate("poisson", 200, 10)
    y = np.random.default_rng(0).poisson(np.exp(10 + 2 * X[:, 0])).astype(float)
    assert Truth(X, y, "poisson").kkt(hglm(X, y, family="poisson", tol=1e-10)).max() < 1e-6 * y.std()


@pytest.mark.parametrize("family", GLMS)
def test_path_to_interpolation(family):
    X, y = simulate(family, 50, 600)
    assert_certified(X, y, family=family, lambdas=np.geomspace(1, 1e-5, 40))


@pytest.mark.parametrize("family", GLMS)
def test_one_small_lambda_equals_the_end_of_the_path(family):
    X, y = simulate(family, 60, 900)
    path = hglm(X, y, family=family, tol=1e-10)
    single = hglm(X, y, family=family, tol=1e-10, lambdas=path.lambdas[-1])
    np.testing.assert_allclose(single.beta.toarray()[:, 0], path.beta.toarray()[:, -1], atol=1e-6)


@pytest.mark.parametrize("family", GLMS)
@pytest.mark.parametrize("shape", [(50, 800), (1500, 10)])
@pytest.mark.parametrize("storage", [np.asfortranarray, np.ascontiguousarray, sp.csc_array])
def test_scales_and_means_lose_no_accuracy(family, shape, storage):
    X, y = simulate(family, *shape)
    X = np.round(X * 1024) / 1024  # so that the shifted values are exact
    scale = 2.0 ** np.random.default_rng(0).integers(-40, 40, shape[1])
    options = {"family": family, "tol": 1e-11, "nlambda": 20}
    moved, plain = hglm(storage((X + 2.0**30) * scale), y, **options), hglm(X, y, **options)
    np.testing.assert_allclose(moved.beta.toarray() * scale[:, None], plain.beta.toarray(), atol=1e-6)


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_the_response_may_have_any_units(scale):
    X, y = simulate("gaussian", 50, 700)
    np.testing.assert_allclose(
        hglm(X, y * scale).beta.toarray() / scale, hglm(X, y).beta.toarray(), atol=1e-5
    )


@pytest.mark.parametrize("n", [60, 3000])
def test_lambda_zero_is_least_squares_on_an_ill_conditioned_design(n):
    x = np.linspace(1, 2, n)
    X, y = np.vander(x, 9, increasing=True)[:, 1:], np.sin(9 * x)
    basis = np.linalg.qr(np.polynomial.legendre.legvander(2 * x - 3, 8))[0]
    assert np.linalg.cond(X) > 1e8
    np.testing.assert_allclose(hglm(X, y, lambdas=0).predict(X, s=0), basis @ (basis.T @ y), atol=1e-5)


@pytest.mark.parametrize("family", ["binomial", "poisson", "gamma", "cox", "multinomial"])
def test_lambda_zero_has_no_slope(family):
    X, y = simulate(family, 400, 6, rho=0.999999)
    fit = hglm(X, y, family=family, lambdas=[0.1, 0])
    assert np.isnan(fit.gap[1])
    assert Truth(X, y, family).kkt(fit)[1] < 1e-9


@pytest.mark.parametrize("family", GLMS)
def test_many_active_sparse_columns_take_the_hessian_free_route(family):
    X, y = simulate(family, 1200, 2500, rho=0, density=0.01)
    fit = assert_certified(sp.csr_array(X), y, family=family, nlambda=12, lambda_min_ratio=0.1)
    assert fit.df[-1] > 400
    assert_ran(fit, "coordinate descent (sparse")
    exact = hglm(sp.csc_array(X), y, family=family, lambdas=fit.lambdas, tol=1e-10)
    assert_same_path(fit, exact, rtol=1e-2)


@pytest.mark.parametrize("family", GLMS)
def test_elastic_net_with_more_active_columns_than_rows(family):
    fit = assert_certified(*simulate(family, 30, 2000), family=family, alpha=0.02)
    assert fit.df[-1] > 300


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_cox_ignores_shifts_within_strata_and_over_time(ties):
    """Each subject has a row for each visit. What all the rows of a risk set share cancels, however large."""
    X, y = simulate("cox", 120, 4)
    subject = np.repeat(np.arange(120), np.ceil(y[:, 0] / 8).astype(int))
    start = 8.0 * (np.arange(len(subject)) - np.searchsorted(subject, subject))
    stop = np.minimum(start + 8, y[subject, 0])
    visits = np.column_stack([start, stop, y[subject, 1] * (stop == y[subject, 0])])
    strata = np.arange(120) % 2
    options = {"family": "cox", "ties": ties, "standardize": False, "tol": 1e-9}
    per_subject = hglm(X, y, strata=strata, lambdas=[0.05, 0.01, 0], **options)
    shifted = X[subject] + (20 * start + 2000 * strata[subject])[:, None] * np.eye(4)[0]
    lambdas = per_subject.lambdas * 120 / len(subject)
    per_visit = hglm(shifted, visits, strata=strata[subject], lambdas=lambdas, **options)
    np.testing.assert_allclose(per_visit.beta.toarray(), per_subject.beta.toarray(), atol=1e-5)


@pytest.mark.parametrize("p", [80, 500])
def test_cox_with_late_entry_and_widely_differing_risks(p):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, p))
    time = rng.exponential(np.exp(-X[:, :5].sum(axis=1)))
    y = np.column_stack([time * rng.random(100), time, rng.random(100) < 0.7])
    assert hglm(X, y, family="cox").gap.max() <= 1e-4


@pytest.mark.parametrize("family", [*GLMS, "multinomial", "cox"])
def test_lambda_zero_with_more_columns_than_rows_fits_perfectly(family):
    X, y = simulate(family, 40, 300)
    fit = hglm(X, y, family=family, lambdas=[0.1, 0])
    assert fit.dev_ratio[1] > 0.999


def test_thousands_of_unpenalised_columns_keep_the_certificate():
    rng = np.random.default_rng(0)
    groups = sp.csc_array((np.ones(12_800), (np.arange(12_800), np.arange(12_800) // 4)))
    X = sp.hstack([groups, sp.csc_array(rng.standard_normal((12_800, 5)))], format="csc")
    y = X @ rng.standard_normal(3205) + rng.standard_normal(12_800)
    fit = hglm(X, y, penalty_factor=np.arange(3205) >= 3200, nlambda=6)
    assert fit.gap.max() <= 1e-4
    np.testing.assert_allclose(groups.T @ (y[:, None] - fit.predict(X)), 0, atol=1e-5)


@pytest.mark.parametrize("alpha", [0.5, 0.9])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("method", [None, "sparse Newton-CG"])
def test_sparse_elastic_net_on_dummy_traps_is_within_one_per_cent(alpha, family, method):
    rng = np.random.default_rng(0)
    X = np.hstack([np.eye(levels)[rng.integers(levels, size=3000)] for levels in (3, 10, 60, 300)])
    y = X @ rng.standard_normal(X.shape[1]) + rng.standard_normal(3000)
    y, options = y > 0 if family == "binomial" else y, {"family": family, "alpha": alpha}
    with forced(method=method):
        fit = hglm(sp.csc_array(X), y, lambda_min_ratio=1e-3 if family == "binomial" else 1e-4, **options)
    assert_same_path(fit, hglm(X, y, lambdas=fit.lambdas, tol=1e-11, **options), rtol=1e-2)


@pytest.mark.parametrize("family", ["mgaussian", "multinomial"])
@pytest.mark.parametrize("storage", [np.asarray, sp.csc_array])
@pytest.mark.parametrize("limit", [np.inf, 0.05])
def test_many_grouped_responses_on_the_hessian_free_route(family, storage, limit):
    X, _ = simulate("gaussian", 80, 150, rho=0.7, density=0.5)
    rng = np.random.default_rng(0)
    y = X[:, :5] @ rng.standard_normal((5, 8)) + 3 * rng.standard_normal((80, 8))
    options = {"family": family, "upper_limits": limit, "nlambda": 15, "lambda_min_ratio": 0.1}
    if family == "multinomial":
        y, options["type_multinomial"] = y.argmax(axis=1), "grouped"
    with forced(method="implicit Newton-CG"):
        fit = hglm(storage(X), y, tol=1e-9, **options)
    assert_ran(fit, "implicit")
    assert fit.df[-1] > 50
    assert Truth(X, y, **options).kkt(fit).max() < 1e-6


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_unstandardised_columns_may_have_any_units(scale):
    X, y = simulate("gaussian", 60, 2000)
    moved, plain = (hglm(given, y, standardize=False).beta.toarray() for given in (X * scale, X))
    np.testing.assert_allclose(moved * scale, plain, atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_poisson_ridge_on_rare_levels_is_within_one_per_cent(seed):
    rng, n = np.random.default_rng(seed), 20_000
    codes = [rng.integers(levels, size=n) for levels in (3, 10, 300, 600)]
    X = sp.hstack([sp.csc_array((np.ones(n), (np.arange(n), own))) for own in codes], format="csc")
    y, options = rng.poisson(np.exp(X @ rng.normal(0, 0.5, X.shape[1]))), {"family": "poisson", "alpha": 0}
    fit = hglm(X, y, **options)
    assert_same_path(fit, hglm(X, y, lambdas=fit.lambdas, tol=1e-10, **options), rtol=1e-2)
