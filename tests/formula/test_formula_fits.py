"""Formulas and frames from end to end, through hglm() and cv.hglm()."""

import io

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from formula_support import columns, sample_frame
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from hglm import cv, hglm

DATA = sample_frame(60)
DESIGN = columns(DATA.x, DATA.group == "no", DATA.group == "Yes", DATA["count"], DATA.flag, DATA.z)
TIGHT = {"lambdas": [0.2, 0.05], "tol": 1e-12}


def least_squares(design, y):
    return np.linalg.lstsq(np.column_stack([np.ones(len(y)), design]), y, rcond=None)[0]


@pytest.mark.parametrize(
    "data",
    [
        DATA,
        DATA.astype(object).set_axis(DATA.index % 7),
        DATA.convert_dtypes(dtype_backend="pyarrow"),
        pl.DataFrame(DATA.to_dict("list")),
        pd.read_csv(io.StringIO(DATA.to_csv(index=False) + ",,,,,\n")),
        dd.from_pandas(DATA, npartitions=3),
    ],
    ids=["clean", "object", "arrow", "polars", "empty row", "dask"],
)
def test_every_frame_gives_the_fit_of_the_hand_built_matrix(data):
    expected = hglm(DESIGN, DATA.y, **TIGHT)
    with dask.config.set(scheduler="synchronous"):
        fit = hglm("y ~ .", data, **TIGHT)
        predicted = np.asarray(fit.predict(data, s=0.05))
    assert_allclose(fit.coef(0.05), expected.coef(0.05), atol=1e-7)
    assert_allclose(predicted[:60], expected.predict(DESIGN, s=0.05), atol=1e-7)


def test_names_reach_coefficients_and_plots_unchanged():
    names = ["$ per $", "größe (cm)", "a`b", "_class"]
    data = DATA[["y", "x", "count", "flag", "z"]].set_axis(["y", *names], axis=1)
    fit = hglm("y ~ .", data)
    assert list(fit.coef(0.05).index) == ["(Intercept)", *names]
    axes = fit.plot(ax=Figure().subplots())
    labels = [text for text in axes.texts if text.get_text() in names]
    assert sorted(text.get_text() for text in labels) == sorted(names)
    assert not any(text.get_parse_math() for text in labels)


def test_incomplete_rows_leave_x_y_weights_offset_and_folds_together():
    whole = DATA.assign(w=DATA.x**2, fold=np.arange(60) % 3, shift=DATA.z / 2)
    gappy = whole.copy()
    for row, name in enumerate(["y", "group", "w", "fold", "shift"]):
        gappy[name] = gappy[name].mask(gappy.index == row)
    found = cv.hglm("y ~ . - shift", gappy, weights="w", foldid="fold", offset=gappy["shift"], **TIGHT)
    kept = whole[5:]
    expected = cv.hglm(DESIGN[5:], kept.y, weights=kept.w, foldid=kept.fold, offset=kept["shift"], **TIGHT)
    assert_allclose(found.cvm, expected.cvm)
    assert found.fit.nobs == 55
    assert "5 incomplete" in str(found.fit)


@pytest.mark.parametrize("arguments", [("y ~ x", DATA), (DATA[["x"]], DATA.y)])
def test_a_series_in_another_order_is_refused(arguments):
    with pytest.raises(ValueError, match="index of weights differs"):
        hglm(*arguments, weights=DATA.x[::-1])


@pytest.mark.parametrize("arguments", [("y ~ x + z", DATA), (DATA[["x", "z"]], DATA.y)])
def test_prediction_matches_names_keeps_the_index_and_takes_one_row(arguments):
    fit = hglm(*arguments, lambdas=0)
    new = pd.DataFrame({"other": ["p", "q"], "z": [1.0, 1.0], "x": [2.0, None]}, index=["b", "a"])
    expected = pd.Series([least_squares(DATA[["x", "z"]], DATA.y) @ [1, 2, 1], np.nan], index=["b", "a"])
    pd.testing.assert_series_equal(fit.predict(new, s=0), expected, check_names=False)
    assert_allclose(fit.predict(new[:1], s=0), expected[:1])
    with pytest.raises(ValueError, match="no columns 'x', 'z'"):
        fit.predict(new[["other"]])


def test_an_unseen_level_is_not_predicted_as_the_baseline():
    with pytest.raises(ValueError, match="not seen: 'never'"):
        hglm("y ~ .", DATA).predict(DATA.assign(group="never"))


def test_an_offset_term_is_computed_again_and_an_array_is_demanded():
    term = hglm("count ~ z + offset(log(x))", DATA, family="poisson", **TIGHT)
    array = hglm("count ~ z", DATA, family="poisson", offset=np.log(DATA.x), **TIGHT)
    doubled = term.predict(DATA.assign(x=2 * DATA.x), s=0.05, type="response")
    assert_allclose(doubled, 2 * array.predict(DATA, s=0.05, type="response", newoffset=np.log(DATA.x)))
    with pytest.raises(ValueError, match="newoffset"):
        array.predict(DATA)


def test_a_sparse_design_fits_each_levels_mean():
    data = sample_frame(1800).assign(shop=np.arange(1800) % 600)
    fit = hglm("y ~ factor(shop)", data, lambdas=0, tol=1e-10)
    assert_allclose(fit.predict(data, s=0), data.groupby("shop").y.transform("mean"), atol=1e-4)


def test_a_column_far_from_zero_or_of_another_scale_loses_no_accuracy():
    data = DATA.assign(x=np.round(DATA.x * 64) / 64)  # stays exact when shifted
    expected = hglm("y ~ x + z + count", data, **TIGHT).coef(0.05)[1:]
    moved = data.assign(x=data.x + 2**30, z=data.z * 1e-12, count=data["count"] * 1e12)
    assert_allclose(
        hglm("y ~ x + z + count", moved, **TIGHT).coef(0.05)[1:] * [1, 1e-12, 1e12], expected, 1e-6
    )


def test_no_penalty_is_least_squares_on_an_ill_conditioned_design():
    fit = hglm("y ~ poly(x, 5, raw = TRUE)", DATA, lambdas=0)
    assert_allclose(fit.coef(0), least_squares(DATA.x.to_numpy()[:, None] ** np.arange(1, 6), DATA.y), 1e-4)


def test_only_the_formula_changes_the_coding_when_the_intercept_goes():
    by_keyword, by_formula = hglm("y ~ group", DATA, intercept=False), hglm("y ~ group - 1", DATA)
    assert not by_keyword.a0.any()
    assert not by_formula.a0.any()
    assert by_keyword.feature_names.tolist() == ["group[T.no]", "group[T.Yes]"]
    assert by_formula.feature_names.tolist() == ["group[maybe]", "group[no]", "group[Yes]"]


def test_interaction_has_the_same_baseline_and_order_on_a_dask_frame():
    data = DATA.astype({"group": pd.CategoricalDtype(["no", "Yes", "maybe"])})
    expected = hglm("y ~ interaction(group, flag)", data, **TIGHT).coef()
    with dask.config.set(scheduler="synchronous"):
        found = hglm("y ~ interaction(group, flag)", dd.from_pandas(data, npartitions=3), **TIGHT).coef()
    pd.testing.assert_frame_equal(found, expected, atol=1e-7)


def test_c_without_contrasts_keeps_those_of_an_ordered_factor():
    assert_allclose(hglm("y ~ C(ordered(count))", DATA).coef(), hglm("y ~ ordered(count)", DATA).coef())
