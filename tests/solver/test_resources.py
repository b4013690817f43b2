"""Threads never change an answer, and memory is bounded."""

import threading
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from solver_truth import Truth, assert_ran, coefficients, respond, simulate

from hglm import cv, hglm
from hglm._core import tuning
from hglm._design import dense
from hglm._path import subproblem
from hglm._path.routes import forced

pytestmark = pytest.mark.filterwarnings("error")


def traced(call):
    """Return the result, and the most memory that it took."""
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def long_frame(n):
    rng = np.random.default_rng(0)
    factors = {f"f{k}": pd.Categorical(rng.integers(levels, size=n)) for k, levels in enumerate([5, 50, 300])}
    frame = pd.DataFrame(factors).assign(x=rng.standard_normal(n))
    return frame.assign(y=respond("binomial", np.column_stack([frame.x, frame.f0 == 1, frame.f1 == 2])))


@pytest.mark.parametrize("case", ["binomial", "multinomial", "groups", "sparse", "frame"])
def test_any_number_of_threads_gives_the_same_bits(case, monkeypatch):
    family = "multinomial" if case == "multinomial" else "binomial"
    X, y = simulate(family, 20_000, 60, density=0.3 if case == "sparse" else None)
    given = (
        ("y ~ .", long_frame(60_000)) if case == "frame" else (sp.csc_array(X) if case == "sparse" else X, y)
    )
    options = {"family": family, "nlambda": 4, "lambda_min_ratio": 0.05}
    options["penalty_groups"] = np.arange(60) // 5 if case == "groups" else None
    started, start = [], threading.Thread.start
    monkeypatch.setattr(
        threading.Thread, "start", lambda thread: started.append(thread._target) or start(thread)
    )
    one, three = (hglm(*given, n_jobs=threads, **options) for threads in (1, 3))
    assert case == "sparse" or any(getattr(target, "__name__", "") == "serve" for target in started)
    np.testing.assert_array_equal(coefficients(one)[0], coefficients(three)[0])


def test_several_alphas_give_the_same_bits_in_any_order_and_threads():
    X, y = simulate("binomial", 3000, 40)
    options = {"family": "binomial", "nfolds": 3, "nlambda": 5, "lambda_min_ratio": 0.05}
    first, *others = (
        {curve.alpha: curve.cvm for curve in cv.hglm(X, y, alpha=alphas, n_jobs=threads, **options)._curves}
        for alphas, threads in (([1, 0.5], 1), ([0.5, 1], 1), ([1, 0.5], 3), ([0.5, 1], 2))
    )
    for other in others:
        np.testing.assert_equal(other, first)


@pytest.mark.parametrize("options", [{"alpha": 0}, {"screening": "strong"}, {"screening": "none"}], ids=str)
def test_a_mapped_file_is_not_loaded_whole(options, tmp_path, monkeypatch):
    X = np.random.default_rng(0).integers(0, 3, (600, 8000), dtype=np.int8)
    y = respond("gaussian", X[:, :3])
    np.save(tmp_path / "x.npy", X)
    for name, size in (("SMALL_FILE", 0), ("SMALLEST_PIECE", 1 << 18), ("LARGEST_PIECE", 1 << 19)):
        monkeypatch.setattr(dense, name, size)
    monkeypatch.setattr(tuning, "PACKED_OUTSIDE_MEMORY", 1 << 20)
    monkeypatch.setattr(tuning, "ROTATION_MOST_ROWS", 100)
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    fit, peak = traced(lambda: hglm(mapped, y, nlambda=3, lambda_min_ratio=0.3, n_jobs=1, **options))
    assert peak < 4 * X.size  # half of what it takes as float64
    assert Truth(X, y, **options).gap(fit).max() <= 1e-4


@pytest.mark.parametrize("storage", ["dense", "view"])
def test_the_hessian_is_bounded_by_the_memory_available(storage, monkeypatch):
    X, _ = simulate("gaussian", 400, 30)
    y = np.argmax(X[:, :8] + np.random.default_rng(0).gumbel(size=(400, 8)), axis=1)
    options = {"family": "multinomial", "alpha": 0.3, "nlambda": 4, "lambda_min_ratio": 0.05}
    if storage == "view":
        monkeypatch.setattr(dense, "ALWAYS_PACKED", 0)
    monkeypatch.setattr(subproblem, "available_memory", lambda: 16 * 120**2 / tuning.HESSIAN_MEMORY_SHARE)
    fit = hglm(X, y, **options)
    is_large = np.count_nonzero(coefficients(fit)[0], axis=(1, 2)) > 120
    assert set(fit.diagnostics["method"][is_large]) == {f"implicit Newton-CG ({storage})"}
    assert Truth(X, y, **options).gap(fit).max() <= 1e-4


@pytest.mark.parametrize("options", [{}, {"family": "binomial"}, {"penalty_groups": "terms"}], ids=str)
def test_a_frame_takes_a_few_numbers_a_row_however_many_levels(options):
    frame = long_frame(100_000)
    with forced(gram=False):
        fit, peak = traced(lambda: hglm("y ~ .", frame, nlambda=4, lambda_min_ratio=0.05, **options))
    assert_ran(fit, "coded")
    assert peak / len(frame) < 250  # its 353 columns would take 2,824 bytes
