"""The kernels against direct formulas, for every instruction set that this processor runs."""

import pickle
from functools import partial
from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit, logsumexp, xlogy
from solver_truth import FAMILIES, Truth, assert_ran, simulate

from hglm import hglm
from hglm._core import tuning
from hglm._core.loss.glm import BinomialLoss, PoissonLoss
from hglm._core.loss.multinomial import MultinomialLoss
from hglm._core.simd import dispatch as simd
from hglm._core.solver.evaluation import evaluate_rows
from hglm._core.solver.tableau import swept
from hglm._design import Workers, as_design
from hglm._design.streamed import evaluate_piece
from hglm._path.routes import forced


@pytest.fixture(params=simd.available())
def instruction_set(request):
    simd.select(request.param)
    yield
    simd.select(simd.available()[0])


@pytest.mark.parametrize("rounded, error", [(False, 1e-10), (True, 1e-4)])
@pytest.mark.parametrize("seed, ridge", [(0, 0), (1, 5)])
def test_sweeps_equal_a_direct_inverse(instruction_set, rounded, error, seed, ridge):
    X, _ = simulate("gaussian", 400, 170, rho=0.7, seed=seed)
    hessian, sweeps = (
        X.T @ X / 400,
        np.random.default_rng(seed).integers(np.linspace(3, 130, 300).astype(int)),
    )
    basic = np.bincount(sweeps, minlength=170) % 2 == 1
    inverse = np.linalg.inv(hessian[basic][:, basic] + ridge * np.eye(basic.sum()))
    cross, tableau = hessian[basic][:, ~basic], swept(hessian, sweeps, ridge, rounded)
    np.testing.assert_allclose(tableau[basic][:, basic], -inverse, atol=error)
    np.testing.assert_allclose(tableau[basic][:, ~basic], inverse @ cross, atol=error)
    schur = hessian[~basic][:, ~basic] - cross.T @ inverse @ cross
    np.testing.assert_allclose(tableau[~basic][:, ~basic], schur, atol=error)


@pytest.mark.parametrize("eta", [-600, -40, -3.3, -1e-9, 0, 0.35, 2.9, 37, 600])
def test_losses_are_accurate_into_the_tails(instruction_set, eta):
    one, at = np.ones(1), np.full((1, 1), float(eta))
    for y in (0.0, 0.3, 1.0):
        expected = (
            (1 - y) * np.logaddexp(0, eta) + y * np.logaddexp(0, -eta) + xlogy(y, y) + xlogy(1 - y, 1 - y)
        )
        assert BinomialLoss(np.full((1, 1), y), one).value(at) == pytest.approx(
            expected, rel=1e-14, abs=3e-16
        )
    assert PoissonLoss(np.zeros((1, 1)), one).value(at) == pytest.approx(np.exp(eta), rel=1e-15, abs=0)
    classes = np.array([[eta, 1.0, -2.0]])
    loss = MultinomialLoss(np.array([[0.0, 1.0, 0.0]]), one)
    assert loss.value(classes) == pytest.approx(logsumexp(classes) - 1, rel=1e-14)


@pytest.mark.parametrize(
    "dtype, layout",
    [*product(["f8", "f4", "i1"], "FC"), ("f8", "strided"), ("i8", "F"), (">f8", "C"), ("?", "strided")],
)
@pytest.mark.parametrize("shape", [(3, 1), (37, 275), (1061, 13)])
def test_passes_over_x_equal_numpy(instruction_set, dtype, layout, shape):
    rng = np.random.default_rng(0)
    n, p = shape
    X = rng.integers(0, 5, (2 * n, 2 * p)).astype(dtype)
    X = X[::2, ::-2] if layout == "strided" else np.array(X[:n, :p], order=layout)
    design, plain = as_design(X), X.astype(float)
    w, center, factor, vectors = rng.dirichlet(np.ones(n)), rng.random(p), rng.random(p), rng.random((n, 19))
    Z, mean = (plain - center) * factor, w @ plain

    moments = design.moments(w, vectors[:, 0].copy(), Workers())
    np.testing.assert_allclose(
        moments, [mean, np.sqrt(w @ (plain - mean) ** 2), vectors[:, 0] @ (plain - mean)], atol=1e-9
    )
    np.testing.assert_allclose(design.products(center, factor, vectors), Z.T @ vectors, atol=1e-9)
    rough = design.products(center, factor, vectors.astype("f4"))
    assert (np.abs(rough - Z.T @ vectors) <= (n + 4) * 2.0**-24 * np.abs(Z).T @ vectors).all()
    assert np.abs(design.row_gram(center, factor, Workers()) - Z @ Z.T).max() < 1e-9
    groups, joined = np.arange(n) % 3, np.hstack([plain - center, vectors[:, :2]])
    expected = [joined.T @ (joined * (w * (groups == group))[:, None]) for group in range(3)]
    np.testing.assert_allclose(
        design.grams(center, vectors[:, :2], w, groups, Workers()), expected, atol=1e-9
    )


