"""Wide frames, many levels, expansions that are too large, and Dask frames."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from formula_support import build, cube, sample_frame
from numpy.testing import assert_allclose, assert_array_equal

from hglm._frames.numeric import real_block


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.parametrize("one_block", [True, False])
def test_a_wide_frame_keeps_its_columns_in_order_around_a_factor(one_block):
    values = np.random.default_rng(0).normal(size=(40, 2000))
    values[3, 1500] = np.nan
    data = pd.DataFrame(values) if one_block else pd.DataFrame(dict(enumerate(values.T)), copy=False)
    data = pd.concat([data.iloc[:, :700], sample_frame()[["group", "y"]], data.iloc[:, 700:]], axis=1)
    dummies = np.column_stack([data.group == "no", data.group == "Yes"])
    expected = np.hstack([values[:, :700], dummies, values[:, 700:]])
    model = build("y ~ .", data)
    assert model.X.flags.f_contiguous
    assert_array_equal(model.X, np.delete(expected, 3, axis=0))
    expected[3] = 0
    assert_array_equal(model.spec.transform(data.iloc[:, ::-1]).X, expected)


def test_numbers_are_still_read_if_pandas_hides_its_blocks():
    frame = pd.DataFrame({"a": [1, 2], "b": [True, False], "c": pd.array([None, 0.5], "Float64")})

    class PublicOnly(list):
        iloc = frame.iloc

    assert_array_equal(real_block(PublicOnly(frame.index), [2, 0, 1]), [[np.nan, 1, 1], [0.5, 2, 0]])


@pytest.mark.parametrize("right", [".^2", ".:.", ". * ."])
def test_a_vast_expansion_is_refused_with_its_size(right):
    data = pd.DataFrame(np.zeros((10, 30_001)))
    with pytest.raises(ValueError, match=r"450,015,000 columns \(36.0 GB for 10 rows\).*1,000,000"):
        build(f"0 ~ {right}", data)


def test_a_design_beyond_memory_is_refused(monkeypatch):
    monkeypatch.setattr("hglm._frames.limits.available_memory", lambda: 8e6)
    with pytest.raises(ValueError, match=r"9 columns.*of memory"):
        build("y ~ poly(x, 9, raw = TRUE)", pd.concat([sample_frame(1000)] * 120))


def test_crossing_large_factors_is_refused():
    data = sample_frame(3000).assign(a=np.arange(3000) % 1500, b=np.arange(3000) // 2)
    with pytest.raises(ValueError, match="2,250,000 columns"):
        build("y ~ factor(a):factor(b)", data)


DATA = sample_frame(60).set_axis(np.arange(60) * 2)
DATA.loc[118, "group"] = "Absent elsewhere"
DATA.loc[:6, "x"] = np.nan  # the whole first partition
DATA.loc[50, "y"] = np.nan


def partitioned(frame):
    pieces = [frame.iloc[start:stop] for start, stop in [(0, 4), (4, 4), (4, 45), (45, 60)]]
    return dd.from_delayed([dask.delayed(piece) for piece in pieces], meta=frame.iloc[:0])


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ .",
        "y ~ group * x + factor(count) + relevel(group, 'no'):flag + offset(log(count)) - 1",
        "scale(y) ~ ns(x, df = 3) + poly(z, 2) + scale(count) + I(z - mean(z)) + cut(z, 3) + cube(x)",
        "Surv(x, flag) ~ z + factor(count, labels = c('a', 'b', 'c', 'd')) + strata(group)",
    ],
)
def test_a_dask_frame_gives_the_columns_of_the_whole_frame(formula):
    lazy = partitioned(DATA)
    options = {"context": {"cube": cube}, "extras": {"foldid": np.arange(60), "groups": "count"}}
    expected, found = build(formula, DATA, **options), build(formula, lazy, **options)
    assert isinstance(found.X, da.Array)
    assert found.X.shape == expected.X.shape
    assert found.spec.feature_names == expected.spec.feature_names
    assert_allclose(found.X.compute(), expected.X, atol=1e-12)
    for name in ("response", "offset", "strata", "kept"):
        assert_array_equal(getattr(found, name), getattr(expected, name))
    assert_array_equal(found.extras["foldid"], np.flatnonzero(expected.kept))

    new, expected_new = found.spec.transform(lazy), expected.spec.transform(DATA)
    assert_allclose(new.X.compute(), expected_new.X, atol=1e-12)
    assert_array_equal(new.complete.compute(), expected_new.complete)


def test_parquet_files_with_their_own_categories(tmp_path):
    for number, piece in enumerate([DATA[:30], DATA[30:]]):
        piece.astype({"group": "category"}).to_parquet(tmp_path / f"{number}.parquet")
    lazy = dd.read_parquet(tmp_path)
    found = build("y ~ x + group", lazy, extras={"weights": lazy["count"]})
    expected = build("y ~ x + group", lazy.compute(), extras={"weights": "count"})
    assert_allclose(found.X.compute(), expected.X)
    assert_array_equal(found.extras["weights"], expected.extras["weights"])


@pytest.mark.parametrize("right", ["lag(z)", "z.rank()"])
def test_a_function_of_other_rows_is_refused_by_name(right):
    with pytest.raises(ValueError, match=r"\) depends on other rows"):
        build(f"y ~ {right}", partitioned(DATA))
    with pytest.raises(ValueError, match=r"\) depends on other rows"):
        build(f"y ~ {right}", DATA).spec.transform(partitioned(DATA))


def test_text_is_checked_over_all_partitions():
    with pytest.raises(ValueError, match="'v' is unique on every row"):
        build("y ~ .", partitioned(DATA.assign(v=[f"id{i}" for i in range(60)])))


def test_rows_that_move_between_passes_are_caught():
    rng = np.random.default_rng(0)
    lazy = dd.from_delayed([dask.delayed(lambda: DATA.iloc[rng.permutation(60)])()], meta=DATA.iloc[:0])
    with pytest.raises(ValueError, match="persist"):
        build("y ~ x", lazy)
