"""A coefficient that would run off to infinity is bounded, steady and named; no other raises the alarm."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit
from solver_truth import Truth, coefficients, simulate

from hglm import ConvergenceWarning, hglm

pytestmark = pytest.mark.filterwarnings("error")
FAMILIES = ["binomial", "multinomial", "poisson", "cox"]


def with_runaway(family, n, p):
    """Column 2 marks some rows with no events, or of one class. Also return those rows."""
    X, y = simulate(family, n, p)
    is_marked = np.zeros(n, dtype=bool)
    is_marked[np.flatnonzero((y[:, 1] if family == "cox" else y) == 0)[: n // 10]] = True
    X[:, 2] = is_marked
    return X, y, is_marked


def warned(X, y, **options):
    with pytest.warns(ConvergenceWarning, match="no finite optimum") as caught:
        fit = hglm(X, y, **options)
    (message,) = (str(warning.message) for warning in caught)
    assert [j for j in range(X.shape[1]) if f"'x{j}'" in message] == [2]
    assert fit.stop_reason != "not converged" and np.isfinite(fit.dev_ratio).all()
    return fit


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("shape", [(200, 8), (100, 700)])
@pytest.mark.parametrize("storage", [np.asarray, sp.csc_array])
def test_an_unpenalised_column(family, shape, storage):
    X, y, _ = with_runaway(family, *shape)
    options = {"family": family, "penalty_factor": np.arange(shape[1]) > 2}
    fit = warned(storage(X), y, nlambda=15, lambda_min_ratio=0.1, tol=1e-8, **options)
    held = np.ptp(np.pad(coefficients(fit)[0][:, 2], [(0, 0), (0, 1)]), axis=1)
    assert len(held) == 15 and held.min() > 8 and held.max() < 60 and np.ptp(held) < 0.2 * held.max()
    assert Truth(X, y, **options).kkt(fit).max() < 1e-4


@pytest.mark.parametrize("family", FAMILIES)
def test_at_lambda_zero_the_others_are_those_of_the_other_rows(family):
    X, y, is_marked = with_runaway(family, 200, 6)
    beta = coefficients(warned(X, y, family=family, lambdas=[0.05, 0]))[0][-1]
    expected = coefficients(hglm(X[~is_marked], y[~is_marked], family=family, lambdas=0))[0][0]
    assert 5 < np.abs(beta[2]).max() < 60
    if family == "multinomial":
        beta, expected = beta - beta[:, :1], expected - expected[:, :1]
    np.testing.assert_allclose(np.delete(beta, 2, axis=0), np.delete(expected, 2, axis=0), atol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_in_relaxed_refits(family):
    X, y, _ = with_runaway(family, 200, 6)
    fit = warned(X, y, family=family, relax=True, nlambda=15, lambda_min_ratio=0.01)
    assert 5 < np.abs(fit.coef(gamma=0).loc["x2"]).max() < 60


@pytest.mark.parametrize("options", [{"penalty": "mcp"}, {"penalty_groups": [0, 0, 1, 2, 2, 2]}], ids=str)
def test_under_the_other_penalties(options):
    X, y, _ = with_runaway("poisson", 200, 6)
    fit = warned(X, y, family="poisson", penalty_factor=np.arange(6) != 2, nlambda=10, **options)
    assert (np.abs(fit.beta.toarray()[2] + 30) < 25).all()


def test_a_number_that_separates_the_classes():
    X, _ = simulate("binomial", 200, 5, rho=0)
    y = X[:, 2] > 0
    fit = warned(X, y, family="binomial", penalty_factor=np.arange(5) != 2)
    np.testing.assert_array_equal(fit.predict(X, s=fit.lambdas[-1]) > 0, y)
    assert np.abs(fit.beta.data).max() < 1e5


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("unpenalised", ["lambda", "factor", "relax"])
def test_a_strong_finite_effect_is_no_alarm(family, unpenalised):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((500, 4))
    y = {
        "binomial": lambda: 1.0 * (rng.random(500) < expit(12 * X[:, 2])),
        "multinomial": lambda: np.argmax(np.outer(X[:, 2], [-8, 0, 8]) + rng.gumbel(size=(500, 3)), axis=1),
        "poisson": lambda: 1.0 * rng.poisson(np.exp(4 * X[:, 2] - 4)),
        "cox": lambda: np.column_stack(
            [rng.exponential(np.exp(-5 * X[:, 2])).argsort().argsort(), X[:, 0] < 1]
        ),
    }[family]()
    options = {
        "lambda": {"lambdas": 0},
        "factor": {"penalty_factor": [1, 1, 0, 1], "nlambda": 5},
        "relax": {"relax": True, "nlambda": 5},
    }[unpenalised]
    fit = hglm(X, y, family=family, **options)
    assert np.abs(fit.coef(**{"gamma": 0} if "relax" in options else {}).loc["x2"]).max() > 3.5


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("jitter", [0, 1e-7, 1e-4])
def test_collinear_unpenalised_columns_are_no_alarm(family, jitter):
    X, y = simulate(family, 300, 6)
    X[:, 1] = 2 * X[:, 0] + jitter * np.random.default_rng(1).standard_normal(300)
    X[:, 2] = X[:, 2] ** 3  # so that eta spreads widely
    options = {"family": family, "penalty_factor": np.arange(6) > 2}
    fit = hglm(X, y, lambdas=[0.05, 0.01, 0], tol=1e-8, **options)
    assert len(fit.lambdas) == 3 and Truth(X, y, **options).kkt(fit).max() < 1e-5
