"""Data as Polars, Arrow, Dask and joblib hand it over, and formulaic's own transforms."""

import dask
import dask.dataframe as dd
import formulaic
import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
from formula_support import build, columns, sample_frame
from formulaic.materializers.types import FactorValues
from formulaic.transforms import C, ContrastsRegistry, stateful_transform
from numpy.testing import assert_allclose, assert_array_equal

from hglm import hglm
from hglm._checks import as_labels
from hglm._frames import encode_labels, numeric_matrix
from hglm._frames.frames import as_vector

DATA = sample_frame()
TIGHT = {"lambdas": [0.1, 0.05], "tol": 1e-12}


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def test_polars_keeps_its_time_zone():
    when = pd.date_range("2024-03-09", periods=40, freq="h", tz="America/New_York")
    data = pl.from_pandas(DATA[["y"]].assign(when=when))
    assert_array_equal(build("y ~ I(when.dt.hour)", data).X[:, 0], when.hour)


@pytest.mark.parametrize("dtype", [pl.Categorical, pl.String, pl.Enum(["maybe", "no", "Yes"])])
def test_a_polars_name_is_not_a_pattern(dtype):
    series = [pl.Series("y", DATA.y), pl.Series("^g$", list(DATA.group), dtype), pl.Series("^x$", DATA.x)]
    assert_array_equal(build("y ~ .", pl.DataFrame(series)).X, build("y ~ group + x", DATA).X)


def dictionary(labels, ordered):
    encoded = pa.array(labels).dictionary_encode()
    return pd.arrays.ArrowExtensionArray(
        pa.DictionaryArray.from_arrays(encoded.indices, encoded.dictionary, ordered=ordered)
    )


def test_an_arrow_dictionary_has_an_order_only_if_it_says_so():
    assert encode_labels(dictionary(["yes", "no"], False))[1] == ["no", "yes"]
    assert encode_labels(dictionary(["yes", "no"], True))[1] == ["yes", "no"]
    labels = ["low", "high"] * 20
    spec = build("y ~ fused(v)", DATA.assign(v=dictionary(labels, True))).spec
    assert spec.feature_names == ["fused(v)[>=high]"]
    polars = pl.DataFrame({"y": DATA.y, "v": pl.Series(labels, dtype=pl.Categorical)})
    for data in (DATA.assign(v=dictionary(labels, False)), polars):
        with pytest.raises(ValueError, match="needs an ordered variable"):
            build("y ~ fused(v)", data)


@pytest.mark.parametrize("npartitions", [1, 2, 5])
def test_unknown_dask_categories_do_not_follow_the_partitions(npartitions):
    data = DATA.assign(v=np.repeat(["no", "Yes"], 20), w=np.repeat(["c", "b", "a", "b"], 10))
    types = {"v": "category", "w": "category"}
    lazy, expected = dd.from_pandas(data, npartitions=npartitions).astype(types), data.astype(types)
    formula = "v ~ w + interaction(w, flag)"
    model = build(formula, lazy)
    assert model.spec.feature_names == build(formula, expected).spec.feature_names
    assert encode_labels(model.response)[1] == encode_labels(as_vector(lazy.v))[1] == ["Yes", "no"]


@pytest.mark.parametrize("dtype", ["Float32", "float32[pyarrow]", pd.SparseDtype(np.float32)])
def test_every_float32_is_read_alike(dtype):
    data = DATA.assign(k=(DATA["count"] / 10).astype(np.float32))
    model = build("y ~ I(k > 0.1) + factor(k)", data)
    assert_array_equal(model.spec.transform(data.astype({"k": dtype})).X, model.X)


IDS = [None, *(2**60 + k % 3 for k in range(39))]


@pytest.mark.parametrize(
    "data",
    [
        DATA.assign(id=pd.array(IDS, "Int64")),
        DATA.assign(id=pd.array(IDS, "int64[pyarrow]")),
        DATA.assign(id=pd.Series(IDS, dtype=object)),
        pl.DataFrame({"y": DATA.y, "id": IDS}),
    ],
    ids=["nullable", "arrow", "object", "polars"],
)
def test_long_integers_stay_distinct_beside_a_missing_one(data):
    model = build("y ~ factor(id)", data, extras={"foldid": "id", "groups": IDS, "strata": data["id"]})
    assert model.spec.feature_names == [f"factor(id)[T.{2**60 + k}]" for k in (1, 2)]
    assert [values.tolist() for values in model.extras.values()] == [IDS[1:]] * 3


def test_big_endian_labels_and_columns():
    assert as_labels("y", np.array([5, 3, 5], ">i4"))[0].tolist() == [1, 0, 1]
    swapped = DATA.astype({"y": ">f8", "x": ">f8", "count": ">i2"})
    swapped["z"] = np.array([np.nan, *DATA.z[1:]], ">f4")
    model = build("y ~ x + z + factor(count)", swapped, extras={"foldid": np.arange(40).astype(">i8")})
    assert_allclose(model.X, build("y ~ x + z + factor(count)", DATA[1:]).X, rtol=1e-6)
    assert_array_equal(model.response, DATA.y[1:])


@pytest.mark.skipif(not hasattr(pa, "string_view"), reason="this Arrow has no views")
def test_arrow_string_views():
    views = pd.arrays.ArrowExtensionArray(pa.array(list(DATA.group), pa.string_view()))
    assert_array_equal(build("y ~ group", DATA.assign(group=views)).X, build("y ~ group", DATA).X)
    assert encode_labels(views)[1] == ["maybe", "no", "Yes"]


