"""Text as it is saved: Unicode forms, look-alike labels, and the empty column of a trailing separator."""

import io
import pickle
from unicodedata import normalize

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from formula_support import build, sample_frame
from numpy.testing import assert_allclose, assert_array_equal

from hglm import hglm
from hglm._checks import in_fitted_order, label_array, positions_among
from hglm._formula import ModelSpec

TOWNS = ["Lund", "Malmö", "Växjö"]
DATA = sample_frame(30)[["y", "x", "flag"]].assign(town=np.resize(TOWNS, 30), größe=np.arange(30.0) % 7)
TIGHT = {"lambdas": [0.05], "tol": 1e-12}


def decomposed(text):
    return normalize("NFD", text)


MIXED = DATA.assign(town=DATA.town.where(DATA.index % 2 == 0, DATA.town.map(decomposed)))
DECOMPOSED = DATA.assign(town=DATA.town.map(decomposed)).rename(columns=decomposed)


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "data",
    [
        MIXED,
        DECOMPOSED,
        MIXED.astype({"town": "category"}),
        pl.DataFrame(MIXED.to_dict("list")).cast({"town": pl.Categorical}),
        dd.from_pandas(MIXED.rename(columns=decomposed), npartitions=2),
    ],
    ids=["mixed", "decomposed", "categorical", "polars", "dask"],
)
def test_equal_text_gives_the_same_columns(data):
    formula = (
        "y ~ größe + . + log1p(größe):town + I(town == 'Malmö') + I(town %in% chosen) + hashed(town, 5) "
        "+ relevel(town, 'Växjö') + interaction(town, flag)"
    )
    clean = build(formula, DATA, {"chosen": TOWNS[2:]})
    model = build(formula, data, {"chosen": [decomposed(TOWNS[2])]})
    assert model.spec.feature_names == clean.spec.feature_names
    for found in (model.X, model.spec.transform(DATA).X, clean.spec.transform(data).X):
        assert_array_equal(found, clean.X)
    assert_array_equal(build(decomposed(formula), data, {"chosen": TOWNS[2:]}).X, clean.X)


def test_the_dot_leaves_out_a_column_under_either_spelling():
    for formula, extras in [("größe ~ .", {}), ("y ~ . - größe", {}), ("y ~ .", {"weights": "größe"})]:
        assert (
            build(formula, DECOMPOSED, extras=extras).X.shape == build(formula, DATA, extras=extras).X.shape
        )
    with pytest.raises(ValueError, match="duplicate columns"):
        build("y ~ .", DATA.assign(**{decomposed("größe"): 1.0}))


def test_a_frame_of_numbers_is_matched_by_equal_names():
    fit = hglm(DECOMPOSED[["x", decomposed("größe")]], DATA.y, **TIGHT)
    assert fit.feature_names[1] == decomposed("größe")
    assert_allclose(fit.predict(DATA), fit.predict(DECOMPOSED))
    table = DECOMPOSED[[decomposed("größe"), "x"]]
    assert_array_equal(in_fitted_order(table, label_array(["x", "größe"])), DATA[["x", "größe"]])


def test_classes_merge_and_otherwise_keep_their_spelling():
    x = DATA[["x", "y"]]
    clean, mixed, other = (hglm(x, d.town, family="multinomial", **TIGHT) for d in (DATA, MIXED, DECOMPOSED))
    assert mixed.classes.tolist() == TOWNS
    assert other.classes.tolist() == list(map(decomposed, TOWNS))
    assert_allclose(mixed.coef(0.05), clean.coef(0.05))
    assert_allclose(
        other.assess(x, MIXED.town, s=0.05)["deviance"], clean.assess(x, DATA.town, s=0.05)["deviance"]
    )


def test_strata_merge():
    times = DATA[["x", "flag"]]
    clean = hglm(DATA[["y"]], times, family="cox", strata=DATA.town, **TIGHT)
    beside = hglm(DATA[["y"]], times, family="cox", strata=MIXED.town, **TIGHT)
    term = hglm("Surv(x, flag) ~ y + strata(town)", MIXED, family="cox", **TIGHT)
    assert_allclose([beside.nulldev, term.nulldev], clean.nulldev)


def test_a_fit_stored_with_decomposed_text_reads_either_form():
    model = build("y ~ town + größe", DATA)
    state = pickle.loads(pickle.dumps(model.spec.to_state()))
    state["sources"] = list(map(decomposed, state["sources"]))
    state["codings"][0]["levels"] = list(map(decomposed, TOWNS))
    for data in (DATA, DECOMPOSED):
        assert_array_equal(ModelSpec.from_state(state).transform(data).X, model.X)
    stored = label_array([decomposed("Malmö"), "Malmö", decomposed("Växjö")])
    assert positions_among("y", label_array([decomposed("Malmö"), *TOWNS[1:]]), stored).tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    "twin",
    ["\uff59\uff45\uff53", "ye\u200bs", "\ufeffyes", "yes\u00ad", "yes\ufe0f", "yes.", "Yes!", "yes\u3002"],
)
def test_labels_that_look_alike_warn_and_stay_apart(twin):
    data = DATA.assign(v=np.resize(["no", "yes", twin], 30))
    with pytest.warns(UserWarning, match="'v' has levels that differ only in"):
        assert build("y ~ v", data).X.shape[1] == 2
    with pytest.warns(UserWarning, match="'v' has levels that differ only in"):
        hglm("v ~ x", data, family="multinomial", **TIGHT)


@pytest.mark.filterwarnings("error::UserWarning")
def test_signs_are_not_punctuation():
    labels = ["A", "A+", "A-", "C", "C#", "?", ".", "(a)"]
    assert build("y ~ v", DATA.assign(v=np.resize(labels, 30))).X.shape[1] == 7


TRAILING = DATA.to_csv(index=False, lineterminator="\n").replace("\n", ",\n")


@pytest.mark.parametrize("right", [".", ".^2"])
@pytest.mark.parametrize(
    "data",
    [
        pd.read_csv(io.StringIO(TRAILING)),
        pd.read_csv(io.StringIO(TRAILING), keep_default_na=False),
        pd.read_csv(io.StringIO(TRAILING), dtype_backend="pyarrow"),
        pl.read_csv(io.StringIO(TRAILING)),
        dd.from_pandas(DATA.assign(a=np.nan, b=pd.NaT), npartitions=2),
    ],
    ids=["pandas", "blank", "arrow", "polars", "dask"],
)
def test_an_empty_column_is_left_out_of_the_dot(data, right):
    with pytest.warns(UserWarning, match="Every value of .* leaves it out"):
        model = build(f"y ~ {right}", data, na_action="raise")
    assert_allclose(model.X, build(f"y ~ {right}", DATA).X)
    assert_allclose(model.spec.transform(DATA).X, model.X)


@pytest.mark.parametrize("right", ["v", ". + v", "x:v"])
def test_an_empty_column_that_is_named_is_an_error(right):
    with pytest.raises(ValueError, match="Every value of 'v' is missing"):
        build(f"y ~ {right}", DATA.assign(v=None))
