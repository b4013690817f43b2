"""Factors stay codes on a long frame, and stand for the columns that a short one gets."""

import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from formula_support import build, columns, sample_frame
from numpy.testing import assert_allclose, assert_array_equal

from hglm import cv, hglm
from hglm._design.blocks import ColumnBlocks
from hglm._formula.materialiser import Materialiser

DATA = sample_frame(120).assign(age=np.arange(120) * 7 % 40)
DATA.loc[3, "x"], DATA.loc[8, "group"] = np.nan, None
THRESHOLD = "hglm._formula.materialiser.FEWEST_CODED_ENTRIES"
TIGHT = {"lambdas": [0.2, 0.05], "tol": 1e-12}


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def always_coded(monkeypatch):
    monkeypatch.setattr(THRESHOLD, 1)


@pytest.mark.parametrize(
    "right",
    [
        ".",
        "group",
        "group * x * flag - 1",
        "z + ns(x, df = 3) * group + x:z",
        "poly(z, 2):group:ns(x, df = 2):factor(count)",
        "C(group, contr.sum) * ordered(count) + C(age, contr.helmert):z",
        "relevel(group, 'no') / factor(age)",
        "fused(age) * group + x:fused(age) + fused(count):fused(age):flag",
    ],
)
def test_codes_stand_for_the_dense_columns(right, monkeypatch):
    monkeypatch.setattr(THRESHOLD, np.inf)
    dense = build(f"y ~ {right}", DATA).X
    monkeypatch.setattr(THRESHOLD, 1)
    for data in (DATA, dd.from_pandas(DATA, npartitions=3)):
        model = build(f"y ~ {right}", data)
        assert isinstance(model.X, ColumnBlocks)
        assert_allclose(model.X.tocsc().toarray(), dense, atol=1e-12)
        assert model.X.plain is None or model.X.plain.flags.f_contiguous
        for part in model.X.coded:
            assert part.codes.dtype == np.int32
            assert part.values is None or part.values.flags.c_contiguous
    new = model.spec.transform(DATA).X.tocsc().toarray()
    assert np.isfinite(new).all()
    assert_allclose(new[model.kept], dense, atol=1e-12)


def test_thousands_of_levels_take_a_few_bytes_a_row_and_are_shown_sparse():
    codes = np.arange(4000) % 2000
    data = sample_frame(4000).assign(shop=[f"s{code:04}" for code in codes])
    dummies = sp.csr_array((np.ones(4000), (np.arange(4000), codes)))[:, 1:]
    x = data[["x"]].to_numpy()
    model = build("y ~ shop * x", data)
    assert (model.X.plain.shape, len(model.X.coded)) == ((4000, 1), 2)
    shown = model.spec.for_user(model.X)
    assert isinstance(shown, sp.csc_array)
    assert (sp.csc_array(sp.hstack([dummies, x, dummies.multiply(x)])) != shown).nnz == 0


def test_crossed_factors_keep_only_the_combinations_that_occur():
    data = sample_frame(600).assign(a=np.arange(600) % 300, b=np.arange(600) % 100)
    (part,) = build("y ~ factor(a):factor(b)", data).X.coded
    assert (part.levels, part.coding[0].shape, part.coding[0].nnz) == (300, (300, 30_000), 300)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_coded_design_gives_the_dense_results(lazy, request):
    def results(data):
        seen = []
        found = cv.hglm(
            "y ~ group * x + z",
            data,
            foldid=np.arange(120) % 3,
            exclude=lambda x, y, weights: seen.append(x) or [],
            **TIGHT,
        )
        assert all(isinstance(x, da.Array if lazy else np.ndarray) for x in seen)
        fit = found.fit
        shown = fit.model_matrix(data)
        exact = fit.coef(0.1, exact=True)
        predicted = fit.predict(data, s=0.05)
        assert isinstance(predicted, da.Array) == lazy
        with pytest.warns(UserWarning, match="2 of the 120"):
            error = fit.assess(data, s=0.05)["mse"]
        return [found.cvm, exact, predicted, error, shown.compute() if lazy else shown, *seen]

    data = dd.from_pandas(DATA, npartitions=2) if lazy else DATA
    expected = results(data)
    request.getfixturevalue("always_coded")
    for found, dense in zip(results(data), expected, strict=True):
        assert_allclose(np.asarray(found), np.asarray(dense), atol=1e-6)


