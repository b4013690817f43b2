"""Frames as people save them give the clean frame's columns, or a message that names the cause."""

import datetime
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from formula_support import build, columns, sample_frame
from numpy.testing import assert_allclose, assert_array_equal

from hglm._frames import encode_labels, is_frame, nearest_name, numeric_matrix

DATA = sample_frame()
LEVELS = ["maybe", "no", "Yes"]
FORMULA = "y ~ . + group:x + flag:z + I(count^2) + factor(count) + I(group == 'no' & flag) + log(x)"
CLEAN = build(FORMULA, DATA)


def with_empty_rows(frame):
    header, *rows = frame.to_csv(index=False).splitlines()
    empty = "," * header.count(",")
    return "\n".join([header, empty, *rows[:7], empty, *rows[7:], empty])


VARIANTS = {
    "object": lambda d: d.astype(object),
    "string": lambda d: d.astype({"group": "string"}),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "arrow dictionary": lambda d: pa.table(d.astype({"group": pd.CategoricalDtype(LEVELS)})).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "unused levels": lambda d: d.astype({"group": pd.CategoricalDtype(["first", *LEVELS, "last"])}),
    "ordered": lambda d: d.astype({"group": pd.CategoricalDtype(LEVELS, ordered=True)}),
    "small integers": lambda d: d.astype({"count": "uint8"}),
    "sparse": lambda d: d.astype({"count": pd.SparseDtype(int, 1)}),
    "decimal": lambda d: d.assign(x=d.x.map(Decimal)),
    "repeated index": lambda d: d.set_axis(d.index % 3),
    "unsorted index": lambda d: d.set_axis(d.index[::-1]),
    "multi-level index": lambda d: d.set_axis(pd.MultiIndex.from_frame(d[["group", "count"]])),
    "dict": lambda d: d.to_dict("list"),
    "dict of series": lambda d: d.set_axis(d.index % 3).to_dict("series"),
    "polars": lambda d: pl.DataFrame(d.to_dict("list")),
    "polars categorical": lambda d: pl.DataFrame(d.to_dict("list")).cast({"group": pl.Categorical}),
    "polars enum": lambda d: pl.DataFrame(d.to_dict("list")).cast({"group": pl.Enum([*LEVELS, "last"])}),
    "empty rows": lambda d: pd.read_csv(io.StringIO(with_empty_rows(d))),
    "empty rows, nullable": lambda d: pd.read_csv(
        io.StringIO(with_empty_rows(d)), dtype_backend="numpy_nullable"
    ),
    "empty rows, arrow": lambda d: pd.read_csv(io.StringIO(with_empty_rows(d)), dtype_backend="pyarrow"),
    "empty rows, polars": lambda d: pl.read_csv(io.StringIO(with_empty_rows(d))),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("variant", VARIANTS)
def test_every_way_to_store_a_frame_gives_the_same_columns(variant):
    data = VARIANTS[variant](DATA)
    model = build(FORMULA, data)
    assert model.spec.feature_names == CLEAN.spec.feature_names
    assert (~model.kept).sum() == (3 if variant.startswith("empty") else 0)
    assert_allclose(model.X, CLEAN.X)
    assert_allclose(model.response.astype(float), DATA.y)
    assert_allclose(model.spec.transform(DATA).X, CLEAN.X)
    assert_allclose(CLEAN.spec.transform(data).X[model.kept], CLEAN.X)


def test_polars_dtypes_that_numpy_lacks():
    data = pl.DataFrame(DATA.to_dict("list")).with_columns(nested=pl.struct("x"), nothing=None)
    data = data.cast({"count": getattr(pl, "Int128", pl.Int64)})
    assert_allclose(build("y ~ count", data).X, DATA[["count"]])
    with pytest.raises(TypeError, match=r"not LazyFrame.*collect"):
        build("y ~ count", data.lazy())


def test_integer_labels_are_names():
    data = DATA[["y", "x", "z", "count"]].set_axis([3, 0, 1, 7], axis=1)
    model = build("3 ~ . + log(`0`) - `1`", data, extras={"weights": 7})
    assert model.spec.feature_names == ["0", "log(`0`)"]
    assert_allclose(model.X, columns(DATA.x, np.log(DATA.x)))


def test_one_mask_drops_rows_from_everything():
    data = DATA.assign(w=np.arange(40.0))
    for row, name in enumerate(["y", "x", "group", "w", "z"]):
        data[name] = data[name].mask(data.index == row)
    folds = [*"abcde", None, *"ab" * 17]
    offset = pd.Series(np.arange(40), dtype="Int64").mask(data.index == 6)
    extras = {"weights": "w", "foldid": folds, "offset": offset, "groups": None}
    model = build("y ~ x + offset(z) + strata(group)", data, extras=extras)
    assert (~model.kept).sum() == 7
    assert_array_equal(model.kept, np.arange(40) >= 7)
    found = [model.X[:, 0], model.response, model.offset, model.strata, *model.extras.values()]
    expected = [data.x, data.y, data.z, data.group, data.w, folds, offset]
    for values, whole in zip(found, expected, strict=True):
        assert list(values) == list(whole)[7:]


def test_gaps_in_a_subtracted_column_drop_nothing():
    assert build("y ~ . - z", DATA.assign(z=np.nan)).kept.all()


def test_a_level_found_only_in_dropped_rows_gets_no_column():
    model = build("y ~ group", DATA.assign(y=DATA.y.mask(DATA.group == "maybe")))
    assert model.spec.feature_names == ["group[T.Yes]"]


def test_nan_inside_an_arrow_column_is_missing():
    with_nan = pd.arrays.ArrowExtensionArray(pa.array([np.nan, *DATA["count"][1:]], from_pandas=False))
    for formula in ("v ~ x", "y ~ v", "y ~ factor(v)"):
        assert (~build(formula, DATA.assign(v=with_nan)).kept).sum() == 1


def test_raising_on_gaps_names_the_columns():
    with pytest.raises(ValueError, match=r"2 of 40 rows .*'x' lacks 2"):
        build("y ~ .", DATA.assign(x=DATA.x.mask(DATA.index < 2)), na_action="raise")


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (DATA.x[::-1], "index of weights differs"),
        (np.ones(39), "weights has 39 rows, but the data has 40"),
        ("cuont", "weights='cuont' is not a column.*'count'"),
    ],
)
def test_values_beside_the_frame_must_match_it(weights, message):
    with pytest.raises(ValueError, match=message):
        build("y ~ x", DATA, extras={"weights": weights})


