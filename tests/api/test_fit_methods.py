"""Coefficients, prediction, assessment and printing."""

import warnings
from dataclasses import replace

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from api_support import (
    BINARY,
    DATA,
    LAMBDAS,
    NAMES,
    OFFSET,
    RESPONSES,
    WEIGHTS,
    X,
    Y,
    assert_close,
    frame,
    model_and_frame,
)
from scipy.special import expit

from hglm import cv, hglm
from hglm._fit.solving import warn_about

CLASSES = np.array(["low", "mid", "top"])[DATA["class"] - 1]


def test_members():
    fit = hglm(X, Y)
    steps = fit.lambdas.size
    assert isinstance(fit.beta, sp.csc_array)
    assert (fit.beta.shape, fit.a0.shape, fit.nobs, fit.classes) == ((5, steps), (steps,), 120, None)
    assert fit.feature_names.tolist() == ["x0", "x1", "x2", "x3", "x4"]
    assert fit.df.tolist() == (fit.beta.toarray() != 0).sum(axis=0).tolist()
    assert_close(fit.deviance(), ((Y[:, None] - fit.predict(X)) ** 2).sum(axis=0))
    assert list(fit.diagnostics) == ["screened", "active", "violations", "passes", "kkt_residual", "method"]
    assert list(fit.summary()) == ["Df", "%Dev", "Lambda"]
    assert fit.gap.max() <= 1e-4


def test_coefficients_are_interpolated_linearly_in_the_order_asked():
    fit = hglm(frame(), Y, lambdas=LAMBDAS)
    steps = fit.coef()
    assert steps.index.tolist() == ["(Intercept)", *NAMES]
    assert_close(fit.coef(0.27), 0.8 * steps[0.3] + 0.2 * steps[0.15], 1e-12)
    assert_close(fit.coef([0.005, 0.3, 0.005]), steps[[0.005, 0.3, 0.005]], 1e-12)
    pd.testing.assert_series_equal(fit.predict(s=0.27, type="coefficients"), fit.coef(0.27))
    assert fit.predict(s=0.27, type="nonzero").tolist() == np.flatnonzero(fit.coef(0.27)[NAMES]).tolist()
    assert [active.size for active in fit.predict(type="nonzero")] == fit.df.tolist()


def test_s_beyond_the_path_warns_unless_the_null_model_is_right():
    given = hglm(X, Y, lambdas=[0.2, 0.1])
    for s, nearest in ((0.01, 0.1), (50, 0.2)):
        with pytest.warns(UserWarning, match="outside the fitted range of lambda, 0.1 to 0.2"):
            assert_close(given.coef(s), given.coef(nearest))
    with warnings.catch_warnings(action="error"):
        assert_close(hglm(X, Y).coef(50), [Y.mean(), 0, 0, 0, 0, 0])
    with pytest.warns(UserWarning, match="outside"):
        hglm(X, Y, alpha=0).coef(1e9)


@pytest.mark.parametrize("family", RESPONSES)
def test_exact_solves_at_s(family):
    formula, table = model_and_frame(family, w=WEIGHTS)
    table.iloc[3, 0] = np.nan
    options = {"family": family, "weights": "w", "alpha": 0.8, "exclude": "e", "tol": 1e-10}
    fit = hglm(formula, table, lambdas=[0.5, 0.01], dfmax=3, **options)
    direct = hglm(formula, table, lambdas=[0.1, 0.001], **options)
    assert_close(fit.coef([0.001, 0.1], exact=True), direct.coef([0.001, 0.1]), 1e-5)
    assert_close(fit.predict(table, 0.1, exact=True), direct.predict(table, 0.1), 1e-5)


@pytest.mark.parametrize(
    ("name", "place"), [("x", (7, 0)), ("x", (7, 3)), ("y", 7), ("weights", 7), ("offset", 7)]
)
def test_exact_refuses_data_that_has_changed(name, place):
    data = {"x": X.copy(), "y": Y.copy(), "weights": WEIGHTS.copy(), "offset": OFFSET.copy()}
    fit = hglm(**data, lambdas=0.3)
    assert fit.coef(0.3)["x3"] == 0  # a column that only the smaller s would use
    fit.coef(0.001, exact=True)
    data[name][place] += 0.5
    with pytest.raises(ValueError, match="changed"):
        fit.coef(0.001, exact=True)


