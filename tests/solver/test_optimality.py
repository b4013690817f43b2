"""Every route through the solver ends at the optimum, and says truly how far from it."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from solver_truth import FAMILIES, GLMS, Truth, assert_ran, assert_same_path, coefficients, simulate

from hglm import hglm

pytestmark = pytest.mark.filterwarnings("error")

SHAPES = {"small": (60, 8), "wide": (50, 700), "tall": (1300, 12)}


@st.composite
def problems(draw, families=FAMILIES, constrained=True):
    family, seed = draw(st.sampled_from(families)), draw(st.integers(0, 10_000))
    n, p = SHAPES[draw(st.sampled_from(["small", "wide"] if family == "cox" else list(SHAPES)))]
    is_sparse = draw(st.booleans())
    X, y = simulate(family, n, p, draw(st.sampled_from([0, 0.8])), seed, 0.4 if is_sparse else None)
    rng = np.random.default_rng(seed)
    X = X * np.exp(rng.standard_normal(p)) + (0 if is_sparse else rng.standard_normal(p))
    options = {"family": family, "alpha": draw(st.sampled_from([1, 1, 0.5, 0])), "nlambda": 25}
    options["lambda_min_ratio"] = 0.03
    choices = {
        "weights": rng.uniform(0.2, 3, n) * (rng.random(n) > 0.1),
        "standardize": False,
        "exclude": [1, 4],
        "penalty_factor": np.r_[[0, 0] if constrained else [3, 3], rng.uniform(0.5, 2, p - 2)],
    }
    if family != "cox":
        choices["intercept"] = False
    if family in (*GLMS, "cox", "gamma"):
        choices["offset"] = rng.normal(scale=0.3, size=n)
    if family == "multinomial":
        choices["type_multinomial"] = "grouped"
    if constrained:
        choices |= {"lower_limits": rng.choice([0, -0.1, -np.inf], p), "upper_limits": 0.3}
    options |= {name: value for name, value in choices.items() if draw(st.integers(0, 2)) == 2}
    return sp.csc_array(X) if is_sparse else X, y, options


@settings(max_examples=100, deadline=None, derandomize=True, phases=[Phase.generate])
@given(problems())
def test_kkt_conditions_hold_for_any_options(problem):
    X, y, options = problem
    fit = hglm(X, y, tol=1e-12, **options)
    assert len(fit.lambdas) >= 5
    assert Truth(X, y, **options).kkt(fit).max() < 1e-4
    assert fit.gap.max() < 1e-10


@settings(max_examples=40, deadline=None, derandomize=True, phases=[Phase.generate])
@given(problems(GLMS, constrained=False))
def test_reported_gap_is_the_one_a_user_recomputes(problem):
    X, y, options = problem
    fit = hglm(X, y, **options)
    gap = Truth(X, y, **options).gap(fit)
    assert gap.max() <= 1e-4
    np.testing.assert_allclose(fit.gap, gap, rtol=0.02, atol=2e-7)


@settings(max_examples=40, deadline=None, derandomize=True, phases=[Phase.generate])
@given(problems(GLMS))
def test_gap_bounds_the_distance_from_the_optimum(problem):
    X, y, options = problem
    loose = hglm(X, y, tol=1e-2, **options)
    exact = hglm(
        X, y, tol=1e-12, lambdas=loose.lambdas, **{k: v for k, v in options.items() if "lambda" not in k}
    )
    truth = Truth(X, y, **options)
    assert loose.gap.max() <= 1e-2
    assert (truth.objective(loose) - truth.objective(exact) <= loose.gap + 1e-9).all()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("shape", [(60, 700), (400, 30)])
def test_default_coefficients_are_within_one_per_cent(family, shape):
    X, y = simulate(family, *shape, rho=0.9)
    fit = hglm(X, y, family=family)
    assert_same_path(fit, hglm(X, y, family=family, lambdas=fit.lambdas, tol=1e-11), rtol=1e-2)


def test_orthogonal_design_gives_soft_thresholding():
    rng = np.random.default_rng(0)
    X = np.linalg.qr(np.column_stack([np.ones(50), rng.standard_normal((50, 6))]))[0][:, 1:] * np.sqrt(50)
    y = X @ np.arange(6) + rng.standard_normal(50)
    fit, slopes = hglm(X, y), X.T @ y / 50
    expected = np.sign(slopes) * np.maximum(np.abs(slopes) - fit.lambdas[:, None], 0)
    np.testing.assert_allclose(fit.beta.toarray().T, expected, atol=1e-12)


@pytest.mark.parametrize("shape", [(40, 300), (900, 15)])
def test_ridge_has_its_closed_form(shape):
    X, y = simulate("gaussian", *shape)
    fit, Z = hglm(X, y, alpha=0, nlambda=10), (X - X.mean(axis=0)) / X.std(axis=0)
    for lam, beta in zip(fit.lambdas, fit.beta.toarray().T, strict=True):
        expected = np.linalg.solve(Z.T @ Z / len(y) + lam / y.std() * np.eye(shape[1]), Z.T @ y / len(y))
        np.testing.assert_allclose(beta * X.std(axis=0), expected, atol=3e-3 * np.abs(expected).max())


@pytest.mark.parametrize("family", FAMILIES)
def test_a_weight_of_two_is_a_repeated_row(family):
    X, y = simulate(family, 90, 6)
    counts = np.random.default_rng(1).integers(0, 3, 90)
    options = {"family": family, "tol": 1e-12, "nlambda": 12, "lambda_min_ratio": 0.05}
    repeated = hglm(np.repeat(X, counts, axis=0), np.repeat(y, counts, axis=0), **options)
    assert_same_path(hglm(X, y, weights=counts, **options), repeated)


@pytest.mark.parametrize("family", GLMS)
def test_one_predictor_is_a_model(family):
    X, y = simulate(family, 80, 1)
    fit = hglm(X, y, family=family, tol=1e-12)
    assert coefficients(fit)[0][-1, 0, 0] != 0
    assert Truth(X, y, family).kkt(fit).max() < 1e-7


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("lowest", [1e-3, 1e-7])
def test_float32_columns_are_allowed_for_in_the_gap(family, lowest):
    """A block this large is held in float32, until lambda is too small for that."""
    X, y = simulate(family, 4000, 40, rho=0.9)
    fit = hglm(X, y, family=family, lambdas=np.geomspace(0.1, lowest, 60))
    gap = Truth(X, y, family).gap(fit)
    assert len(gap) == 60
    assert_ran(fit, "float32")
    assert fit.gap.max() <= 1e-4
    assert (gap <= fit.gap + 1e-7).all()


@pytest.mark.parametrize("alpha", [1, 0.5])
@pytest.mark.parametrize("seed", range(5))
def test_classes_at_a_limit_leave_the_other_classes_at_zero(alpha, seed):
    X, y = simulate("multinomial", 60, 30, seed=seed)
    options = {"family": "multinomial", "alpha": alpha, "lower_limits": -0.1, "upper_limits": 0.3}
    fit = hglm(X, y, tol=1e-12, nlambda=15, lambda_min_ratio=0.03, **options)
    assert Truth(X, y, **options).kkt(fit).max() < 1e-5
