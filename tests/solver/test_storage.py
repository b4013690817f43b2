"""However X is stored, the fit is the same, and X is neither copied nor changed."""

import os
import pickle
import tempfile
import threading
import tracemalloc
from itertools import cycle

import numpy as np
import pytest
import scipy.sparse as sp
from solver_truth import FAMILIES, GLMS, assert_ran, assert_same_path, simulate

from hglm import cv, hglm
from hglm._design import dense, pieces
from hglm._inputs.new_data import read_new
from hglm._path.routes import forced

TIGHT = {"tol": 1e-11, "nlambda": 10, "lambda_min_ratio": 0.03}


def genotypes(family, n, p):
    X, y = simulate(family, n, p)
    return np.digitize(X, [-0.5, 0.7]).astype(np.int8), y


@pytest.fixture
def small_pieces(monkeypatch):
    """Make test-sized data take the routes of large data: many pieces, and tall columns left in place."""
    monkeypatch.setattr(dense, "SMALLEST_PIECE", 5000)
    monkeypatch.setattr(dense, "ALWAYS_PACKED", 1000)
    monkeypatch.setattr(dense, "SMALL_FILE", 0)


@pytest.mark.parametrize("family", GLMS)
@pytest.mark.parametrize("shape", [(50, 900), (2500, 14)])
@pytest.mark.parametrize("dtype, order", [("f8", "C"), ("f4", "F"), ("i1", "C"), ("i2", "F")])
def test_mapped_files(family, shape, dtype, order, tmp_path, request):
    X, y = genotypes(family, *shape)
    expected = hglm(X.astype(float), y, family=family, **TIGHT)
    request.getfixturevalue("small_pieces")
    np.save(tmp_path / "x.npy", np.array(X, dtype=dtype, order=order))
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    fit = hglm(mapped, y, family=family, **TIGHT)
    assert_same_path(fit, expected)
    np.testing.assert_allclose(fit.predict(mapped), expected.predict(X), atol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("order", "FC")
def test_columns_read_in_place_serve_every_family_and_cv(family, order, request):
    X, y = simulate(family, 2300, 9)
    options = {"family": family, "nfolds": 3, "exclude": [2], "penalty_factor": [0] + [1] * 8, **TIGHT}
    expected = cv.hglm(X, y, **options)
    request.getfixturevalue("small_pieces")
    with forced(gram=False):
        found = cv.hglm(np.array(X, order=order), y, **options)
    assert_ran(found.fit, "view")
    assert_same_path(found.fit, expected.fit)
    np.testing.assert_allclose(found.cvm, expected.cvm, rtol=1e-6)


@pytest.mark.parametrize(
    "family, kind", list(zip(FAMILIES, cycle([sp.csc_array, sp.csr_matrix, sp.coo_array, sp.lil_array])))
)
def test_sparse_equals_dense(family, kind):
    X, y = simulate(family, 120, 30, density=0.2)
    X[:, 3], X[:, 4], X[:, 29] = X[:, 3] + 50, 7, 0
    assert_same_path(hglm(kind(X), y, family=family, **TIGHT), hglm(X, y, family=family, **TIGHT), rtol=1e-5)


def test_unsorted_and_repeated_sparse_entries_are_left_as_they_are():
    X, y = simulate("gaussian", 40, 3)
    rows = np.tile(np.arange(40)[::-1], 2)
    halves = sp.csc_array(((X[rows] / 2).T.ravel(), np.tile(rows, 3), 80 * np.arange(4)), shape=X.shape)
    before = halves.indices.copy()
    assert_same_path(hglm(halves, y), hglm(X, y))
    np.testing.assert_array_equal(halves.indices, before)


@pytest.mark.parametrize("shape", [(60, 2000), (3000, 12)])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_threads_change_nothing(shape, family, small_pieces):
    X, y = simulate(family, *shape)
    one, three = (hglm(X, y, family=family, n_jobs=threads) for threads in (1, 3))
    np.testing.assert_array_equal(one.beta.toarray(), three.beta.toarray())


@pytest.mark.parametrize(
    "family, shape", [("gaussian", (300, 40_000)), ("gaussian", (150_000, 80)), ("binomial", (150_000, 120))]
)
def test_float32_is_not_copied(family, shape):
    rng = np.random.default_rng(0)
    X = rng.standard_normal(shape, dtype=np.float32)
    y = (X[:, 0] + rng.standard_normal(shape[0]) > 0).astype(float)
    tracemalloc.start()
    hglm(X, y, family=family, nlambda=10, lambda_min_ratio=0.2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.75 * X.nbytes


@pytest.mark.parametrize("shape", [(60, 2000), (3000, 12)])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_value_in_the_last_piece_is_named(shape, bad, small_pieces):
    X, y = simulate("gaussian", *shape)
    X[-1, -2] = bad
    with pytest.raises(ValueError, match=f"x{shape[1] - 2}"):
        hglm(X, y)


def saved(X, folder, mode="r"):
    np.save(folder / "x.npy", X)
    return np.load(folder / "x.npy", mmap_mode=mode)


@pytest.mark.parametrize("order, mode", [("F", "r"), ("C", "r+"), ("C", "c")])
@pytest.mark.parametrize(
    "view", [lambda M: M, lambda M: M[5:, 1:], lambda M: M.T, lambda M: np.asarray(M)[::-2]]
)
def test_a_mapped_file_travels_by_name(order, mode, view, tmp_path):
    X = np.array(genotypes("gaussian", 200, 300)[0], order=order)
    sent = pickle.dumps(dense.DenseDesign(view(saved(X, tmp_path, mode))))
    assert len(sent) < X.nbytes / 50
    np.testing.assert_array_equal(pickle.loads(sent).X, view(X))


@pytest.mark.skipif(os.name == "nt", reason="Windows does not let a mapped file be replaced")
@pytest.mark.parametrize("fault", ["replaced", "deleted", "written", "unnamed"])
def test_a_mapping_that_its_name_does_not_lead_to_travels_by_value(fault, tmp_path, monkeypatch):
    X = simulate("gaussian", 2000, 5)[0]
    mapped = saved(X, tmp_path, "c" if fault == "written" else "r")
    other = X.copy()
    other[1001, 3] += 1
    if fault == "replaced":
        np.save(tmp_path / "other.npy", other)
        os.replace(tmp_path / "other.npy", tmp_path / "x.npy")
    elif fault == "deleted":
        os.remove(tmp_path / "x.npy")
    elif fault == "written":
        mapped[:] = X = other
    else:
        with tempfile.TemporaryFile() as file:
            mapped = np.memmap(file, float, "w+", shape=X.shape)
        mapped[:] = X
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(dense.DenseDesign(mapped))).X, X)
    monkeypatch.setattr(dense, "SMALL_FILE", 0)
    monkeypatch.setattr(dense, "available_memory", lambda: X.nbytes)
    with pytest.raises(ValueError, match="too much to send"):
        pickle.dumps(dense.DenseDesign(mapped))


