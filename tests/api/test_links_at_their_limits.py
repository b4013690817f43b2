"""Every family and link finishes its path on awkward designs, also where a mean reaches its limit."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize
from scipy.special import xlogy

from hglm import cv, families, hglm

IDENTITY = families.Link("identity", np.positive, np.positive, np.ones_like)


class QuasiPoisson(families.GLMFamily):
    def variance(self, mu):
        return mu

    def deviance(self, y, mu):
        return 2 * (xlogy(y, y / mu) - y + mu)


FAMILIES = [
    *(families.Gaussian(link) for link in ("log", "inverse")),
    *(families.Binomial(link) for link in ("probit", "cloglog", "cauchit", "log")),
    *(families.Poisson(link) for link in ("identity", "sqrt")),
    *(families.NegativeBinomial(2, link) for link in ("log", "identity", "sqrt")),
    *(families.Gamma(link) for link in ("log", "inverse", "identity", "sqrt")),
    *(families.Tweedie(power) for power in (1.001, 1.99, 3)),
    *(families.Tweedie(1.3, link) for link in ("identity", "sqrt")),
    families.Tweedie(3, "inverse"),
]


def simulate(family, design="plain"):
    """Means far from linear in X, so that the identity, square root and log links run into their limits."""
    generator = np.random.default_rng(0)
    n, p = (20, 24) if design == "wide" else (60, 4)
    X = generator.normal(size=(n, p))
    if design == "correlated":
        X = np.sqrt(0.997) * generator.normal(size=(n, 1)) + np.sqrt(0.003) * X
    rate = np.exp(X[:, 0] - X[:, 1] / 2)
    mu = rate * (1e7 if design == "huge" else 1)
    if isinstance(family, families.Binomial):
        trials = 10**7 if design == "huge" else 1
        y = generator.binomial(trials, np.minimum(rate / 2, 0.97)) / trials
    elif isinstance(family, families.Poisson | families.NegativeBinomial):
        y = generator.poisson(generator.gamma(4, mu / 4)).astype(float)
    else:
        y = generator.gamma(4, mu / 4)
        y[(getattr(family, "power", 2) < 2) & (generator.exponential(size=n) > 2 * rate)] = 0
    offset = generator.uniform(0.2, 1, n) * (-1 if family.classifies else 1)
    options = {
        "weights and offset": {"weights": generator.integers(4, size=n), "offset": offset, "alpha": 0.5},
        "no intercept": {"offset": offset, "intercept": False},
    }
    return X, y, options.get(design, {})


@pytest.mark.parametrize("design", ["correlated", "wide", "huge", "weights and offset", "no intercept"])
@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_the_path_is_finished_with_every_mean_in_range(family, design):
    X, y, options = simulate(family, design)
    fit = hglm(X, y, family=family, nlambda=6, lambda_min_ratio=0.05, **options)
    assert fit.converged
    weights = options.get("weights", np.ones(y.size))
    mu = fit.predict(X, type="response", newoffset=options.get("offset"))[weights > 0]
    assert (family.variance(mu) >= 0).all()
    deviance = weights[weights > 0] @ family.deviance(y[weights > 0, None], mu)
    np.testing.assert_allclose(fit.deviance(), deviance, atol=1e-4 * fit.nulldev)


@pytest.mark.parametrize(
    ("family", "like", "lowest", "highest"),
    [
        (families.Binomial("log"), None, -np.inf, 0),
        (families.Binomial(IDENTITY), None, 0, 1),
        (families.Poisson("identity"), None, 0, np.inf),
        (families.Poisson("sqrt"), None, 0, np.inf),
        (families.Tweedie(3, "inverse"), None, 0, np.inf),
        (QuasiPoisson(), families.Poisson(), 0, np.inf),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_solution_on_the_limit_is_the_constrained_optimum(family, like, lowest, highest):
    X, y, _ = simulate(like or family)
    fit = hglm(X, y, family=family, lambdas=0.01, standardize=False)
    Z = np.c_[np.ones(y.size), X, -X]  # a coefficient is the difference of two that are not negative

    def objective(b):
        eta = np.clip(Z @ b, lowest + 1e-12, highest - 1e-12)
        mu = family.mean(eta)
        residual = (y - mu) * family._link.derivative(eta) / family.variance(mu)
        value = family.deviance(y, mu).mean() / 2 + 0.01 * b[1:].sum()
        return value, 0.01 * (np.arange(9) > 0) - residual @ Z / y.size

    a0, beta = fit.a0[0], fit.beta.toarray()[:, 0]
    eta = a0 + X @ beta
    assert 0 < np.minimum(eta - lowest, highest - eta).min() < 1e-5
    null = np.r_[family._link.link(y.mean()), np.zeros(8)]
    inside = LinearConstraint(Z, lowest + 1e-9, highest - 1e-9)
    bounds = [(None, None)] + [(0, None)] * 8
    best = minimize(objective, null, method="SLSQP", jac=True, bounds=bounds, constraints=inside, tol=1e-13)
    excess = (objective(np.r_[a0, beta.clip(0), (-beta).clip(0)])[0] - best.fun) / objective(null)[0]
    assert abs(excess) <= np.nan_to_num(fit.gap[0]) + 2e-6
    np.testing.assert_allclose(beta, best.x[1:5] - best.x[5:], atol=2e-3)


def test_a_solution_clear_of_the_limit_is_not_moved():
    X = np.repeat([[0.0], [1.0]], 500, axis=0)
    y = np.r_[1, np.zeros(499), np.full(500, 5)]
    fit = hglm(X, y, family=families.Poisson("identity"), lambdas=0, tol=1e-12)
    np.testing.assert_allclose(fit.coef(0), [0.002, 4.998], rtol=1e-9)


def test_held_out_rows_put_no_limit_on_a_fold():
    family, folds, s = families.Binomial("log"), np.arange(60) % 3, 0.02
    X, y, _ = simulate(family)
    options = {"family": family, "lambdas": [0.1, s]}
    held_out = cv.hglm(X, y, foldid=folds, keep=True, **options).fit_preval[:, -1]
    for fold in range(3):
        own = hglm(X[folds != fold], y[folds != fold], **options).predict(X[folds == fold], s=s)
        np.testing.assert_allclose(held_out[folds == fold], own, atol=5e-3)
