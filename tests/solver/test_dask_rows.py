"""Dask data that comes out differently each time is refused, and any other gives the in-memory answer."""

import subprocess
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from solver_truth import assert_same_path, simulate

from hglm import hglm
from hglm._design import checksums
from hglm._design.checksums import checksum

SHORT = {"nlambda": 4, "lambda_min_ratio": 0.1}


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def df():
    X, y = simulate("gaussian", 120, 3)
    return pd.DataFrame(X, columns=["a", "b", "c"]).assign(y=y, w=np.linspace(1, 2, 120))


class Unsteady:
    """Reverses a piece's rows once it has been called so many times, as a shuffle might."""

    def __init__(self, steady_calls):
        self.left, self.token = steady_calls, uuid.uuid4().hex

    def __call__(self, piece):
        self.left -= 1
        if self.left >= 0:
            return piece
        return piece[::-1] if isinstance(piece, np.ndarray) else piece[::-1].set_axis(piece.index)

    def __dask_tokenize__(self):
        return self.token


def unsteady_frame(df, steady_calls):
    return dd.from_pandas(df, npartitions=1).map_partitions(Unsteady(steady_calls), meta=df[:0])


def unsteady_array(values, steady_calls, chunks=-1):
    return da.from_array(values, chunks=chunks).map_blocks(Unsteady(steady_calls), meta=values[:0])


def matrix_fit(df, **options):
    return hglm(df[["a", "b"]], df.y, lambdas=0.05, **options)


def array_fit(table):
    return hglm(table[:, :2], table[:, 3], lambdas=0.05)


def sorted_values(predictions):
    return np.sort(np.asarray(predictions))


