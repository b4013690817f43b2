"""Screening rules, stretches and the adaptive grid."""

import numpy as np
import pytest
from solver_truth import FAMILIES, GLMS, Truth, assert_ran, assert_same_path, simulate

from hglm import hglm
from hglm._design.dense import DenseDesign
from hglm._path import stretches

RULES = ["hessian", "working", "strong", "gap_safe", "none"]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("rule", RULES[1:])
def test_every_rule_gives_the_same_path(family, rule):
    X, y = simulate(family, 50, 150)
    options = {"family": family, "tol": 1e-10, "nlambda": 15, "lambda_min_ratio": 0.1}
    assert_same_path(hglm(X, y, screening=rule, **options), hglm(X, y, **options), rtol=1e-4)


def test_counts_are_those_of_the_rules():
    X, y = simulate("gaussian", 60, 900, rho=0.6)
    fits = {rule: hglm(X, y, screening=rule, tol=1e-10, lambda_min_ratio=0.05) for rule in RULES}
    counts = {rule: fit.diagnostics for rule, fit in fits.items()}
    for table in counts.values():
        assert (table.active <= table.screened + table.violations).all()
    assert (counts["none"].screened[1:] == 900).all()
    assert counts["gap_safe"].violations.sum() == 0
    assert counts["hessian"].screened.sum() < 0.75 * counts["strong"].screened.sum()
    assert counts["strong"].screened.sum() < counts["gap_safe"].screened.sum() < counts["none"].screened.sum()

    fit = fits["strong"]
    slopes = np.abs(((X - X.mean(axis=0)) / X.std(axis=0)).T @ (y[:, None] - fit.predict(X))) / len(y)
    ever_active = np.logical_or.accumulate(fit.beta.toarray() != 0, axis=1)[:, :-1]
    is_strong = slopes[:, :-1] >= 2 * fit.lambdas[1:] - fit.lambdas[:-1]
    np.testing.assert_array_equal(counts["strong"].screened[1:], (is_strong | ever_active).sum(axis=0))
    np.testing.assert_array_equal(counts["working"].screened[1:], ever_active.sum(axis=0))


@pytest.mark.parametrize("family", ["gaussian", "binomial", "multinomial", "mgaussian"])
def test_checks_catch_what_poor_candidates_miss(family, monkeypatch):
    X, y = simulate(family, 60, 1500)
    options = {"family": family, "tol": 1e-10, "nlambda": 15, "lambda_min_ratio": 0.1}
    expected = hglm(X, y, **options)
    rng = np.random.default_rng(0)
    monkeypatch.setattr(stretches, "entry_scores", lambda *_: rng.random(1500))
    fit = hglm(X, y, **options)
    assert_ran(fit, "candidates")
    assert_same_path(fit, expected, rtol=1e-4)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("pmax", [20, 40, 50])
def test_pmax_counts_columns_that_have_left_the_candidates(family, pmax):
    X, y = simulate(family, 60, 3000, rho=0.6)
    options = {"family": family, "tol": 1e-10, "lambdas": np.geomspace(1, 1e-3, 100)}
    fit, full = hglm(X, y, pmax=pmax, **options), hglm(X, y, **options)
    ever_active = np.logical_or.accumulate(full.beta.toarray() != 0, axis=1).sum(axis=0)
    assert_ran(fit, "candidates")
    assert len(fit.lambdas) == np.count_nonzero(ever_active <= pmax) < 100
    assert_same_path(fit, hglm(X, y, pmax=pmax, screening="none", **options), rtol=1e-4)


def test_a_wide_path_reads_all_of_x_only_a_few_times(monkeypatch):
    passes, products = [], DenseDesign.products
    monkeypatch.setattr(DenseDesign, "products", lambda *given: passes.append(1) or products(*given))
    assert len(hglm(*simulate("gaussian", 100, 10_000)).lambdas) > 80
    assert 1 <= len(passes) <= 8


@pytest.mark.parametrize("family", GLMS)
@pytest.mark.parametrize("shape", [(200, 15), (50, 900)])
def test_adaptive_grid_interpolates_better(family, shape):
    X, y = simulate(family, *shape)
    options = {"family": family, "tol": 1e-9}
    adaptive, geometric = (hglm(X, y, lambdas=grid, nlambda=30, **options) for grid in ("adaptive", None))
    assert len(adaptive.lambdas) == len(geometric.lambdas)
    np.testing.assert_allclose(adaptive.lambdas[[0, -1]], geometric.lambdas[[0, -1]])
    assert Truth(X, y, family).gap(adaptive).max() < 1e-8
    fine = np.geomspace(*geometric.lambdas[[0, -1]], 400)[1:-1]
    exact = hglm(X, y, lambdas=fine, **options).beta.toarray()
    errors = [
        np.linalg.norm(fit.coef(fine).to_numpy()[1:] - exact, axis=0).max() for fit in (adaptive, geometric)
    ]
    assert errors[0] < 0.75 * errors[1]


def test_adaptive_grid_finds_the_knots_of_an_orthogonal_design():
    rng = np.random.default_rng(0)
    X = np.linalg.qr(np.column_stack([np.ones(40), rng.standard_normal((40, 5))]))[0][:, 1:] * np.sqrt(40)
    knots = np.array([5, 3, 1.7, 0.6, 0.1])
    lambdas = hglm(X, X @ knots, lambdas="adaptive", nlambda=12, devmax=1).lambdas
    assert np.abs(lambdas[:, None] / knots - 1).min(axis=0).max() < 2e-3