def test_a_series_in_the_formula_or_in_a_dict_must_match_too():
    with pytest.raises(ValueError, match="index of 'v' differs"):
        build("y ~ v", DATA, {"v": DATA.x[::-1]})
    with pytest.raises(ValueError, match="index of column 'x' differs"):
        build("y ~ x", {"y": DATA.y, "x": DATA.x[::-1]})


DAYS = pd.date_range("2020-01-01", periods=10).repeat(4)
NUMBERS = [f"{i}.5" for i in range(39)]
BAD_COLUMNS = {
    "decimal comma": (["1,5", "2,5"] * 20, "numbers as text.*decimal="),
    "percent": (["12%", "7 %"] * 20, "numbers as text"),
    "money": (["$1,200.50", "(30.00)"] * 20, "numbers as text"),
    "stray n/a": ([*NUMBERS, "n/a"], "numbers as text.*mixed with 'n/a'"),
    "stray word": ([*NUMBERS, "<0.1"], "numbers as text.*mixed with '<0.1'"),
    "stray in a spreadsheet": ([0, 1] * 19 + [1, "#DIV/0!"], "numbers as text.*#DIV/0!"),
    "identifier": ([f"id{i}" for i in range(40)], "unique on every row.*'. - v'"),
    "dates": (DAYS, "holds dates"),
    "date objects": ([datetime.date(2020, 1, 1 + i % 3) for i in range(40)], "holds dates"),
    "durations": (DAYS - DAYS[0], "holds dates or times"),
    "dates as text": (DAYS.strftime("%Y-%m-%d"), "dates as text"),
    "dates with dots": (DAYS.strftime("%d.%m.%Y"), "dates as text"),
}


@pytest.mark.parametrize("case", BAD_COLUMNS)
def test_a_column_that_is_no_factor_is_refused_unless_declared_one(case):
    values, message = BAD_COLUMNS[case]
    data = DATA.assign(v=values)
    with pytest.raises(ValueError, match=f"'v' .*{message}"):
        build("y ~ .", data)
    assert build("y ~ factor(v)", data).X.shape[1] == data.v.nunique() - 1


@pytest.mark.parametrize("right", ["log(v)", "I(v * 2)", "I(v)", "poly(v, 2)", "I(v > 1)", "x + offset(v)"])
def test_numbers_as_text_are_named_inside_a_call_too(right):
    with pytest.raises(ValueError, match="numbers as text"):
        build(f"y ~ {right}", DATA.assign(v=["1,5", "2,5"] * 20))