def test_lazy_prediction_writes_no_factor_out(always_coded, monkeypatch):
    fit = hglm("y ~ group * x", DATA, **TIGHT)
    monkeypatch.setattr(Materialiser, "dense", None)
    assert_allclose(fit.predict(dd.from_pandas(DATA, npartitions=3)).compute(), fit.predict(DATA))


def test_the_client_holds_only_what_fits(always_coded, monkeypatch):
    lazy, expected = dd.from_pandas(DATA, npartitions=3), build("y ~ .", DATA).X
    monkeypatch.setattr("hglm._formula.partitions.available_memory", lambda: 8 * 120 * 10)
    found = build("y ~ .", lazy).X
    assert isinstance(found.plain, da.Array)
    assert_array_equal(found.plain.compute(), expected.plain)
    assert_array_equal(found.coded[0].codes, expected.coded[0].codes)
    monkeypatch.setattr("hglm._formula.partitions.available_memory", lambda: 100)
    assert_array_equal(build("y ~ .", lazy).X.compute(), expected.tocsc().toarray())


def steps(values, levels):
    return columns(*(np.asarray(values) >= level for level in levels))


@pytest.mark.parametrize("options", [{}, {"contrasts": "full"}])
@pytest.mark.parametrize("end", ["", "- 1"])
def test_fused_has_a_step_for_each_level_but_the_first(end, options):
    model = build(f"y ~ fused(count) {end}", DATA, **options)
    assert model.spec.feature_names == ["fused(count)[>=2]", "fused(count)[>=3]", "fused(count)[>=4]"]
    assert_array_equal(model.X, steps(DATA["count"], [2, 3, 4]))


def test_fused_interacts_as_its_columns_do():
    data = DATA.dropna()
    by_group = [steps(data["count"], [2, 3, 4]) * columns(data.group == g) for g in ("maybe", "no", "Yes")]
    assert_array_equal(build("y ~ fused(count):group", data).X, np.hstack(by_group))


def test_the_lasso_fuses_neighbours_and_a_stored_fit_places_new_numbers():
    data = DATA.assign(y=(DATA.age >= 20) + DATA.z / 100)
    fit = pickle.loads(pickle.dumps(hglm("y ~ fused(age)", data, **TIGHT)))
    coefficients = fit.coef(0.05)
    assert list(coefficients.index[coefficients != 0]) == ["(Intercept)", "fused(age)[>=20]"]
    ages = [-5, 19.5, 20, 20.5, 99]
    expected = coefficients.iloc[0] + steps(ages, range(1, 40)) @ coefficients.iloc[1:]
    assert_allclose(fit.predict(pd.DataFrame({"age": [*ages, None]}), s=0.05), [*expected, np.nan])
    with pytest.raises(ValueError, match="not seen: 'old'"):
        fit.predict(pd.DataFrame({"age": ["old"]}))


def test_fused_follows_a_categoricals_order_through_levels_that_no_row_had():
    order = ["unused", "no", "hardly", "maybe", "Yes"]
    data = DATA.astype({"group": pd.CategoricalDtype(order)})
    for frame in (data, dd.from_pandas(data, npartitions=3)):
        spec = build("y ~ fused(group)", frame).spec
        assert spec.feature_names == ["fused(group)[>=maybe]", "fused(group)[>=Yes]"]
        assert_array_equal(spec.transform({"group": order}).X, steps(range(5), [3, 4]))


@pytest.mark.parametrize("right", ["fused(group)", "fused(factor(group))", "x:fused(group)"])
def test_fused_refuses_text_that_has_no_order(right):
    with pytest.raises(ValueError, match=r"fused\(.*group.* needs an ordered variable"):
        build(f"y ~ {right}", DATA)


def test_fused_refuses_several_columns():
    with pytest.raises(ValueError, match=r"fused\(poly.*one column"):
        build("y ~ fused(poly(z, 2))", DATA)


def test_thousands_of_fused_levels_stay_small():
    values = np.arange(10_000) % 5000
    (part,) = build("y ~ fused(v)", {"y": values / 2, "v": values}).X.coded
    assert sum(matrix.nnz for matrix in part.coding) < 50 * 5000
    effects = increments = np.random.default_rng(0).normal(size=4999)
    for matrix in reversed(part.coding):
        effects = matrix @ effects
    assert_allclose(effects[part.codes], np.cumsum([0, *increments])[values], atol=1e-9)