def test_a_fit_that_joblib_maps_still_predicts(tmp_path):
    formula = "y ~ ns(x, df = 3) + scale(z) + cr(z, df = 3, constraints = 'center') + ordered(count)"
    fit = hglm(formula, DATA, **TIGHT)
    joblib.dump(fit, tmp_path / "fit")
    assert_allclose(joblib.load(tmp_path / "fit", mmap_mode="r").predict(DATA), fit.predict(DATA))


DUMMIES = pd.get_dummies(np.arange(600) % 100, sparse=True).add_prefix("k")
LONG = sample_frame(600)


def test_a_sparse_frame_of_numbers_stays_sparse():
    frame = DUMMIES.assign(x=LONG.x, ones=pd.arrays.SparseArray(LONG["count"], fill_value=1))
    dense = pd.DataFrame(frame.to_numpy(float), columns=frame.columns)
    matrix, _ = numeric_matrix(frame)
    assert sp.issparse(matrix)
    assert_array_equal(matrix.toarray(), dense)
    assert_allclose(hglm(frame, LONG.y, **TIGHT).predict(frame), hglm(dense, LONG.y, **TIGHT).predict(dense))


@pytest.mark.parametrize("right", [". - group", ". + k1:x + log(x) + k2:group"])
def test_a_sparse_frame_stays_sparse_through_a_formula(right):
    frame = pd.concat([LONG, DUMMIES], axis=1).assign(x=LONG.x.mask(LONG.index == 7))
    dense = frame.astype(dict.fromkeys(DUMMIES, object)).astype(dict.fromkeys(DUMMIES, bool))
    model, expected = build(f"y ~ {right}", frame), build(f"y ~ {right}", dense)
    assert_array_equal(model.spec.for_user(model.X).toarray(), expected.X)
    fit, right_fit = hglm(f"y ~ {right}", frame, **TIGHT), hglm(f"y ~ {right}", dense, **TIGHT)
    assert_allclose(fit.predict(frame), right_fit.predict(dense), atol=1e-6)
    with pytest.raises(ValueError, match="'z' is infinite on 1 rows"):
        build(f"y ~ {right}", frame.assign(z=LONG.z.mask(LONG.index == 3, np.inf)))


def test_a_series_of_a_dask_frame_is_read_with_its_rows():
    reads = []

    def read():
        reads.append(1)
        return DATA

    lazy = dd.from_delayed([dask.delayed(read)()], meta=DATA.iloc[:0])
    build("y ~ .", lazy)
    alone = len(reads)
    model = build("y ~ .", lazy, extras={"weights": lazy.x * 2, "offset": lazy.z})
    assert len(reads) == 2 * alone
    assert model.spec.feature_names == build("y ~ .", DATA).spec.feature_names
    assert_array_equal(columns(*model.extras.values()), columns(DATA.x * 2, DATA.z))


def test_other_lazy_values_that_move_are_caught():
    rng = np.random.default_rng(0)
    shuffled = dask.delayed(lambda: DATA.x.set_axis(rng.permutation(40)).sort_index())()
    weights = dd.from_delayed([shuffled], meta=DATA.x.iloc[:0])
    with pytest.raises(ValueError, match=r"weights changed.*persist"):
        build("y ~ x", dd.from_pandas(DATA, npartitions=1), extras={"weights": weights})


@pytest.mark.parametrize(
    "right",
    [
        "hashed(group, 5, spans_intercept=True)",
        "hashed(group, 5, contrasts=contr.sum, spans_intercept=True)",
        "scale(poly(x, 2))",
        "center(cr(x, df=3))",
        "cc(x, df=3, constraints='center')",
        "sums(group)",
        "relative(x)",
    ],
)
def test_formulaics_transforms_give_formulaics_columns(right):
    @stateful_transform
    def relative(values, _context=None):
        return values - _context["z"]

    context = {
        "sums": lambda x: C(x, ContrastsRegistry.sum, levels=["no", "Yes", "maybe"]),
        "relative": relative,
    }
    expected = np.asarray(formulaic.model_matrix(right, DATA, context=context))[:, 1:]
    model = build(f"y ~ {right}", DATA, context)
    assert_allclose(model.X, expected, atol=1e-12)
    assert_allclose(model.spec.transform(DATA[model.spec.variables][:5]).X, expected[:5], atol=1e-12)


def test_what_cannot_act_says_so():
    def own(values):
        return FactorValues(values, kind="categorical", encoder=lambda *arguments, **options: None)

    with pytest.raises(ValueError, match=r"own\(group\) has an encoder"):
        build("y ~ own(group)", DATA, {"own": own})
    with pytest.warns(UserWarning, match="no contrasts"):
        build("y ~ hashed(group, 5, contrasts = contr.sum)", DATA)
    with pytest.raises(ValueError, match=r"^Cannot compute hashed.*'salt'"):
        build("y ~ hashed(group, 5, salt = 1)", DATA)


def test_one_missing_value_costs_a_centred_spline_one_row():
    formula, data = "y ~ cr(x, df = 4, constraints = 'center')", DATA.assign(x=DATA.x.mask(DATA.index == 0))
    model = build(formula, data)
    assert_allclose(model.X, build(formula, DATA[1:]).X)
    assert not model.spec.transform(data[:1]).complete.any()


def test_a_name_that_ends_like_lag_still_warns():
    with pytest.warns(UserWarning, match="undefined"):
        build("y ~ flag(z)", DATA.drop(columns="flag"), {"flag": lambda z: np.log(z)})