@pytest.mark.parametrize("levels", [["0", "1", "2", "3+"], ["1-5", "6-10"], ["none", "some"], ["1st", "2nd"]])
def test_true_labels_are_not_mistaken_for_numbers(levels):
    assert build("y ~ v", DATA.assign(v=np.resize(levels, 40))).X.shape[1] == len(levels) - 1


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA[["y"]].assign(v=None), "Every value of 'v' is missing"),
        (DATA.assign(y=np.nan), "Every value of 'y' is missing"),
        (DATA.assign(x=DATA.x.mask(DATA.flag), z=DATA.z.where(DATA.flag)), "All 40 rows .*'x' lacks 20"),
        (DATA.assign(v=[np.inf, *range(39)]), "'v' is infinite on 1 rows"),
        (DATA.assign(v=1j), "'v' holds values such as"),
        (DATA.assign(v=[[1]] * 40), "'v' holds values such as"),
        (DATA.rename(columns={"z": "x"}), "duplicate columns named 'x'"),
        (DATA.rename(columns={"z": 1, "x": "1"}), "duplicate columns named '1'"),
        (DATA[:0], "no rows"),
        (pd.read_csv(io.StringIO(DATA.to_csv(sep=";", index=False))), "right sep="),
    ],
)
def test_an_unusable_frame_names_the_cause(data, message):
    with pytest.raises(ValueError, match=message):
        build("y ~ .", data)


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("y ~ v", DATA.assign(v=["yes", "Yes", "no", "no "] * 10), "differ only in case or spaces"),
        ("y ~ v", DATA.assign(v=["a", " "] * 20), "blank level"),
        ("y ~ x + v", DATA.assign(v="a"), "only the level 'a'"),
        ("y ~ log(z)", DATA, rf"log\(z\) is undefined on {(DATA.z < 0).sum()} rows"),
        ("y ~ .", pd.read_csv(io.StringIO(DATA.to_csv())), "index_col=0"),
    ],
)
def test_doubtful_data_warns_at_the_callers_line(formula, data, message):
    with pytest.warns(UserWarning, match=message) as caught:
        build(formula, data)
    assert caught[0].filename.endswith("formula_support.py")


@pytest.mark.parametrize(
    ("values", "codes", "levels"),
    [
        (["Yes", "no", None, "No"], [2, 0, -1, 1], ["no", "No", "Yes"]),
        (["f", "été", "_z", "9"], [3, 2, 0, 1], ["_z", "9", "été", "f"]),
        (np.array([10, 9, np.nan]), [1, 0, -1], [9.0, 10.0]),
        (np.array([True, False]), [1, 0], [False, True]),
        (pd.Categorical(["a", "z"], ["z", "unused", "a"]), [1, 0], ["z", "a"]),
        (pl.Series([3, 1]), [1, 0], [1, 3]),
    ],
)
def test_levels_are_ordered_plain_values(values, codes, levels):
    found_codes, found_levels = encode_labels(values)
    assert (found_codes.tolist(), found_levels) == (codes, levels)
    assert list(map(type, found_levels)) == list(map(type, levels))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_block_of_floats_is_not_copied(dtype):
    frame = pd.DataFrame(np.arange(12, dtype=dtype).reshape(3, 4).T)
    matrix, names = numeric_matrix(frame)
    assert (matrix.dtype, names) == (dtype, ["0", "1", "2"])
    assert np.shares_memory(matrix, frame.to_numpy())
    assert np.shares_memory(build("0 ~ .", frame).X, frame.to_numpy())
    frame.iloc[0, 0] = 5  # the caller's frame stays writable


def test_a_numeric_matrix_is_picked_by_name_from_any_numeric_dtype():
    frame = pd.DataFrame(
        {"a": pd.array([1, None], "Int8"), "b": [True, False], "c": [None, Decimal(2)], "text": ["p", "q"]}
    )
    matrix, names = numeric_matrix(frame, ["c", "a", "b"])
    assert names == ["c", "a", "b"]
    assert_array_equal(matrix, [[np.nan, 1, 1], [2, np.nan, 0]])
    with pytest.raises(ValueError, match=r"'text' holds text.*Use a formula"):
        numeric_matrix(frame)
    with pytest.raises(ValueError, match="no columns 'd', 'e'"):
        numeric_matrix(frame, ["a", "d", "e"])


def test_frames_and_near_names_are_recognised():
    assert [is_frame(value) for value in (DATA, pl.DataFrame(), DATA.x, np.eye(2))] == [
        True,
        True,
        False,
        False,
    ]
    assert [nearest_name(name, ["Age ", "weight"]) for name in ("age", "wieght", "q")] == [
        "Age ",
        "weight",
        None,
    ]