@pytest.mark.parametrize(
    "call",
    [
        {"x": X + 1e9, "y": Y},
        {"x": X + 1e9, "y": DATA["survival"], "family": "cox"},
        {"x": X, "y": Y + 1e9},
        {"x": np.column_stack([X, X[:, 0] + 1e-5 * OFFSET]), "y": Y, "lambdas": 0},
        {"x": X, "y": DATA["several"] * [1, 50, 0], "family": "mgaussian", "standardize_response": True},
        {"x": X, "y": np.full(120, 2), "family": "poisson", "offset": OFFSET},
    ],
)
def test_exact_does_not_take_rounding_for_a_change(call):
    expected = hglm(**call | {"lambdas": 0.01}).coef(0.01)
    assert_close(hglm(**call).coef(0.01, exact=True), expected)


@pytest.mark.filterwarnings("error")
def test_exact_reads_the_training_rows_as_the_fit_did():
    table = frame(y=Y, g=DATA["stratum"], w=WEIGHTS)
    table.loc[10, ["g", "w", "b"]] = "unseen", np.nan, np.inf  # only its weight drops this row
    formula = "y ~ a.rank() + b + g"
    fit = hglm(formula, table, weights="w")
    assert_close(fit.coef(0.05, exact=True), hglm(formula, table, weights="w", lambdas=0.05).coef(0.05))
    with pytest.raises(ValueError, match="it has 5 rows, and 120 when fitted"):
        fit.coef(0.05, exact=True, data=table[:5])


def test_exact_refuses_a_frame_that_has_changed():
    table = frame(y=Y)
    fit = hglm("y ~ .", table)
    table.loc[10, "b"] += 1
    with pytest.raises(ValueError, match="changed"):
        fit.coef(0.1, exact=True)


def test_gamma_blends_with_the_unpenalised_refit():
    fit = hglm(X, Y, relax=True, lambdas=LAMBDAS)
    active = fit.predict(s=0.15, type="nonzero")
    design = np.column_stack([np.ones(120), X[:, active]])
    refit = design @ np.linalg.lstsq(design, Y, rcond=None)[0]
    assert_close(fit.predict(X, 0.15, gamma=0.25), 0.25 * fit.predict(X, 0.15) + 0.75 * refit)
    assert_close(fit.predict(X, 0.15, gamma=0, exact=True), refit)
    assert (fit.summary()["%Dev R"] >= fit.summary()["%Dev"]).all()


def test_prediction_types_and_containers():
    fit, table = hglm(frame(), BINARY, family="binomial", lambdas=LAMBDAS), frame()
    link = X @ fit.beta.toarray() + fit.a0
    assert_close(fit.predict(X), link)
    assert_close(fit.predict(X, type="response"), expit(link))
    assert (fit.predict(X, type="class") == (link > 0)).all()
    shuffled = table[NAMES[::-1]].assign(unused="text")
    pd.testing.assert_series_equal(fit.predict(shuffled, 0.04), pd.Series(link[:, 3], table.index))
    assert fit.predict(table).columns.tolist() == LAMBDAS
    assert_close(fit.predict(pl.DataFrame(X, schema=NAMES), 0.04), link[:, 3])
    for row in (
        X[4],
        X[4:5],
        X[4].tolist(),
        sp.coo_array(X[4:5]),
        table.iloc[4],
        table.iloc[[4]],
        dict(table.iloc[4]),
    ):
        assert_close(fit.predict(row, 0.04), link[4:5, 3])
    with pytest.raises(ValueError, match="no columns 'a', 'c'"):
        fit.predict(table.drop(columns=["a", "c"]))


def test_several_classes():
    fit, table = hglm(frame(), CLASSES, family="multinomial", lambdas=LAMBDAS), frame()
    labels = ["low", "mid", "top"]
    assert list(fit.beta) == list(fit.coef(0.04)) == list(fit.predict(s=0.04, type="nonzero")) == labels
    assert_close(fit.coef()["mid"].iloc[1:], fit.beta["mid"].toarray())
    assert_close(fit.predict(table)[:, 1], X @ fit.beta["mid"].toarray() + fit.a0[1])
    probabilities = fit.predict(table, 0.04, "response")
    assert_close(probabilities.sum(axis=1), np.ones(120))
    assert fit.predict(table, 0.04, "class").tolist() == probabilities.idxmax(axis=1).tolist()
    assert fit.predict(X, type="class").shape == (120, 6)


def test_several_responses_keep_their_names():
    responses = pd.DataFrame(DATA["several"], columns=["u", "v", "w"])
    fit = hglm(X, responses, family="mgaussian", offset=DATA["several"] / 2)
    assert list(fit.beta) == list(fit.coef(0.1)) == ["u", "v", "w"]
    assert_close(
        fit.assess(X, responses[["w", "u", "v"]], newoffset=0), fit.assess(X, responses, newoffset=0)
    )


