"""Options reach the solver, and mean the same through a formula and a matrix."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from api_support import (
    BINARY,
    DATA,
    FOLDS,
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
from hypothesis import given, settings
from hypothesis import strategies as st

import hglm as package
from hglm import ConvergenceWarning, cv, families, hglm

SHARED = {
    "alpha": st.sampled_from([0.0, 0.4]),
    "nlambda": st.integers(2, 9),
    "lambda_min_ratio": st.just(0.1),
    "lambdas": st.sampled_from([0.05, [0.02, 0.2], "adaptive"]),
    "standardize": st.booleans(),
    "intercept": st.booleans(),
    "penalty_factor": st.just([0, 1, 2, np.inf, 1]),
    "lower_limits": st.just(-0.1),
    "upper_limits": st.just([0.2, 1, 0, 1, 1]),
    "exclude": st.sampled_from([[1], lambda x, y, weights: [int(np.argmax(weights @ x))]]),
    "dfmax": st.just(3),
    "pmax": st.just(5),
    "fdev": st.just(0.01),
    "devmax": st.just(0.2),
    "maxit": st.just(1e6),
    "tol": st.just(1e-7),
    "screening": st.sampled_from(["working", "strong", "gap_safe", "none"]),
    "relax": st.booleans(),
    "n_jobs": st.sampled_from([1, 2]),
}
OWN = {
    "multinomial": {"type_multinomial": st.just("grouped")},
    "mgaussian": {"standardize_response": st.just(True)},
    "cox": {"ties": st.just("efron")},
}


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(list(RESPONSES)), st.booleans(), st.data())
def test_formula_and_matrix_agree(family, validate, data):
    options = data.draw(st.fixed_dictionaries({}, optional=SHARED | OWN.get(family, {})))
    options = {"family": family, "nlambda": 8, **options}
    if options.get("lambdas", "adaptive") != "adaptive":
        automatic = ("nlambda", "lambda_min_ratio", "fdev", "devmax")
        options = {name: value for name, value in options.items() if name not in automatic}
    per_row = {"weights": WEIGHTS}
    per_row |= {} if family in ("multinomial", "mgaussian") else {"offset": OFFSET}
    per_row |= {"strata": DATA["stratum"]} if family == "cox" else {}
    per_row |= (
        data.draw(st.sampled_from([{"foldid": FOLDS}, {"groups": np.arange(120) // 4}])) if validate else {}
    )
    per_row = {name: values for name, values in per_row.items() if data.draw(st.booleans())}
    fitter = cv.hglm if validate else hglm
    formula, table = model_and_frame(family, **per_row)
    table = pd.concat([table.iloc[:1].assign(c=np.nan), table])  # a row to drop from everything alike

    by_matrix = fitter(X, RESPONSES[family], **options, **per_row)
    by_formula = fitter(formula, table, **options, **{name: name for name in per_row})
    assert_close(by_formula.lambdas, by_matrix.lambdas, 1e-9)
    if validate:
        assert_close(by_formula.cvm, by_matrix.cvm, 1e-3)
    expected = by_matrix.predict(X, s=None, newoffset=per_row.get("offset"))
    assert_close(np.asarray(by_formula.predict(table, s=None))[1:], expected, 1e-3)


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(st.lists(st.text(min_size=1, max_size=6).filter("y".__ne__), min_size=5, max_size=5, unique=True))
def test_any_column_name_survives(names):
    table = pd.DataFrame(X, columns=names)
    options = {"lambdas": 0.1, "exclude": names[0]}
    for fit in (hglm(table, Y, **options), hglm("y ~ .", table.assign(y=Y), **options)):
        assert fit.coef(0.1).index.tolist() == ["(Intercept)", *names]
        assert fit.coef(0.1).iloc[1] == 0
        assert_close(fit.predict(table.iloc[:, ::-1]), hglm(X, Y, lambdas=0.1, exclude=0).predict(X))


@pytest.mark.parametrize(
    "convert",
    [np.asfortranarray, np.ndarray.tolist, sp.coo_matrix, sp.csr_array, pd.DataFrame, pl.DataFrame]
    + [lambda x, dtype=dtype: x.astype(dtype) for dtype in (np.int8, np.float32, ">f8", object)]
    + [lambda x: pd.DataFrame(x).convert_dtypes(), np.ma.masked_array],
)
def test_any_kind_of_matrix(convert):
    x = np.round(X * 3)
    fit, expected = hglm(convert(x), Y, tol=1e-10), hglm(x, Y, tol=1e-10)
    assert_close(fit.predict(convert(x), s=0.05), expected.predict(x, s=0.05), 1e-5)


@pytest.mark.parametrize("x", [X[:, 0], X[:, :1], pd.Series(X[:, 0], name="dose"), pd.Series(X[:, 0])])
def test_one_predictor(x):
    fit = hglm(x, Y, lambdas=0)
    line = np.polyfit(X[:, 0], Y, 1)
    assert_close(fit.coef(0), line[::-1])
    assert_close(fit.predict(x, s=0), np.polyval(line, X[:, 0]))


@pytest.mark.parametrize(
    ("y", "classes"),
    [
        (BINARY == 1, [False, True]),
        (BINARY + 1, [1, 2]),
        (2 * BINARY - 1, [-1, 1]),
        (BINARY[:, None], [0, 1]),
        (np.where(BINARY, "Yes", "no"), ["no", "Yes"]),
        (pd.Categorical.from_codes(2 * BINARY, ["well", "unused", "ill"]), ["well", "ill"]),
        (pd.Series(BINARY == 1, dtype="boolean"), [False, True]),
        (pd.Series(BINARY, dtype=object), [0, 1]),
        (pl.Series(np.where(BINARY, "b", "a")), ["a", "b"]),
        (pd.DataFrame({"miss": 1 - BINARY, "hit": BINARY}), ["miss", "hit"]),
    ],
)
def test_binomial_codings(y, classes):
    fit, expected = hglm(X, y, family="binomial"), hglm(X, BINARY, family="binomial")
    assert fit.classes.tolist() == classes
    assert_close(fit.coef(), expected.coef())
    assert fit.predict(X, 0.05, "class").tolist() == [classes[k] for k in expected.predict(X, 0.05, "class")]
    assert_close(fit.assess(X, y, 0.05), expected.assess(X, BINARY, 0.05))


def test_counts_are_proportions_with_weights_and_cbind_puts_successes_first():
    failures, successes = DATA["trials"].T
    total = failures + successes
    expected = hglm(X, successes / total, weights=total, family="binomial").coef()
    assert_close(hglm(X, DATA["trials"], family="binomial").coef(), expected)
    fit = hglm("cbind(s, f) ~ .", frame(s=successes, f=failures), family="binomial")
    assert_close(fit.coef(), expected)
    assert fit.classes.tolist() == ["f", "s"]


def test_survival_codings():
    time, status = DATA["survival"].T
    expected = hglm(X, DATA["survival"], family="cox", strata=DATA["stratum"]).coef()
    by_name = pd.DataFrame({"status": status == 1, "time": time})
    assert_close(hglm(X, by_name, family="cox", strata=DATA["stratum"]).coef(), expected)
    table = frame(t=time, dead=status + 1, site=DATA["stratum"])
    fit = hglm("Surv(t, dead) ~ . - site + strata(site)", table, family="cox")
    assert_close(fit.coef(), expected)
    assert fit.coef().index.tolist() == NAMES


def test_options_by_column_and_term_name():
    table = frame(y=Y, g=np.array(list("uvw"))[DATA["class"] - 1])
    by_name = hglm(
        "y ~ .", table, penalty_factor={"g[T.w]": 2, "g": 0}, lower_limits={"b": -0.1}, exclude="a"
    )
    limits = [-np.inf, -0.1, *[-np.inf] * 5]
    by_position = hglm("y ~ .", table, penalty_factor=[1, 1, 1, 1, 1, 0, 2], lower_limits=limits, exclude=[0])
    assert_close(by_name.coef(), by_position.coef())
    coefficients = by_name.coef()
    assert coefficients.loc["g[T.v]"].all()
    assert not coefficients.loc["a"].any()
    assert coefficients.loc["b"].min() == pytest.approx(-0.1)


@pytest.mark.parametrize(
    "options",
    [
        {"exclude": ["a", 2]},
        {"exclude": np.array([True, False, True, False, False])},
        {"exclude": lambda x, y, weights: np.where(np.isin(np.arange(x.shape[1]), [0, 2]))},
        {"penalty_factor": pd.Series({"c": np.inf, "a": np.inf})},
    ],
)
def test_ways_to_exclude(options):
    assert_close(hglm(frame(), Y, **options).coef(), hglm(X, Y, exclude=[0, 2]).coef())


def test_an_interaction_may_be_named_in_any_order():
    table = frame(y=Y, g=DATA["class"].astype(str))
    coefficients = hglm("y ~ a * factor(g)", table, exclude="factor(g):a", lambdas=0).coef(0)
    assert (coefficients == 0).tolist() == [False] * 4 + [True] * 2


def test_a_named_column_of_a_frame_is_not_a_predictor():
    fit = hglm(frame(w=WEIGHTS, o=OFFSET), Y, weights="w", offset="o")
    expected = hglm(X, Y, weights=WEIGHTS, offset=OFFSET)
    assert fit.feature_names.tolist() == NAMES
    assert_close(fit.predict(frame(o=OFFSET)), expected.predict(X, newoffset=OFFSET))


def test_a_formula_sees_the_callers_functions_and_drops_the_intercept():
    def cube(values):
        return values**3

    expected = hglm(X[:, 0] ** 3, Y, intercept=False)
    assert_close(hglm("y ~ cube(a) - 1", data=frame(y=Y)).coef(), expected.coef())
    assert_close(cv.hglm("y ~ cube(a) + 0", frame(y=Y)).fit.coef(), expected.coef())
    assert not expected.a0.any()


def test_contrasts():
    table = frame(y=Y, g=DATA["stratum"])
    assert [hglm("y ~ g", table, contrasts=kind).beta.shape[0] for kind in ("treatment", "full")] == [1, 2]


def test_the_grid_and_where_it_stops():
    assert hglm(X, Y, lambdas=[0.01, 1, 0.1]).lambdas.tolist() == [1, 0.1, 0.01]
    short = hglm(X, Y, nlambda=4, lambda_min_ratio=0.125)
    assert_close(short.lambdas / short.lambdas[0], [1, 0.5, 0.25, 0.125])
    stops = [hglm(X, Y, **option).stop_reason for option in ({"dfmax": 1}, {"pmax": 2}, {"devmax": 0.1}, {})]
    assert stops == ["dfmax", "pmax", "devmax", "fdev"]
    assert hglm(X, Y, fdev=0).lambdas.size == 100


@pytest.mark.parametrize("option", ["dfmax", "pmax"])
def test_limits_on_the_count_also_end_wide_ridge_and_lambda_zero(option):
    wide = np.random.default_rng(0).standard_normal((30, 200))
    assert hglm(wide, Y[:30], alpha=0, **{option: 100}).stop_reason == option
    fit = hglm(X, Y, lambdas=[100, 0], **{option: 2})
    assert fit.stop_reason == option
    assert fit.df.tolist() == ([0, X.shape[1]] if option == "dfmax" else [0])
    wide[:, 50:] = 0
    assert hglm(wide, Y[:30], lambdas=[0.1, 0], **{option: 60}).stop_reason == "completed"


def test_cbind_puts_successes_first_for_a_subclass_of_binomial():
    class Mine(families.Binomial):
        name = "mine"

    table = frame(won=3 * BINARY + 1, lost=2 - BINARY)
    fits = [hglm("cbind(won, lost) ~ .", table, family=family) for family in (Mine(), "binomial")]
    assert_close(fits[0].coef(), fits[1].coef())


def test_a_path_that_does_not_converge_warns_and_keeps_its_valid_steps():
    with pytest.warns(ConvergenceWarning, match="did not converge") as caught:
        fit = hglm(X, BINARY, family="binomial", maxit=8)
    assert caught[0].filename == __file__
    assert not fit.converged
    assert "did not converge" in str(fit)
    whole = hglm(X, BINARY, family="binomial")
    assert whole.converged
    assert_close(fit.coef(), whole.coef().iloc[:, : fit.lambdas.size], 1e-3)


def test_a_link_of_the_users_own():
    log = families.Link("own log", np.log, np.exp, np.exp)
    fit = hglm(X, DATA["count"], family=families.Poisson(log), tol=1e-10)
    assert_close(fit.coef(0.05), hglm(X, DATA["count"], family="poisson", tol=1e-10).coef(0.05), 1e-4)
    assert "own log link" in str(fit)


def test_public_names():
    assert package.cv_hglm is cv.hglm
    assert sorted(package.__all__) == [
        "CVFit",
        "ConvergenceWarning",
        "Fit",
        "cv",
        "cv_hglm",
        "families",
        "hglm",
        "infer",
    ]
    assert callable(package.infer.effects)
    assert isinstance(package.__version__, str)
    assert not hasattr(package, "glmnet")
    result = cv.hglm(X, Y)
    for holder in (type(result), type(result.fit)):
        assert all(getattr(holder, name).__doc__ for name in dir(holder) if not name.startswith("_"))


def test_fitting_loads_no_optional_library():
    code = "import sys, hglm; hglm.hglm([[1], [2], [4]], [1, 3, 2]); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-P", "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert {"matplotlib", "sklearn", "dask", "tqdm", "hglm.infer"}.isdisjoint(loaded.split())


def test_an_empty_path_says_why():
    wide = np.random.default_rng(0).normal(size=(len(Y), 60))
    with pytest.warns(UserWarning, match="no step.*pmax"):
        assert hglm(wide, Y, alpha=0, dfmax=5).lambdas.size == 0
