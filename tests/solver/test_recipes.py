"""The architecture page's recipes for a new penalty, family and design, each followed from outside."""

from types import SimpleNamespace

import numpy as np
import pytest
from penalty_truth import ConcaveTruth
from scipy.optimize import minimize
from solver_truth import Truth, simulate

from hglm import cv, families, hglm
from hglm._core.penalty.shapes import SHAPES, Shape
from hglm._core.penalty.spline import Spline
from hglm._design import Design, as_design
from hglm._design.piecewise import PiecewiseDesign, packed
from hglm._design.tasks import runs
from hglm._path import solve_path
from hglm._path.problem import Problem, Settings

pytestmark = pytest.mark.filterwarnings("error")

SHORT = {"tol": 1e-9, "nlambda": 10, "lambda_min_ratio": 0.05}


def reverse_huber(variables, gamma):
    """Owen's berhu: the lasso up to 2 lambda, and ridge beyond."""
    return Spline(variables, [(0, 1, 0), (2, 0, 1 / 2)])


class ReverseHuberTruth(ConcaveTruth):
    def derivative(self, size, l1, eta):
        return np.maximum(l1, size / 2)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("shape", [(200, 12), (60, 700)])
def test_a_new_penalty(family, shape, monkeypatch):
    monkeypatch.setitem(SHAPES, "berhu", Shape(reverse_huber))
    X, y = simulate(family, *shape)
    options = {"family": family, "penalty": "berhu"}
    fit = hglm(X, y, **SHORT, **options)
    assert (np.abs(fit.beta.toarray()[:, -1]) * X.std(axis=0) > 2 * fit.lambdas[-1]).any()
    assert ReverseHuberTruth(X, y, **options).kkt(fit).max() < 1e-5
    assert fit.gap.max() <= 1e-9
    assert "berhu" in str(cv.hglm(X, y, nfolds=3, **SHORT, **options).fit).lower()


class InverseGaussian(families.GLMFamily):
    link = "log"

    def variance(self, mu):
        return mu**3

    def deviance(self, y, mu):
        return (y - mu) ** 2 / (y * mu**2)


def test_a_new_family():
    X, y = simulate("gamma", 200, 5)
    lam, sd = 0.05, X.std(axis=0)

    def objective(parts):
        mu = np.exp(parts[0] + X @ (parts[1:6] - parts[6:]))
        return np.mean((y - mu) ** 2 / (y * mu**2)) / 2 + lam * np.tile(sd, 2) @ parts[1:]

    best = minimize(
        objective, np.zeros(11), method="SLSQP", bounds=[(None, None)] + [(0, None)] * 10, tol=1e-14
    ).x
    found = hglm(X, y, family=InverseGaussian(), lambdas=lam, tol=1e-9).coef(lam)
    assert 1 < np.count_nonzero(found) < 6
    np.testing.assert_allclose(found, [best[0], *(best[1:6] - best[6:])], atol=1e-5)


class Product(Design):
    """X is `left @ right`, and is never formed. Only the abstract methods are written."""

    def __init__(self, left, right):
        self.left, self.right, self.shape = left, right, (len(left), right.shape[1])

    def gather(self, columns, workers=None):
        return self.left @ self.right[:, columns]

    def origin(self, rows):
        return self.left[rows[0]] @ self.right

    def products(self, center, factor, vectors, workers=None):
        return factor[:, None] * (
            self.right.T @ (self.left.T @ vectors) - np.outer(center, vectors.sum(axis=0))
        )

    def row_gram(self, center, factor, workers):
        left, right = self._centred(center)
        return left @ ((right * factor**2) @ right.T) @ left.T

    def block(self, columns, center, factor, intercept, workers, rounded):
        return packed(self.gather(columns), np.arange(len(columns)), center, factor, intercept, rounded)

    def raw_moments(self, origin, weights, vector, workers):
        left, right = self._centred(origin)
        squares = np.sum(right * ((left.T * weights) @ left @ right), axis=0)
        return np.array([weights @ left @ right, squares, vector @ left @ right])

    def multiply_columns(self, columns, coefficients, rows):
        return self.left[slice(None) if rows is None else rows] @ (self.right[:, columns] @ coefficients)

    def _centred(self, center):
        return np.column_stack([self.left, np.ones(len(self.left))]), np.vstack([self.right, -center])


class ProductInPieces(PiecewiseDesign):
    """The same, by making a piece whenever it is asked for."""

    def __init__(self, left, right):
        self.left, self.right, self.shape = left, right, (len(left), right.shape[1])

    def streams(self, n_columns, rounded=False):
        return self.shape[0] > 10 * n_columns

    def grid(self, whole=None):
        n, p = self.shape
        return runs([0, n] if whole == "columns" else [0, 7, n]), runs(
            [0, p] if whole == "rows" else [0, 5, p]
        )

    def one_pass(self, requests, workers):
        return [
            [
                sum(function(self.left[r] @ self.right[:, c], *arguments) for r, c, arguments in tasks)
                for tasks in lists
            ]
            for function, lists in requests
        ]


@pytest.mark.parametrize("kind", [Product, ProductInPieces])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("shape, alpha", [((900, 12), 1), ((60, 700), 1), ((60, 700), 0)])
def test_a_new_design(kind, family, shape, alpha):
    left, y = simulate(family, shape[0], 30)
    right = np.random.default_rng(1).standard_normal((30, shape[1]))
    design, X, (n, p) = kind(left, right), left @ right, shape
    model = {"gaussian": families.Gaussian(), "binomial": families.Binomial()}[family]
    free = np.ones(p), np.zeros(p, dtype=bool), np.full(p, -np.inf), np.full(p, np.inf)
    problem = Problem(as_design(design), model, y[:, None], np.ones(n), None, alpha, *free)
    path = solve_path(problem, Settings(**SHORT))
    fit = SimpleNamespace(lambdas=path.lambdas, a0=path.a0, beta=path.beta[0])
    assert len(path.lambdas) == 10
    assert Truth(X, y, family, alpha=alpha).gap(fit).max() < 2e-9
    assert ("candidates" in path.diagnostics["method"][-1]) == (alpha > 0 and p > n)
    np.testing.assert_allclose(design.predict(fit.beta), X @ fit.beta, atol=1e-9)
