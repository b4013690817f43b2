"""Groups, MCP and SCAD as options, and penalty factors that come from the data."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from api_support import BINARY, FOLDS, LAMBDAS, RESPONSES, WEIGHTS, X, Y, assert_close, frame

import hglm as package
from hglm import cv, families, hglm

TABLE = frame(y=Y, g=np.array(list("uvw"))[FOLDS % 3])[["y", "a", "g", "b", "c"]]
WIDER = np.c_[X * [1, 10, 0.1, 1, 1], np.random.default_rng(0).normal(size=(120, 7))]


def posed(fit):
    """Return the problem that a stored fit would solve again."""
    return pickle.loads(pickle.dumps(fit))._recipe.problem(None, None, None, None)


@pytest.mark.parametrize(
    ("groups", "numbers", "names"),
    [
        ("terms", [0, 1, 1, 2, 3], ["a", "g", "b", "c"]),
        (["z", "g", "g", "z", "c"], [0, 1, 1, 0, 2], ["z", "g", "c"]),
        (np.array([7, 3, 3, 7, 7]), [0, 1, 1, 0, 0], ["7", "3"]),
        ({"ends": ["a", 4], "factor": "g"}, [0, 1, 1, 2, 0], ["ends", "factor", "b"]),
        (pd.Series({"c": "late", "b": "late"}), [0, 1, 2, 3, 3], ["a", "g[T.v]", "g[T.w]", "late"]),
    ],
)
@pytest.mark.parametrize("fitter", [hglm, lambda *data, **options: cv.hglm(*data, **options).fit])
def test_ways_to_give_groups(fitter, groups, numbers, names):
    fit = fitter("y ~ .", TABLE, penalty_groups=groups, nlambda=3)
    assert posed(fit).groups.tolist() == numbers
    assert fit._recipe.penalty["group_names"] == names


def test_an_excluded_column_need_not_share_its_groups_factor():
    fit = hglm(X, Y, penalty_groups=[0, 0, 0, 1, 1], penalty_factor=[np.inf, 2, 2, 1, 5], exclude=[4])
    assert posed(fit).penalty_factor.tolist() == [2, 2, 2, 1, 1]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, ("lasso", None)),
        ({"penalty": "mcp"}, ("mcp", 3)),
        ({"penalty": "scad"}, ("scad", 3.7)),
        ({"penalty": "mcp", "concavity": 1.5}, ("mcp", 1.5)),
    ],
)
def test_shape_and_concavity(options, expected):
    problem = posed(hglm(X, Y, nlambda=3, **options))
    assert (problem.shape, problem.concavity) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty_groups": [0, 0, 1]}, r"penalty_groups has shape \(3,\).*5 columns"),
        ({"penalty_groups": True}, "penalty_groups has shape"),
        ({"penalty_groups": "term"}, "did you mean 'terms'"),
        ({"penalty_groups": "terms"}, "needs a formula"),
        ({"penalty_groups": [[0, 1], [2, 3, 4]]}, "as a dict"),
        ({"penalty_groups": [0, 0, np.nan, 1, 1]}, "penalty_groups has a missing"),
        ({"penalty_groups": {"u": ["x0", "x11"]}}, r"penalty_groups\['u'\] names 'x11'"),
        ({"penalty_groups": {"u": [0, 1], "v": ["x1"]}}, "'x1' in two groups, 'u' and 'v'"),
        ({"penalty_groups": {"u": [0, 1]}, "lower_limits": 0}, "lower_limits.*penalty_groups"),
        ({"penalty_groups": {"u": [0, 1]}, "penalty_factor": {"x0": 2}}, "agree.*group 'u'.*'x0'"),
        ({"penalty_groups": {"u": [0, 1]}, "penalty": "mcp"}, "'mcp' takes no penalty_groups"),
        ({"penalty": "MCP"}, "penalty must be one of"),
        ({"concavity": 3}, "concavity applies only"),
        ({"penalty": "mcp", "concavity": 1}, "concavity for mcp.*above 1"),
        ({"penalty": "scad", "concavity": 2}, "concavity for scad.*above 2"),
        ({"penalty": "scad", "alpha": 0}, "'scad' needs alpha above 0"),
        ({"penalty": "mcp", "family": "mgaussian", "y": RESPONSES["mgaussian"]}, "one response"),
        ({"penalty": "scad", "family": "multinomial", "y": RESPONSES["multinomial"]}, "one response"),
        ({"penalty_factor": "adaptiv"}, "did you mean 'adaptive'"),
        ({"penalty_factor": lambda x, y, weights: None}, "must return the factors"),
        ({"penalty_factor": lambda x, y, weights: [1, 2]}, "penalty_factor has shape"),
        ({"penalty_factor": "adaptive", "x": np.where(X > 2, np.nan, X)}, "column 'x.' holds a missing"),
        ({"cox.ties": "efron"}, "did you mean 'ties'"),
        ({"control": {"thresh": 1e-9}}, "entries as options: tol"),
    ],
)
@pytest.mark.parametrize("fitter", [hglm, cv.hglm])
def test_refusals(fitter, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fitter(**{"x": X, "y": Y, **options})


def test_names_in_options_match_in_any_unicode_form():
    table = pd.DataFrame(X, columns=["\u00e2ge", *"bcde"])
    assert hglm(table, Y, exclude="a\u0302ge", lambdas=0.01).coef(0.01).iloc[1] == 0


@pytest.mark.parametrize(
    "options",
    [
        {"family": "poisson", "y": RESPONSES["poisson"]},
        {"family": "cox", "y": RESPONSES["cox"]},
        {"family": families.Binomial("probit"), "y": BINARY},
        {"penalty": "mcp", "y": Y},
    ],
)
def test_gap_safe_says_when_it_cannot_screen(options):
    with pytest.warns(UserWarning, match="screens nothing"):
        hglm(X, screening="gap_safe", nlambda=3, **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("family", ["gaussian", "binomial", "multinomial", "mgaussian"])
def test_gap_safe_is_quiet_when_it_can(family):
    assert hglm(X, RESPONSES[family], family=family, screening="gap_safe", nlambda=3).converged


def marginal(x, y, weights):
    return 1 / np.abs((weights * (y - np.average(y, weights=weights))) @ x)


def test_a_function_gives_the_factors():
    fit = hglm(X, Y, weights=WEIGHTS, penalty_factor=marginal)
    expected = hglm(X, Y, weights=WEIGHTS, penalty_factor=marginal(X, Y, WEIGHTS))
    assert_close(fit.coef(), expected.coef())
    stored = pickle.loads(pickle.dumps(fit))
    assert_close(stored.coef(0.01, exact=True, x=X, y=Y, weights=WEIGHTS), expected.coef(0.01, exact=True))


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox", "mgaussian"])
def test_adaptive_factors_invert_a_cross_validated_lasso(family, standardize):
    options = {"y": RESPONSES[family], "family": family, "standardize": standardize, "exclude": [3]}
    beta = cv.hglm(WIDER, **options).coef("lambda.min").to_numpy()[-12:].reshape(12, -1)
    with np.errstate(divide="ignore"):
        factors = 1 / np.linalg.norm(beta, axis=1) / (WIDER.std(axis=0) if standardize else 1)
    fit, expected = (hglm(WIDER, penalty_factor=f, alpha=0.5, **options) for f in ("adaptive", factors))
    assert_close(fit.lambdas, expected.lambdas)
    assert_close(fit.coef(), expected.coef(), 1e-4)


def test_adaptive_factors_of_groups_invert_their_contributions():
    groups = np.arange(12) % 6
    beta = cv.hglm(WIDER, Y, penalty_groups=groups).coef("lambda.min").to_numpy()[1:]
    sizes = np.array([np.std(WIDER @ (beta * (groups == group))) for group in groups])
    problem = posed(hglm(WIDER, Y, penalty_groups=groups, penalty_factor="adaptive"))
    assert (problem.excluded == (sizes == 0)).all()
    assert_close(problem.penalty_factor[sizes > 0], 1 / sizes[sizes > 0])


@pytest.mark.parametrize(
    ("family", "factor"), [("gaussian", marginal), ("gaussian", "adaptive"), ("binomial", "adaptive")]
)
def test_each_fold_makes_its_own_factors(family, factor):
    y, options = RESPONSES[family], {"family": family, "penalty_factor": factor, "tol": 1e-10}
    options["lambdas"] = LAMBDAS
    result = cv.hglm(WIDER, y, weights=WEIGHTS, foldid=FOLDS % 3, keep=True, **options)
    out = FOLDS % 3 == 1
    fit = hglm(WIDER[~out], y[~out], weights=WEIGHTS[~out], **options)
    assert_close(result.fit_preval[out], fit.predict(WIDER[out]), 1e-4)
    assert_close(result.fit.coef(), hglm(WIDER, y, weights=WEIGHTS, **options).coef(), 1e-4)


def test_the_adaptive_lassos_own_folds_keep_groups_together():
    """Each row has a twin, so folds that part them reward a lasso for fitting noise."""
    rng = np.random.default_rng(1)
    x, y = rng.normal(size=(30, 60)).repeat(2, axis=0), rng.normal(size=30).repeat(2)
    options = {"penalty_factor": "adaptive", "nfolds": 3}
    assert cv.hglm(x, y, groups=np.arange(60) // 2, **options).nzero.max() < 5
    assert hglm(x, y, penalty_factor="adaptive").df.max() > 15


NOISE = np.random.default_rng(3).normal(size=120)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("factor", ["adaptive", lambda x, y, weights: np.inf])
@pytest.mark.parametrize(
    "options", [{}, {"lambdas": LAMBDAS, "relax": True}, {"penalty_groups": [0, 0, 1, 1, 2]}]
)
def test_with_no_column_left_the_answer_is_the_null_model(factor, options):
    fit = hglm(X, NOISE, penalty_factor=factor, **options)
    result = cv.hglm(X, NOISE, penalty_factor=factor, nfolds=3, **options)
    for model in (fit, result):
        assert_close(model.coef(0.01), [NOISE.mean(), 0, 0, 0, 0, 0])
        assert_close(model.coef(0.01, exact=True), model.coef(0.01))
    assert np.isfinite(result.cvm).all()


def test_public_types_and_signature():
    result = cv.hglm(X, Y, nlambda=3)
    assert (type(result), type(result.fit)) == (package.CVFit, package.Fit)
    shown = inspect.signature(cv.hglm).parameters
    for name, parameter in list(inspect.signature(hglm).parameters.items())[:-1]:
        assert (shown[name].default, shown[name].kind) == (parameter.default, parameter.kind)
    record = package._inputs.arguments.CVArguments
    assert set(shown) - {"options"} == set(record.__annotations__) - {"changed"}


def test_a_function_is_not_sent_a_copy_of_a_large_mapped_file(monkeypatch, tmp_path):
    def factors(x, y, weights):
        assert np.shares_memory(x, mapped)
        return marginal(x, y, weights)

    np.save(tmp_path / "x.npy", X)
    mapped, options = np.load(tmp_path / "x.npy", mmap_mode="r"), {"foldid": FOLDS, "lambdas": LAMBDAS}
    monkeypatch.setattr("hglm._cv.run.LARGEST_FILE_COPIED", 100)
    monkeypatch.setattr("hglm._design.dense.SMALL_FILE", 0)
    with pytest.warns(UserWarning, match="must use the weights"):
        result = cv.hglm(mapped, Y, penalty_factor=factors, **options)
    assert_close(result.cvm, cv.hglm(X, Y, penalty_factor=marginal, **options).cvm, 1e-3)