USES = {
    "predict": lambda d, df: sorted_values(hglm("y ~ a", df).predict(d, s=0.05)),
    "x and y": lambda d, df: matrix_fit(d).coef(0.05),
    "x and a named weight": lambda d, df: hglm(d[["a", "w"]], d.y, weights="w", lambdas=0.05).coef(0.05),
    "formula and weights": lambda d, df: hglm("y ~ a + b", d, weights=d.w, lambdas=0.05).coef(0.05),
    "formula and offset": lambda d, df: hglm("y ~ a", d, offset=3 * d.w, lambdas=0.05).coef(0.05),
    "assess": lambda d, df: matrix_fit(df).assess(d, d.y, s=0.05, weights="w"),
    "assess a formula": lambda d, df: hglm("y ~ a + b", df).assess(d, s=0.05, weights="w"),
    "assess a formula on y": lambda d, df: hglm("y ~ a + b", df).assess(d, d.y, s=0.05),
    "predict with an offset": lambda d, df: sorted_values(hglm("y ~ a", df, offset="w").predict(d, s=0.05)),
    "predict from a matrix": lambda d, df: sorted_values(
        matrix_fit(df, offset=df.w).predict(d, 0.05, newoffset=d.w)
    ),
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_a_frame_that_changes_is_refused_or_right(df, use):
    expected = use(df, df)
    with pytest.raises(ValueError, match="persist"):
        use(unsteady_frame(df, 1), df)
    for steady_calls in (2, 3, 100):
        try:
            found = use(unsteady_frame(df, steady_calls), df)
        except ValueError as error:
            assert "persist" in str(error)
            assert steady_calls < 100
        else:
            np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("steady_calls", [1, 2])
def test_an_array_that_changes_is_refused(df, steady_calls):
    with pytest.raises(ValueError, match="persist"):
        array_fit(unsteady_array(df.to_numpy(), steady_calls))
    table = unsteady_array(df.to_numpy(), steady_calls)
    with pytest.raises(ValueError, match="persist"):
        array_fit(df.to_numpy()).assess(table[:, :2], table[:, 3])


@pytest.mark.parametrize("chunks", [(40, 4), (40, 2)])
def test_random_draws_that_do_not_repeat_are_refused(chunks):
    X = da.zeros((120, 4), chunks=chunks).map_blocks(lambda z: np.random.default_rng().normal(size=z.shape))
    with pytest.raises(ValueError, match="persist"):
        hglm(X, X.compute()[:, 0])
    with pytest.raises(ValueError, match=r"weights.*persist"):
        hglm(X.compute(), np.arange(120.0), weights=abs(X[:, 0]))


def test_a_merge_is_shared_by_x_and_y(df):
    left, right = (dd.from_pandas(df[names].reset_index(), npartitions=3) for names in (["a", "b"], ["y"]))
    with dask.config.set({"dataframe.shuffle.method": "tasks"}):
        found = matrix_fit(left.merge(right, on="index"))
    np.testing.assert_allclose(found.coef(0.05), matrix_fit(df).coef(0.05))


def test_separate_shuffles_are_refused_unless_they_sort(df):
    left, right = (
        dd.from_pandas(df[names].reset_index(), npartitions=2) for names in (["a", "b"], ["y", "w"])
    )
    merged = left.merge(right, on="index")
    for attempt in (
        lambda: hglm(merged[["a", "b"]], merged.y.values),
        lambda: hglm(merged[["a", "b"]].values, merged.y),
        lambda: hglm("y ~ a", merged, weights=merged.w.values),
    ):
        with pytest.raises(ValueError, match=r"once for each.*persist"):
            attempt()
    ordered = dd.from_pandas(df, npartitions=2).set_index("c")
    found = hglm(ordered[["a", "b"]].values, ordered.y.values, lambdas=0.05)
    np.testing.assert_allclose(found.coef(0.05), matrix_fit(df).coef(0.05))


def test_checksums_see_a_swap_but_not_rounding():
    X = simulate("gaussian", 5000, 3)[0] * [1e-9, 1, 1e9]
    X[7, 1] = np.nan
    swapped = X.copy()
    swapped[[10, 11], 0] = X[[11, 10], 0]
    assert checksum(X).matches(checksum(np.asfortranarray(np.nextafter(X, np.inf))))
    assert not checksum(X).matches(checksum(swapped))
    assert not checksum(X).matches(checksum(2 * X))


def test_columns_of_parquet_files(df, tmp_path):
    dd.from_pandas(df, npartitions=4).to_parquet(tmp_path)
    lazy = dd.read_parquet(tmp_path)
    fit = matrix_fit(lazy)
    np.testing.assert_allclose(fit.coef(0.05), matrix_fit(df).coef(0.05))
    np.testing.assert_allclose(fit.predict(lazy, s=0.05).compute(), fit.predict(df, s=0.05))
    np.testing.assert_allclose(fit.coef(0.01, exact=True), matrix_fit(df).coef(0.01, exact=True))


def test_a_pandas_response_must_have_the_frames_labels(df):
    lazy, mixed = dd.from_pandas(df, npartitions=3), df.y.sample(frac=1, random_state=0)
    for attempt in (
        lambda: hglm(lazy[["a", "b"]], mixed),
        lambda: hglm(df[["a", "b"]], dd.from_pandas(mixed, npartitions=2, sort=False)),
        lambda: matrix_fit(df).assess(lazy, mixed),
        lambda: hglm("y ~ a", df).assess(lazy, mixed),
    ):
        with pytest.raises(ValueError, match="index of y"):
            attempt()
    restarting = lazy[["a", "b"]].reset_index(drop=True)  # as from CSV files
    assert_same_path(hglm(restarting, df.y, **SHORT), hglm(df[["a", "b"]], df.y, **SHORT))


def test_masked_chunks_are_missing_values(df):
    X = df[["a", "b"]].to_numpy().copy()
    fit = hglm(X, df.y)
    X[5, 1] = -9999
    masked = da.ma.masked_equal(da.from_array(X, chunks=(40, 2)), -9999)
    with pytest.raises(ValueError, match=r"'x1'.*NaN"):
        hglm(masked, df.y)
    assert np.flatnonzero(np.isnan(fit.predict(masked, s=0.05).compute())).tolist() == [5]
    with pytest.warns(Warning, match="1 of the 120"):
        assert np.isfinite(fit.assess(masked, df.y, s=0.05)).all()


def test_sparse_chunks(df, monkeypatch):
    X = df[["a", "b", "c"]].to_numpy()
    chunked = da.from_array(X, chunks=(40, 2)).map_blocks(sp.csr_matrix)
    fit = hglm(chunked, df.y, **SHORT)
    assert_same_path(fit, hglm(X, df.y, **SHORT))
    np.testing.assert_allclose(fit.predict(chunked).compute(), fit.predict(X))
    monkeypatch.setattr(checksums, "available_memory", lambda: 1000)
    with pytest.raises(ValueError, match="sparse chunks"):
        hglm(chunked, df.y)


def test_one_lazy_column_and_unknown_widths(df):
    lazy, expected = dd.from_pandas(df, npartitions=3), hglm(df.a, df.y, **SHORT)
    for x in (lazy.a, lazy.a.to_dask_array()):
        fit = hglm(x, lazy.y, **SHORT)
        assert_same_path(fit, expected)
        np.testing.assert_allclose(fit.predict(x).compute(), expected.predict(df.a))
    X = da.from_array(df.to_numpy(), chunks=(40, 2))
    chosen = X[:, da.arange(5, chunks=2) < 2]
    fit = hglm(chosen, df.y, **SHORT)
    np.testing.assert_allclose(fit.predict(chosen).compute(), fit.predict(df.to_numpy()[:, :2]))


@pytest.mark.parametrize("is_chunked", [False, True])
def test_xarray(df, is_chunked):
    xarray = pytest.importorskip("xarray")
    X = df[["a", "b"]].to_numpy()
    x, y = (xarray.DataArray(values) for values in (X, df.y.to_numpy()))
    x, y = (x.chunk(40), y.chunk(40)) if is_chunked else (x, y)
    fit = hglm(x, y, **SHORT)
    assert_same_path(fit, hglm(X, df.y, **SHORT))
    assert isinstance(fit.predict(x), da.Array if is_chunked else np.ndarray)


def test_overlapping_fits_leave_dasks_settings_alone():
    pytest.importorskip("distributed")
    X, y = simulate("binomial", 120, 3)
    before = dask.config.get("distributed.admin.large-graph-warning-threshold")
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda _: hglm(da.from_array(X, chunks=60), y, family="binomial", **SHORT), range(2)))
    assert dask.config.get("distributed.admin.large-graph-warning-threshold") == before


@pytest.mark.skipif(not find_spec("dask.array._array_expr"), reason="this Dask cannot plan array queries")
def test_query_planning_fits_and_says_that_it_cannot_predict(tmp_path):
    code = """if 1:
        import dask; dask.config.set({"array.query-planning": True})
        import dask.array as da, numpy as np
        from hglm import hglm
        X = np.random.default_rng(0).normal(size=(40, 4))
        lazy = da.from_array(X, chunks=(20, 2)) + 0
        fit = hglm(lazy, X[:, 0])
        np.testing.assert_allclose(fit.coef(0.1), hglm(X, X[:, 0]).coef(0.1), atol=1e-9)
        try:
            np.testing.assert_allclose(fit.predict(lazy).compute(), fit.predict(X))
        except TypeError as error:
            assert "query-planning" in str(error)
    """
    subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)