@pytest.mark.parametrize("interface", ["formula", "frame", "array", "sparse"])
def test_an_incomplete_row_is_predicted_as_nan(interface):
    new = frame().iloc[:4].copy()
    new.iloc[1, 0] = new.iloc[2, 4] = np.nan
    given = ("y ~ .", frame(y=BINARY)) if interface == "formula" else (frame(), BINARY)
    fit = hglm(*given, family="binomial", exclude="e")
    new = {"array": new.to_numpy(), "sparse": sp.csr_array(new.to_numpy())}.get(interface, new)
    for kind in ("link", "response", "class"):
        assert pd.isna(fit.predict(new, 0.05, kind)).tolist() == [False, True, True, False]
    with pytest.warns(UserWarning, match="2 of the 4 new rows"):
        assert fit.confusion(new, BINARY[:4], 0.05).to_numpy().sum() == 2


def test_offsets_of_new_rows():
    table = frame(y=DATA["count"], exposure=np.exp(OFFSET))
    by_term = hglm("y ~ . + offset(log(exposure))", table, family="poisson")
    by_array = hglm("y ~ . - exposure", table, family="poisson", offset=OFFSET)
    doubled = by_term.predict(table.assign(exposure=2 * table["exposure"]), 0.05, "response")
    assert_close(doubled, 2 * by_array.predict(table, 0.05, "response", newoffset=OFFSET))
    with pytest.raises(ValueError, match="newoffset="):
        by_array.predict(table)
    with pytest.raises(ValueError, match="offset is in its formula"):
        by_term.predict(table, newoffset=OFFSET)
    with pytest.raises(ValueError, match="newoffset has 5 rows"):
        by_array.predict(table, newoffset=OFFSET[:5])


def test_assessment_finds_the_response_by_formula_and_keeps_the_fitted_classes():
    table = frame(y=np.where(BINARY, "ill", "fit"))
    fit = hglm("y ~ .", table, family="binomial")
    ill = table[table["y"] == "ill"]
    found = (fit.predict(ill, 0.05, "class") == "ill").sum()
    assert fit.confusion(ill, s=0.05).to_numpy().tolist() == [[0, len(ill) - found], [0, found]]
    assert fit.assess(ill, s=0.05)["class"] == pytest.approx(1 - found / len(ill))
    assert len(fit.roc(table)) == fit.lambdas.size
    with pytest.raises(ValueError, match="both classes"):
        fit.roc(ill, s=0.05)
    with pytest.raises(ValueError, match=r"holds \['dead'\]"):
        fit.assess(table.assign(y="dead"))


def test_survival_curves_follow_each_rows_stratum():
    formula, table = model_and_frame("cox", site=DATA["stratum"])
    by_term = hglm(formula + " - site + strata(site)", table, family="cox")
    by_array = hglm(X, DATA["survival"], family="cox", strata=DATA["stratum"])
    curves = by_term.survfit(table.iloc[:6], 0.05)
    assert curves.columns.equals(table.index[:6])
    assert_close(curves, by_array.survfit(X[:6], 0.05, newstrata=DATA["stratum"][:6]))
    assert [list(curve) for curve in by_term.survfit(s=[0.1, 0.05])] == [["a", "b"]] * 2
    with pytest.raises(ValueError, match="newstrata="):
        by_array.survfit(X, 0.05)
    with pytest.raises(ValueError, match=r"strata holds \['z'\]"):
        by_term.survfit(table.assign(site="z"), 0.05)


def test_model_matrix():
    table = frame(y=Y, g=DATA["stratum"])
    matrix = hglm("y ~ a + g", table).model_matrix(table)
    expected = pd.DataFrame({"a": table["a"], "g[T.b]": (table["g"] == "b").astype(float)})
    pd.testing.assert_frame_equal(matrix, expected)
    thinned = X * (X > 0)
    assert_close(hglm(X, Y).model_matrix(sp.csr_array(thinned)).sparse.to_dense(), thinned)


@pytest.mark.parametrize(("y", "family"), [(Y, "gaussian"), (BINARY, "binomial"), (CLASSES, "multinomial")])
def test_dask_rows_give_lazy_predictions(y, family):
    table = frame(y=y).reset_index(drop=True)
    fit = hglm("y ~ .", table, family=family, lambdas=LAMBDAS)
    by_matrix = hglm(X, y, family=family, lambdas=LAMBDAS)
    for kind in ("response", "link" if family == "gaussian" else "class"):
        expected = by_matrix.predict(X, type=kind)
        for lazy in (
            by_matrix.predict(da.from_array(X, chunks=(50, 2)), type=kind),
            by_matrix.predict(dd.from_pandas(table[NAMES], npartitions=3), type=kind),
            fit.predict(dd.from_pandas(table, npartitions=3), type=kind),
        ):
            assert isinstance(lazy, da.Array)
            assert lazy.shape == expected.shape
            compare = np.testing.assert_array_equal if kind == "class" else assert_close
            compare(lazy.compute(), expected)