WEIGHTS = {
    "equal": lambda n: np.full(n, 1 / n),
    "a fold's": lambda n: (np.arange(n) % 3 > 0) / n,
    "zeros first": lambda n: (np.arange(n) > 600) / n,
    "one differs": lambda n: (1 + (np.arange(n) == n - 1)) / n,
    "counts": lambda n: np.arange(n) % 300.0,
}


@pytest.mark.parametrize("kind", WEIGHTS)
@pytest.mark.parametrize("spread", [0, 3])
def test_the_binomial_loss_of_many_rows(instruction_set, kind, spread):
    rng, w = np.random.default_rng(0), WEIGHTS[kind](2500)
    eta, y = spread * rng.standard_normal(2500), rng.integers(2, size=2500).astype(float)
    expected = w @ (np.logaddexp(0, eta) - y * eta)
    assert BinomialLoss(y[:, None], w).value(eta[:, None]) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("dtype, order", [*product(["f8", "f4", "i1", "i8"], "FC")])
@pytest.mark.parametrize("columns", [None, np.array([0, 3, 4, 8, 22])])
@pytest.mark.parametrize("kind, intercept", [("equal", True), ("a fold's", False), ("counts", True)])
def test_a_piece_is_evaluated_where_it_lies(instruction_set, dtype, order, columns, kind, intercept):
    rng, n = np.random.default_rng(0), 4301
    X, w = rng.integers(-2, 5, (n, 23)).astype(dtype, order=order), WEIGHTS[kind](n)
    y, offset = rng.integers(2, size=n) * (0.3 if intercept else 1.0), rng.random(n) if intercept else None
    Z = X if columns is None else X[:, columns]
    center, factor = rng.random((2, Z.shape[1]))
    Z = np.hstack([np.ones((n, int(intercept))), (Z - center) * factor])
    beta = rng.standard_normal(Z.shape[1]) / 5
    sent = pickle.dumps(partial(evaluate_rows, BinomialLoss(y[:, None], w).on_rows(slice(0, n))))
    found = evaluate_piece(X, columns, center, factor, beta, offset, pickle.loads(sent))
    eta = Z @ beta + (0 if offset is None else offset)
    expected = [eta, w * (y - expit(eta)) @ Z, w * expit(eta) * expit(-eta) @ Z]
    np.testing.assert_allclose(found, np.concatenate(expected), rtol=1e-10, atol=1e-11)
    assert len(sent) < (10 if kind == "counts" else 3) * n


@pytest.mark.parametrize("family", FAMILIES)
def test_fits_are_optimal(instruction_set, family):
    X, y = simulate(family, 70, 600)
    assert (
        Truth(X, y, family).kkt(hglm(X, y, family=family, tol=1e-10, nlambda=8, lambda_min_ratio=0.05)).max()
        < 1e-6
    )


@pytest.mark.parametrize("family, storage", [("mgaussian", np.asarray), ("multinomial", sp.csc_array)])
def test_descent_is_optimal(instruction_set, family, storage):
    X, y = simulate(family, 70, 40)
    with forced(method="coordinate descent"):
        fit = hglm(storage(X), y, family=family, tol=1e-10, nlambda=8, lambda_min_ratio=0.05)
    assert_ran(fit, "coordinate descent")
    assert Truth(X, y, family).kkt(fit).max() < 1e-6


@pytest.mark.parametrize("family, alpha", [("gaussian", 1), ("gaussian", 0.5), ("binomial", 1)])
def test_a_float32_hessian_copes_with_duplicates(instruction_set, family, alpha):
    X, y = simulate(family, 1700 if family == "binomial" else 1100, 900)
    X[:, 800:850], X[:, 850:] = X[:, :50], X[:, 50:100] + 1e-4 * X[:, 850:]
    options = {"family": family, "alpha": alpha}
    with forced(method="active set"):
        fit = hglm(X, y, nlambda=15, lambda_min_ratio=3e-4 if family == "binomial" else 2e-3, **options)
    assert fit.diagnostics["screened"].max() > tuning.ROUNDED_HESSIAN
    assert (Truth(X, y, **options).gap(fit) <= fit.gap + 1e-7).all() and fit.gap.max() <= 1e-4


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_sparse_products_equal_numpy(instruction_set, index_type):
    rng = np.random.default_rng(0)
    plain = rng.random((700, 6)) * (rng.random((700, 6)) < [0, 0.002, 0.1, 0.5, 1, 0])
    X = sp.csc_array(plain)
    X.indices, X.indptr = X.indices.astype(index_type), X.indptr.astype(index_type)
    center, factor, vectors = np.eye(6)[4], rng.random(6), rng.random((700, 11))
    expected = ((plain - center) * factor).T @ vectors
    np.testing.assert_allclose(as_design(X).products(center, factor, vectors), expected, atol=1e-9)
