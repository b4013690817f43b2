"""The operations on plain columns beside coded factors, against NumPy on the expanded matrix."""

import numpy as np
import pytest
import scipy.sparse as sp

from hglm._core.tuning import SHORTEST_RUN
from hglm._design import ColumnBlocks, MixedDesign, Workers, as_design
from hglm._design.blocks import Coded, cumulative_coding
from hglm._design.cross_tables import ROWS_AT_ONCE, CrossTables

N = 211


@pytest.fixture(params=["dense", "sparse", "none"])
def pair(request):
    """Dummies, a factor times a number, steps and contrasts, with their columns shuffled."""
    rng = np.random.default_rng(0)
    contrasts, values = rng.standard_normal((4, 3)), rng.standard_normal(N)
    codes = [rng.integers(levels, size=N, dtype=np.int32) for levels in (6, 3, 40, 4)]
    coded = [
        Coded(codes[0], 6, [sp.csc_array(np.eye(6)[:, 1:])]),
        Coded(codes[1], 3, [sp.csc_array(np.eye(3))], values),
        Coded(codes[2], 40, cumulative_coding(40)),
        Coded(codes[3], 4, [sp.csc_array(contrasts)]),
    ]
    plain = rng.random((N, 0 if request.param == "none" else 4)) * (rng.random((N, 1)) < 0.5)
    parts = [plain, np.eye(6)[codes[0], 1:], np.eye(3)[codes[1]] * values[:, None]]
    parts += [codes[2][:, None] >= np.arange(1, 40), contrasts[codes[3]]]
    edges = np.cumsum([part.shape[1] for part in parts])
    places = [np.sort(own) for own in np.split(rng.permutation(edges[-1]), edges[:-1])]
    X = np.empty((N, edges[-1]))
    X[:, np.concatenate(places)] = np.hstack(parts)
    stored = {"dense": plain, "sparse": sp.csc_array(plain), "none": None}[request.param]
    return as_design(ColumnBlocks(X.shape, stored, places[0], coded, places[1:])), X


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_passes(pair):
    (design, X), rng = pair, np.random.default_rng(1)
    w, (center, factor), vectors = rng.dirichlet(np.ones(N)), rng.random((2, X.shape[1])), rng.random((N, 5))
    Z, mean = (X - center) * factor, w @ X
    moments = design.moments(w, vectors[:, 0].copy(), Workers())
    assert_close(moments, [mean, np.sqrt(w @ (X - mean) ** 2), vectors[:, 0] @ (X - mean)])
    assert_close(design.products(center, factor, vectors), Z.T @ vectors)
    assert_close(design.row_gram(center, factor, Workers()), Z @ Z.T)


def test_some_columns(pair):
    (design, X), rng = pair, np.random.default_rng(1)
    columns, rows = np.arange(1, X.shape[1], 2), rng.permutation(N)[:50]
    beta = sp.random_array((X.shape[1], 4), density=0.2, format="csc", random_state=rng)
    assert_close(design.gather(columns), X[:, columns])
    assert_close(design.multiply(beta), X @ beta)
    assert_close(design.multiply(beta, rows), X[rows] @ beta)


def test_gram_matrices(pair):
    (design, X), rng = pair, np.random.default_rng(1)
    w, extra, folds = rng.random(N), rng.random((N, 2)), np.arange(N) % 3
    columns, mean, origin = np.arange(0, X.shape[1], 2), X.mean(axis=0), design.origin(np.arange(5))

    def gram(A, weights=w):
        return A.T @ (A * weights[:, None])

    assert_close(design.gram(columns, w, mean[columns]), gram((X - mean)[:, columns]))
    members, starts = rng.permutation(X.shape[1])[:20], np.array([0, 3, 12, 20])
    expected = [gram((X - mean)[:, own]).ravel() for own in np.split(members, starts[1:-1])]
    assert_close(design.group_grams(members, starts, mean[members], w, Workers()), np.concatenate(expected))
    if design.gram_columns:
        expected = [gram(np.hstack([X - origin, extra]), w * (folds == fold)) for fold in range(3)]
        assert_close(design.grams(origin, extra, w, folds, Workers()), expected)


def test_a_long_model_matrix_becomes_codes():
    rng = np.random.default_rng(0)
    dummies = [np.eye(levels)[rng.integers(levels, size=5000), 1:] for levels in (4, 30)]
    X = np.hstack([dummies[0] * rng.random((5000, 1)), rng.random((5000, 2)), dummies[1]])
    design = as_design(sp.csc_array(X))
    assert isinstance(design, MixedDesign)
    assert_close(design.gather(np.arange(X.shape[1])), X)
    assert design.are_disjoint(np.arange(5, 34)) and not design.are_disjoint(np.array([0, 5]))


@pytest.mark.parametrize("order", "FC")
@pytest.mark.parametrize("n", [ROWS_AT_ONCE, ROWS_AT_ONCE + 1, 2 * SHORTEST_RUN + 1])
def test_cross_tables_count_every_row_once(n, order):
    rng = np.random.default_rng(0)
    plain, w = np.array(rng.normal([0, 50, 1000], 1, (n, 3)), order=order), rng.random(n)
    codes, center, factor = rng.integers(5, size=n, dtype=np.int32), plain.mean(axis=0), rng.random(3)
    parts = [Coded(codes, 5, [sp.csc_array(np.eye(5))])]
    tables = CrossTables(as_design(plain), np.arange(3), center, factor, np.ones((n, 1)), parts)
    Z = np.hstack([np.ones((n, 1)), (plain - center) * factor, np.eye(5)[codes]])
    np.testing.assert_allclose(tables.gram(w, 2).toarray(), Z.T @ (Z * w[:, None]), atol=1e-7)