def test_mapped_and_dask_data_cross_validate_as_in_memory(tmp_path):
    np.save(tmp_path / "x.npy", X)
    options = {"family": "binomial", "lambdas": LAMBDAS[1:3], "nfolds": 3, "tol": 1e-9}
    expected = cv.hglm(X, BINARY, **options)
    for given in (
        (np.load(tmp_path / "x.npy", mmap_mode="r"), BINARY),
        (da.from_array(X, chunks=(70, 5)), da.from_array(BINARY)),
        ("y ~ .", dd.from_pandas(frame(y=BINARY).reset_index(drop=True), npartitions=2)),
    ):
        assert_close(cv.hglm(*given, **options).cvm, expected.cvm, 1e-5)


def test_printing():
    table = frame(y=np.where(BINARY, "<script>", "<b>"))
    table.iloc[:2, 0] = np.nan
    fit = hglm("y ~ .", table, family="binomial", weights=WEIGHTS, lambdas=[0.5, 0.05])
    lines = str(fit).splitlines()
    assert lines[:3] == [
        "Call:   hglm('y ~ .', data, family='binomial', lambdas=[0.5, 0.05], weights=<ndarray>)",
        "Family: binomial (logit link), modelling the probability of '<script>' (against '<b>')",
        "Data:   118 rows, 5 predictors (2 incomplete rows dropped)",
    ]
    assert [line.split() for line in lines[4:6]] == [["Df", "%Dev", "Lambda"], ["0", "0", "0.00", "0.5"]]
    for html in (fit._repr_html_(), cv.hglm("y ~ .", table, family="binomial")._repr_html_()):
        assert "&lt;script&gt;" in html
        assert "<script>" not in html


def test_the_printed_fit_names_the_penalty_and_counts_groups():
    groups = np.array([0, 1, 0, 1, 2])
    fit = hglm(X, Y, penalty_groups=groups, nlambda=10)
    assert str(fit).splitlines()[2:4] == [
        "Penalty: group lasso",
        "Data:    120 rows, 5 predictors in 3 groups",
    ]
    assert fit.summary()["Groups"].tolist() == [len({*groups[step != 0]}) for step in fit.beta.toarray().T]
    assert "Penalty: SCAD (concavity 3.7)" in str(hglm(X, Y, penalty="scad", nlambda=3))


@pytest.mark.parametrize("labels", [Y > 0, BINARY], ids=["bool", "number"])
def test_an_incomplete_row_of_a_later_partition_has_no_class(labels):
    table = frame(y=labels).reset_index(drop=True)
    fit = hglm("y ~ .", table, family="binomial", lambdas=0.05)
    table.loc[100, "a"] = np.nan
    lazy = fit.predict(dd.from_pandas(table, npartitions=3), 0.05, "class").compute()
    assert np.isnan(lazy[100])
    assert np.delete(lazy, 100).tolist() == fit.predict(table, 0.05, "class").dropna().tolist()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stop_reason": "not converged", "failure": "maxit"}, "holds the 6 before it.*raise maxit$"),
        (
            {"stop_reason": "not converged", "failure": "stalled"},
            "^(?!.*maxit).*rounding or ill conditioning",
        ),
        ({"stop_reason": "not converged", "failure": "domain"}, "^(?!.*maxit).*edge of the link's domain"),
        ({"unbounded": (1, 3)}, "no finite optimum for columns 'b', 'd'"),
    ],
)
def test_a_warning_names_the_cause(changes, message):
    fit = hglm(frame(), Y, lambdas=LAMBDAS)
    with pytest.warns(UserWarning, match=message):
        warn_about(replace(fit._path, **changes), fit._recipe)


def test_refits_warn_of_separation_unless_they_explain_everything():
    fit = hglm(frame(), BINARY, family="binomial", lambdas=LAMBDAS, relax=True)
    refits = replace(fit._path.relaxed, unbounded=(2,))
    with pytest.warns(UserWarning, match="relaxed refits .* column 'c'"):
        warn_about(replace(fit._path, relaxed=refits), fit._recipe)
    with warnings.catch_warnings(action="error"):
        warn_about(replace(fit._path, relaxed=replace(refits, dev_ratio=np.ones(6))), fit._recipe)


def test_a_constant_column_is_no_intercept():
    with pytest.warns(UserWarning, match="column 'one' cannot stand in for the intercept"):
        hglm(frame(one=1.0), Y + 5, intercept=False, lambdas=0.1)
