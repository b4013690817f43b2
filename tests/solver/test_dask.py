"""Dask arrays and frames give the in-memory fit, on a real cluster too."""

import os
import signal

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from solver_truth import GLMS, assert_ran, assert_same_path, simulate

from hglm import cv, hglm
from hglm._design.dask import DaskDesign
from hglm._progress import Progress

SHORT = {"tol": 1e-9, "nlambda": 5, "lambda_min_ratio": 0.1}
UNEVEN = {(40, 900): ((7, 0, 33), (500, 1, 399)), (600, 8): ((250, 1, 349), (3, 5))}


@pytest.fixture
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="module")
def cluster_client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 2, "threads_per_worker": 1}
    with LocalCluster(processes=True, **options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def client(cluster_client):
    with dask.config.set(scheduler=cluster_client):
        yield cluster_client


@pytest.mark.parametrize("family", [*GLMS, "multinomial", "mgaussian", "cox", "gamma"])
@pytest.mark.parametrize("shape", UNEVEN)
def test_uneven_chunks(one_thread, family, shape):
    X, y = simulate(family, *shape)
    chunked = da.from_array(X, chunks=UNEVEN[shape])
    fit, expected = (hglm(given, y, family=family, **SHORT) for given in (chunked, X))
    assert_same_path(fit, expected, rtol=1e-5)
    predicted = fit.predict(chunked, type="response")
    assert isinstance(predicted, da.Array)
    np.testing.assert_allclose(
        predicted.compute(), expected.predict(X, type="response"), rtol=1e-4, atol=1e-5
    )


@pytest.mark.parametrize("family", GLMS)
@pytest.mark.parametrize("shape", UNEVEN)
def test_cross_validation(one_thread, family, shape):
    X, y = simulate(family, *shape)
    chunked = da.from_array(X, chunks=UNEVEN[shape])
    found, expected = (cv.hglm(given, y, family=family, nfolds=3, **SHORT) for given in (chunked, X))
    np.testing.assert_allclose(found.cvm, expected.cvm, rtol=1e-5)


@pytest.mark.parametrize("options", [{"alpha": 0}, {"lambdas": [0.1, 0.05], "exclude": [1]}, {"relax": True}])
@pytest.mark.parametrize("shape", UNEVEN)
def test_options(one_thread, options, shape):
    X, y = simulate("poisson", *shape)
    grid = {"tol": SHORT["tol"]} if "lambdas" in options else SHORT
    options = {"family": "poisson", "penalty_factor": np.arange(shape[1]) > 0, **grid, **options}
    assert_same_path(
        hglm(da.from_array(X, chunks=UNEVEN[shape]), y, **options), hglm(X, y, **options), rtol=1e-4
    )


@pytest.mark.parametrize("family", GLMS)
def test_tall_columns_never_reach_the_client(one_thread, family, monkeypatch):
    X, y = simulate(family, 600, 8)
    monkeypatch.setattr(DaskDesign, "gather", lambda *_: pytest.fail("columns were gathered"))
    fit = hglm(da.from_array(X, chunks=(200, 8)), y, family=family, **SHORT)
    assert_ran(fit, "Gram matrix" if family == "gaussian" else "remote")


def test_unknown_chunk_sizes(one_thread):
    X, y = simulate("gaussian", 600, 8)
    chunked = da.from_array(X, chunks=(200, 8))
    kept = X[:, 0] > -1
    assert_same_path(hglm(chunked[chunked[:, 0] > -1], y[kept]), hglm(X[kept], y[kept]))


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_nan_in_the_last_chunk_is_named(one_thread, family):
    X, y = simulate(family, 600, 8)
    X[-1, 6] = np.nan
    with pytest.raises(ValueError, match=r"'x6'.*NaN"):
        hglm(da.from_array(X, chunks=(200, 4)), y, family=family)


@pytest.mark.parametrize("shape", UNEVEN)
def test_on_a_cluster(client, shape):
    X, y = simulate("binomial", *shape)
    chunked = client.persist(da.from_array(X, chunks=UNEVEN[shape]))
    assert_same_path(
        hglm(chunked, y, family="binomial", **SHORT), hglm(X, y, family="binomial", **SHORT), 1e-5
    )


def test_a_cluster_gets_few_tasks_and_the_same_sums(client):
    X = simulate("gaussian", 600, 8)[0]
    chunked, sizes = da.from_array(X, chunks=(30, 8)), []
    given = X.mean(axis=0), np.ones(8), X[:, :2]
    with dask.config.set(scheduler="synchronous"):
        expected = DaskDesign(chunked).products(*given)
    design = DaskDesign(client.persist(chunked))
    with dask.config.set(scheduler=lambda graph, keys: sizes.append(len(graph)) or client.get(graph, keys)):
        for _ in range(2):
            np.testing.assert_array_equal(design.products(*given), expected)
    assert sizes[1] <= 20 + 2 < sizes[0]


def test_formula_with_a_level_in_one_partition(client, tmp_path):
    X, y = simulate("gaussian", 300, 3)
    frame = pd.DataFrame(X, columns=["a", "b", "c"]).assign(y=y, kind=["p", "q"] * 145 + ["r"] * 10)
    dd.from_pandas(frame, npartitions=3).to_parquet(tmp_path)
    found, expected = (hglm("y ~ .", data=data, **SHORT) for data in (dd.read_parquet(tmp_path), frame))
    assert list(found.feature_names) == list(expected.feature_names)
    assert "kind[T.r]" in found.feature_names
    assert_same_path(found, expected)


def after_reports(count, action, monkeypatch):
    """Run `action` in the middle of a fit; return the list that counts the fit's progress reports."""
    reports, update = [], Progress.update

    def counting(self, *given):
        reports.append(given)
        if len(reports) == count:
            action()
        update(self, *given)

    monkeypatch.setattr(Progress, "update", counting)
    return reports


def test_ctrl_c_on_a_cluster(client, monkeypatch):
    X, y = simulate("binomial", 600, 8)
    reports = after_reports(5, lambda: signal.raise_signal(signal.SIGINT), monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        hglm(da.from_array(X, chunks=(200, 8)), y, family="binomial")
    assert len(reports) <= 6


def test_a_killed_worker_changes_nothing(client, monkeypatch):
    X, y = simulate("binomial", 600, 8)
    expected = hglm(X, y, family="binomial", **SHORT)
    chunked = client.persist(da.from_array(X, chunks=(100, 8)) + 0)
    nanny = next(iter(client.cluster.workers.values()))
    nanny.close_gracefully()  # only so that it starts no replacement, which can hang the cluster's shutdown
    victim = nanny.pid
    reports = after_reports(
        8, lambda: os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM)), monkeypatch
    )
    assert_same_path(hglm(chunked, y, family="binomial", **SHORT), expected, 1e-5)
    assert len(reports) > 8
    assert len(client.run(os.getpid)) == 1
