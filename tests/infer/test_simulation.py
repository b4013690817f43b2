"""A quick version of ``python -m benchmarks inference``. The limits allow for its few draws."""

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import kstest

from hglm import hglm, infer

DRAWS = 40


def confounded(rng, family, n=200, p=15, unequal=False, size=1):
    """Two confounders and no effect. Rows in a cluster of `size` share half of their noise."""
    cluster = np.arange(n) // size
    X = rng.standard_normal((n, p))
    own, noise = (rng.standard_normal((2, n)) + rng.standard_normal((2, n))[:, cluster]) / np.sqrt(2)
    X[:, 0] = X[:, 1] + X[:, 2] + own
    eta = 0.3 * (X[:, 1] + X[:, 2])
    if family == "gaussian":
        y = eta + noise * (np.abs(own) if unequal else 1)
    else:
        y = rng.binomial(1, expit(eta)) if family == "binomial" else rng.poisson(np.exp(eta))
    return X, y, cluster if size > 1 else None


def test_intervals_cover_and_null_p_values_are_uniform():
    designs = [
        {"family": "gaussian", "n": 80, "p": 100},
        {"family": "gaussian", "unequal": True},
        {"family": "gaussian", "size": 8},
        {"family": "binomial"},
        {"family": "poisson"},
    ]
    rng, covered, p_values = np.random.default_rng(0), [], []
    for design in designs:
        for _ in range(DRAWS):
            X, y, cluster = confounded(rng, **design)
            row = (
                infer.effects(X, y, of=0, family=design["family"], cluster=cluster, n_jobs=1)
                .summary()
                .iloc[0]
            )
            covered.append(row["lower"] < 0 < row["upper"])
            p_values.append(row["p_value"])
        assert np.mean(covered[-DRAWS:]) >= 0.85 and kstest(p_values[-DRAWS:], "uniform").pvalue > 0.002
    assert 0.92 <= np.mean(covered) <= 0.98 and kstest(p_values, "uniform").pvalue > 0.01


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_a_plain_refit_fails_on_such_data(family):
    rng, p_values = np.random.default_rng(0), []
    for _ in range(12):
        X, y, _ = confounded(rng, family)
        lasso = hglm(X, y, family=family, penalty_factor={0: 0}, lambdas=0.2)
        kept = X[:, lasso.beta.nonzero()[0]]
        p_values.append(
            infer.effects(kept, y, of=0, family=family, penalty_factor=0).summary().p_value.iloc[0]
        )
    assert np.mean(np.array(p_values) > 0.05) <= 0.5


def test_false_selections_stay_under_pfer():
    rng, real, false = np.random.default_rng(0), {"x0", "x1", "x2"}, []
    for seed in range(5):
        X = rng.standard_normal((100, 60))
        selected = set(
            infer.stability(X, X[:, :3].sum(axis=1) + rng.standard_normal(100), seed=seed).selected
        )
        assert real <= selected
        false.append(len(selected - real))
    assert np.mean(false) <= 1
