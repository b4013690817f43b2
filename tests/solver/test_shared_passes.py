"""Jobs that read the same large X share their passes over it, and get what they would have got alone."""

import signal
import threading
import time
from collections import Counter
from functools import partial
from itertools import groupby

import dask
import dask.array as da
import numpy as np
import pytest
from solver_truth import simulate

from hglm import cv, hglm
from hglm._design import as_design, dense, pieces, shared
from hglm._design.shared import run_together

SHORT = {"nlambda": 6, "lambda_min_ratio": 0.2, "n_jobs": 1}
WORKLOADS = [
    ("gaussian", (60, 1200)),
    ("binomial", (60, 1200)),
    ("gaussian", (600, 8)),
    ("binomial", (600, 8)),
]


@pytest.fixture(autouse=True)
def no_thread_is_left():
    yield
    for thread in threading.enumerate():
        if thread.name.startswith("hglm-"):
            thread.join(5)
            assert not thread.is_alive()


@pytest.fixture
def mapped(tmp_path, monkeypatch):
    """Return a function that saves an array, and maps it as if it were large."""
    for name, size in (("SMALLEST_PIECE", 5000), ("ALWAYS_PACKED", 1000), ("SMALL_FILE", 0)):
        monkeypatch.setattr(dense, name, size)

    def save(X):
        np.save(tmp_path / "x.npy", X)
        return np.load(tmp_path / "x.npy", mmap_mode="r")

    return save


@pytest.fixture
def design(mapped):
    return as_design(mapped(simulate("gaussian", 600, 8)[0]))


@pytest.fixture
def passes(monkeypatch):
    """The number of requests that each shared pass over a mapped file serves."""
    sizes, one_pass = [], dense.DenseDesign.one_pass

    def counting(self, requests, workers):
        sizes.append(len(requests))
        return one_pass(self, requests, workers)

    monkeypatch.setattr(dense.DenseDesign, "one_pass", counting)
    return sizes


def read(design, times=1):
    return [design.gather(np.array([0, 3])) for _ in range(times)]


def quiet():
    pass


@pytest.mark.parametrize("family, shape", WORKLOADS)
def test_ten_folds_load_a_dask_chunk_at_most_twice_as_often_as_one_fit(family, shape):
    X, y = simulate(family, *shape)
    loads = Counter()

    def load(chunk, block_id=None):
        loads[block_id] += 1
        return chunk

    lazy = da.from_array(X, chunks=(shape[0] // 2, -1)).map_blocks(load, meta=X[:0], name="load")
    with dask.config.set(scheduler="synchronous"):
        hglm(lazy, y, family=family, **SHORT)
        alone = max(loads.values())
        loads.clear()
        found = cv.hglm(lazy, y, family=family, **SHORT)
    assert max(loads.values()) <= 2 * alone
    np.testing.assert_allclose(found.cvm, cv.hglm(X, y, family=family, **SHORT).cvm, rtol=1e-2)


@pytest.mark.parametrize("family, shape", WORKLOADS)
def test_ten_folds_sweep_a_mapped_file_at_most_twice_as_often_as_one_fit(family, shape, mapped, monkeypatch):
    X, y = simulate(family, *shape)
    file, visited, readable = mapped(X), [], pieces.readable

    def recording(piece):
        if np.may_share_memory(piece, file):
            visited.append(piece.ctypes.data)
        return readable(piece)

    def sweeps(fit):
        visited.clear()
        result = fit(file, y, family=family, **SHORT)
        return result, [start for start, _ in groupby(visited)].count(file.ctypes.data)

    monkeypatch.setattr(pieces, "readable", recording)
    found, together = sweeps(cv.hglm)
    monkeypatch.setattr(dense.DenseDesign, "_is_readable", False)  # so that every read can be seen
    assert 0 < together <= 2 * sweeps(hglm)[1]
    np.testing.assert_allclose(found.cvm, cv.hglm(X, y, family=family, **SHORT).cvm, rtol=1e-2)


@pytest.mark.parametrize("shape", [(60, 1200), (600, 8)])
@pytest.mark.parametrize("storage", ["mapped", "dask"])
def test_sharing_changes_no_bit(storage, shape, mapped):
    X = simulate("gaussian", *shape)[0]
    n, p = shape
    design = as_design(mapped(X) if storage == "mapped" else da.from_array(X, chunks=(n // 3, p // 2)))
    workers, center = shared.Workers(), X.mean(axis=0)
    jobs = [
        partial(design.gather, np.array([1, p - 1])),
        partial(design.origin, np.array([n - 1, 0, 7])),
        partial(design.products, center, np.ones(p), X[:, :3]),
        partial(design.products, center, np.ones(p), X[:, 3:5].astype(np.float32)),
        partial(design.grams, center[:4], np.ones((n, 1)), None, None, workers, np.arange(4)),
        partial(design.moments, np.full(n, 1 / n), X[:, 0].copy(), workers),
    ]
    for found, job in zip(run_together(jobs, 2, quiet), jobs, strict=True):
        np.testing.assert_array_equal(found, job())


def test_no_more_jobs_compute_than_there_are_threads(design, passes):
    computing, most = [], []

    def job():
        for _ in range(2):
            computing.append(None)
            time.sleep(0.002)
            most.append(len(computing))
            computing.pop()
            read(design)

    run_together([job] * 7, 2, quiet)
    assert max(most) <= 2
    assert sum(passes) == 14 and len(passes) <= 4


def test_fewer_jobs_run_together_when_memory_is_short(design, passes, monkeypatch):
    monkeypatch.setattr(shared, "available_memory", lambda: 400_000 / shared.MEMORY_SHARE)
    run_together([partial(read, design, 2)] * 6, 1, quiet)
    assert max(passes) == 2 and sum(passes) == 12


def test_a_job_may_ask_for_a_pass_while_it_holds_a_lock(design):
    lock = threading.Lock()

    def job():
        with lock:
            return len(read(design, 2))

    assert run_together([job] * 2, 1, quiet) == [2, 2]


@pytest.mark.parametrize("where", ["job", "pass", "interrupt"])
def test_an_error_stops_every_job(design, where):
    def failing():
        read(design)
        if where == "interrupt":
            signal.raise_signal(signal.SIGINT)
            read(design, 10**9)
        elif where == "pass":
            list(design.sums(lambda piece: 1 / 0, [[(slice(0, 1), slice(0, 1), ())]], shared.Workers()))
        raise ZeroDivisionError

    with pytest.raises(KeyboardInterrupt if where == "interrupt" else ZeroDivisionError):
        run_together([partial(read, design, 10**9), failing, partial(read, design, 10**9)], 2, quiet)