def test_a_worker_that_finds_another_file_says_so(tmp_path):
    X = simulate("gaussian", 200, 5)[0]
    sent = pickle.dumps(dense.DenseDesign(saved(X, tmp_path)))
    np.save(tmp_path / "x.npy", X[::-1])
    arrived = pickle.loads(sent)
    with pytest.raises(ValueError, match="no file there, or other data"):
        arrived.gather(np.arange(2))


def test_a_small_mapped_file_is_solved_as_in_memory(tmp_path):
    t = np.linspace(1, 2, 300)
    X, y = np.vander(t, 10)[:, :-1].copy(), np.sin(9 * t)
    found, expected = (hglm(given, y, lambdas=0) for given in (saved(X, tmp_path), X))
    np.testing.assert_array_equal(found.beta.toarray(), expected.beta.toarray())


def test_a_mapped_row_with_a_missing_value_has_no_prediction(tmp_path, small_pieces):
    X, y = simulate("gaussian", 400, 6)
    fit = hglm(X, y, exclude=[5])
    X[399, 5] = np.nan
    mapped = saved(X, tmp_path)
    assert np.flatnonzero(np.isnan(fit.predict(mapped, s=0.1))).tolist() == [399]
    with pytest.warns(Warning, match="1 of the 400"):
        np.testing.assert_allclose(fit.assess(mapped, y, s=0.1), fit.assess(X[:399], y[:399], s=0.1))


def test_new_rows_are_multiplied_in_threads(small_pieces, monkeypatch):
    X, y = simulate("gaussian", 3000, 12)
    fit, threads, multiply = hglm(X, y), set(), pieces.multiply
    monkeypatch.setattr(
        pieces, "multiply", lambda *given: threads.add(threading.get_ident()) or multiply(*given)
    )
    product = read_new(fit._recipe.layout, X, None, threads=2).design.predict(fit.beta)
    np.testing.assert_allclose(product, X @ fit.beta, atol=1e-12)
    assert threads and threading.get_ident() not in threads


def test_a_dok_matrix_is_not_read_as_a_dict_of_columns():
    X, y = simulate("gaussian", 40, 4)
    row = sp.dok_array((1, 4))
    for column in (3, 2, 1, 0):
        row[0, column] = column + 1
    fit = hglm(sp.dok_array(X), y)
    np.testing.assert_allclose(fit.predict(row, s=0.1), fit.predict(row.toarray(), s=0.1))
    np.testing.assert_allclose(fit.coef(0.1, exact=True), hglm(X, y, lambdas=0.1).coef(0.1), atol=1e-6)
