"""Bad input raises an error that names its cause."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from api_support import BINARY, DATA, FOLDS, OFFSET, WEIGHTS, X, Y, frame

from hglm import cv, families, hglm

N = len(Y)
SURVIVAL = DATA["survival"]


def changed(values, place, value):
    values = np.array(values, dtype=object if value is None else float)
    values[place] = value
    return values


def corrupt_sparse():
    matrix = sp.csc_array(X)
    matrix.indices[7] = 10 * N
    return matrix


BAD_FITS = [
    ({"x": changed(X, (5, 2), np.nan)}, "column 'x2' holds a missing"),
    ({"x": sp.csr_array(changed(X, (5, 4), np.inf))}, "column 'x4'.*infinite"),
    ({"x": frame(d=changed(Y, 3, np.inf))}, "column 'd'"),
    ({"x": np.ma.masked_greater(X, 2)}, "missing"),
    ({"x": corrupt_sparse()}, "sparse"),
    ({"x": X.astype(complex)}, "real numbers, not complex"),
    ({"x": X.astype(str)}, "real numbers"),
    ({"x": frame(f=["u", "v"] * 60)}, "'f'.*formula"),
    ({"x": X[None]}, "rows and columns"),
    ({"x": X[:, :0]}, "one column"),
    ({"x": X[:1], "y": Y[:1]}, "two rows"),
    ({"x": [[1, 2], [3]]}, "not rectangular"),
    ({"x": {1, 2}}, "x must be an array"),
    ({"x": np.ones_like(X)}, "var|constant"),
    ({"y": None}, "response"),
    ({"y": "y"}, "formula comes first"),
    ({"y": 3.0}, "a value for each row"),
    ({"y": Y[1:]}, "y has 119 rows.*120"),
    ({"y": changed(Y, 4, np.nan)}, "response has a missing value.*position 4"),
    ({"y": changed(Y, 4, np.inf)}, "response has an infinite value"),
    ({"y": np.full(N, 2.5)}, r"constant \(always 2.5\)"),
    ({"y": changed(np.ones(N), 0, 9), "weights": changed(WEIGHTS, 0, 0)}, "constant"),
    ({"y": ["u", "v"] * 60}, "holds text.*binomial"),
    ({"y": pd.Series([*map(str, Y[1:]), "n/a"], name="yield")}, "'yield'.*'n/a'"),
    ({"y": pd.Series(pd.date_range("2020", periods=N))}, "real numbers, not datetime"),
    ({"weights": [*map(str, WEIGHTS[1:]), "?"]}, r"'weights'.*'\?'"),
    ({"x": frame(**{"(Intercept)": 1})}, "drop or rename"),
    ({"y": DATA["several"]}, "mgaussian"),
    ({"offset": Y}, "less the offset is constant"),
    ({"y": Y * 1e200}, "rescale"),
    ({"y": Y * 1e-200}, "rescale"),
    ({"family": families.Gamma("inverse"), "y": WEIGHTS, "intercept": False}, "without an intercept"),
    ({"x": frame(), "y": pd.Series(Y)}, "index of y"),
    ({"x": frame(), "weights": pd.Series(WEIGHTS)}, "index of weights"),
    ({"weights": WEIGHTS[1:]}, "weights has 119 rows"),
    ({"weights": changed(WEIGHTS, 3, -1)}, "weights cannot be negative, but row 3"),
    ({"weights": changed(WEIGHTS, 3, np.nan)}, "weights has a missing"),
    ({"weights": np.zeros(N)}, "positive, finite sum"),
    ({"weights": X}, "weights must be one number for each row"),
    ({"weights": "w"}, "not a frame"),
    ({"offset": changed(OFFSET, 3, np.inf)}, "offset has an infinite"),
    ({"offset": X}, "offset must have one column"),
    ({"alpha": 1.5}, "alpha must be.*at most 1, not 1.5"),
    ({"alpha": np.nan}, "alpha must be a finite"),
    ({"alpha": "1"}, "alpha must be a number"),
    ({"alpha": [0.5, 1]}, "cv.hglm"),
    ({"lambdas": [0.1, -1]}, "lambdas cannot be negative"),
    ({"lambdas": []}, "lambdas must be"),
    ({"lambdas": np.inf}, "lambdas has an infinite"),
    ({"lambdas": "adaptiv"}, "did you mean 'adaptive'"),
    ({"nlambda": 0}, "nlambda must be at least 1"),
    ({"nlambda": 2.5}, "nlambda must be a whole"),
    ({"lambda_min_ratio": 1}, "lambda_min_ratio must be below 1"),
    ({"lambda_min_ratio": 0}, "lambda_min_ratio.*above 0"),
    ({"tol": 0}, "tol"),
    ({"fdev": -1}, "fdev"),
    ({"devmax": 2}, "devmax"),
    ({"maxit": 0}, "maxit"),
    ({"dfmax": -1}, "dfmax"),
    ({"pmax": True}, "pmax"),
    ({"n_jobs": 0}, "n_jobs"),
    ({"screening": "hesian"}, "did you mean 'hessian'"),
    *(
        ({name: "no"}, f"{name} must be True or False")
        for name in ("standardize", "intercept", "relax", "progress")
    ),
    ({"penalty_factor": [1, 2]}, "penalty_factor has shape.*5 columns"),
    ({"penalty_factor": [1, -1, 1, 1, 1]}, "penalty_factor cannot be negative.*'x1'"),
    ({"penalty_factor": {"x1": np.nan}}, "NaN"),
    ({"penalty_factor": 0}, "lambdas=0"),
    ({"penalty_factor": {"x11": 0}}, "'x11'.*did you mean 'x1'"),
    ({"lower_limits": 0.1}, "lower_limits must be at most 0"),
    ({"upper_limits": {"x3": -1}}, "upper_limits must be at least 0.*'x3'"),
    ({"exclude": [5]}, "position 5.*0 to 4"),
    ({"exclude": [-1]}, "position -1"),
    ({"exclude": [0.5]}, "positions and names"),
    ({"exclude": [True, False]}, "mask of 2"),
    ({"exclude": range(5)}, "no column"),
    ({"x": pd.DataFrame(X, columns=range(1, 6)), "exclude": [2]}, "ambiguous"),
    ({"x": pd.DataFrame(X, columns=list("aabcd"))}, "duplicate"),
    ({"family": "binomal"}, "did you mean 'binomial'"),
    ({"family": families.Gamma}, "instance"),
    ({"family": "binomial", "y": np.ones(N)}, r"only one class \(1\)"),
    ({"family": "binomial", "y": ["u"] * N}, r"only one class \('u'\)"),
    ({"family": "binomial", "y": BINARY, "weights": BINARY}, "only one class"),
    ({"family": "binomial", "y": DATA["class"]}, "3 values.*multinomial"),
    ({"family": "binomial", "y": changed(["u", "v"] * 60, 6, None)}, "missing value.*position 6"),
    ({"family": "binomial", "y": changed(DATA["trials"], (2, 0), -1)}, "counts cannot be negative"),
    ({"family": "binomial", "y": abs(DATA["several"])}, "1 or 2 columns"),
    ({"family": "poisson", "y": changed(DATA["count"], 9, -1)}, "never negative, but row 9"),
    ({"family": "poisson", "y": np.zeros(N)}, "constant"),
    ({"family": "gamma", "y": changed(DATA["amount"], 9, 0)}, "must be positive, but row 9"),
    ({"family": families.Tweedie(1.5)}, "never negative"),
    ({"family": "multinomial", "y": changed(DATA["class"], 0, 7)}, "class 7.0 has only one row"),
    ({"family": "multinomial", "y": ["u"] * N}, "only one class"),
    ({"family": "multinomial", "y": DATA["class"], "offset": OFFSET}, "a column for each of 3"),
    ({"family": "multinomial", "y": DATA["class"], "type_multinomial": "all"}, "type_multinomial must be"),
    ({"family": "mgaussian"}, "two or more columns"),
    ({"family": "cox"}, r"\(time, status\)"),
    ({"family": "cox", "y": changed(SURVIVAL, (3, 0), -1)}, "times cannot be negative, but row 3"),
    ({"family": "cox", "y": SURVIVAL * [1, 0]}, "no events"),
    ({"family": "cox", "y": SURVIVAL * [1, 3]}, "must be 0 or 1"),
    ({"family": "cox", "y": changed(DATA["intervals"], (3, 0), 999)}, "after its start time, but row 3"),
    ({"family": "cox", "y": SURVIVAL, "ties": "exact"}, "ties must be"),
    ({"family": "cox", "y": SURVIVAL, "strata": changed(FOLDS, 1, np.nan)}, "strata has a missing"),
    ({"ties": "efron"}, "ties applies only to family='cox'"),
    ({"strata": FOLDS}, "strata applies only"),
    ({"type_multinomial": "grouped"}, "type_multinomial applies only"),
    ({"standardize_response": True}, "standardize_response applies only"),
    ({"contrasts": "full"}, "only to a formula"),
    ({"na_action": "raise"}, "only to a formula"),
    ({"data": frame()}, "needs a formula"),
    ({"thresh": 1e-7}, "did you mean 'tol'"),
    ({"lambda_": 1}, "did you mean 'lambdas'"),
    ({"l1_ratio": 1}, "did you mean 'alpha'"),
    ({"trace_it": 1}, "did you mean 'progress'"),
    ({"nfolds": 5}, "'nfolds' is an option of cv.hglm"),
    ({"patience": 5}, "'patience' is an option of cv.hglm"),
    ({"groups": [0, 0, 1, 1, 2]}, "for groups of columns use penalty_groups"),
    ({"subset": Y > 0}, "select the rows first"),
    ({"link": "probit"}, "family object"),
    ({"standardise": False}, "did you mean 'standardize'"),
]
BAD_FORMULA_FITS = [
    ({"data": None}, "needs data="),
    ({"y": Y}, "not parts of both"),
    ({"formula": "Surv(w, ifelse(b > 0, 'dead', 'alive')) ~ a", "family": "cox"}, "'status' holds text"),
    ({"formula": "Surv(w, b > 0) ~ a"}, 'needs family="cox"'),
    ({"formula": "y ~ a + strata(b > 0)"}, "strata.*only"),
    ({"formula": "Surv(w, b > 0) ~ a + strata(c > 0)", "family": "cox", "strata": FOLDS}, "strata once"),
    ({"weights": "a"}, "weights cannot be negative"),
    ({"data": frame(y=Y, c=changed(Y, 0, np.inf))}, "'c'.*infinite"),
    ({"data": frame(y=changed(Y, 0, np.nan)), "na_action": "raise"}, "missing"),
]
ONE = np.arange(N) == 0
BAD_CROSS_VALIDATIONS = [
    ({"nfolds": 2}, "nfolds must be at least 3"),
    ({"nfolds": N + 1}, "only 120 rows"),
    ({"nfold": 5}, "did you mean 'nfolds'"),
    ({"foldid": FOLDS[1:]}, "foldid has 119 rows"),
    ({"foldid": FOLDS % 2}, "at least 3 folds"),
    ({"foldid": changed(FOLDS, 2, np.nan)}, "foldid has a missing"),
    ({"foldid": FOLDS, "nfolds": 5}, "foldid has 4 folds"),
    ({"foldid": FOLDS, "groups": FOLDS}, "groups.*foldid"),
    ({"foldid": FOLDS, "seed": 3}, "seed.*foldid"),
    ({"groups": FOLDS}, "only 4 groups"),
    ({"seed": -1}, "seed"),
    ({"type_measure": "auc"}, "type_measure for gaussian must be one of"),
    ({"type_measure": lambda y, prediction, weights: y - prediction}, "one number"),
    ({"family": "binomial", "y": BINARY, "type_measure": "auc", "grouped": False}, "whole folds"),
    ({"family": "binomial", "y": BINARY, "type_measure": "auc", "splits": [(~ONE, ONE)]}, "both classes"),
    ({"repeats": 0}, "repeats must be at least 1"),
    ({"repeats": 2, "foldid": FOLDS}, "repeats.*foldid"),
    ({"patience": 0}, "patience must be at least 1"),
    ({"patience": 5, "lambdas": "adaptive"}, "patience.*adaptive"),
    *(({"splits": [(~ONE, ONE)], name: 4}, f"{name}.*splits") for name in ("nfolds", "seed", "repeats")),
    ({"splits": [(~ONE, ONE)], "foldid": FOLDS}, "foldid or splits"),
    ({"splits": [(~ONE, ONE)], "groups": FOLDS}, "groups.*pairs"),
    ({"splits": 5}, "for a number of folds use nfolds"),
    ({"splits": FOLDS}, "split 0 of splits must be a .train, test. pair"),
    ({"splits": []}, "splits holds no"),
    ({"splits": [([0, 1, 2], [])]}, "test rows of split 0 in splits are empty"),
    ({"splits": [([0, 1, N], [3])]}, "position 120.*0 to 119"),
    ({"splits": [([0, 1, 2], [-1])]}, "split 0 in splits hold position -1"),
    ({"splits": [([0, 1, 2.5], [3])]}, "whole-number positions"),
    ({"splits": [(~ONE[1:], ONE)]}, "mask of 119"),
    ({"splits": [(1 - ONE, 1 * ONE)]}, "a mask must be boolean"),
    ({"splits": [(ONE, ~ONE)], "weights": ~ONE}, "no training row with any weight"),
    ({"splits": [(~ONE, ONE)], "weights": ~ONE}, "no test row with any weight"),
    ({"alignment": "step"}, "alignment"),
    ({"gamma": [0, 1]}, "relax=True"),
    ({"gamma": [0, 2], "relax": True}, "gamma must be"),
    ({"alpha": [0.5, 2]}, "alpha must be"),
    ({"keep": 1}, "keep must be"),
    ({"executor": 4}, "n_jobs"),
    ({"x": changed(X, (5, 2), np.nan)}, "column 'x2'"),
]


def each(cases):
    return pytest.mark.parametrize(("options", "message"), cases, ids=[message for _, message in cases])


@each(BAD_FITS)
def test_fit(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hglm(**{"x": X, "y": Y, **options})


@pytest.mark.parametrize(
    "option", [{"nlambda": 5}, {"lambda_min_ratio": 0.1}, {"fdev": 0.5}, {"devmax": 0.1}]
)
def test_given_lambdas_do_not_override_an_option_silently(option):
    with pytest.warns(UserWarning, match=f"whatever the {next(iter(option))};"):
        assert hglm(X, Y, lambdas=[0.2, 0.1], **option).lambdas.size == 2


@pytest.mark.filterwarnings("error")
def test_given_lambdas_allow_the_options_that_they_satisfy():
    assert hglm(X, Y, lambdas=[0.2, 0.1], nlambda=2, fdev=0, devmax=1).lambdas.size == 2


@pytest.mark.parametrize(
    ("family", "labels", "message"),
    [
        ("multinomial", ["yes", "no", "no "], "'y'.*only in case or spaces"),
        ("binomial", ["yes", " "], "blank"),
    ],
)
def test_untidy_classes_warn(family, labels, message):
    with pytest.warns(UserWarning, match=message):
        hglm(X, np.resize(labels, N), family=family, nlambda=2)


@each(BAD_FORMULA_FITS)
def test_formula_fit(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hglm(**{"formula": "y ~ .", "data": frame(y=Y, w=WEIGHTS), **options})


@each(BAD_CROSS_VALIDATIONS)
def test_cross_validation(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cv.hglm(**{"x": X, "y": Y, **options})


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda fit: fit.coef(-1), "s cannot be negative"),
        (lambda fit: fit.coef("lambda.min"), "cv.hglm"),
        (lambda fit: fit.coef(0.1, gamma=0.5), "relax=True"),
        (lambda fit: fit.coef(0.1, x=X, y=Y), "only with exact=True"),
        (lambda fit: fit.predict(newx=X), "did you mean 'new'"),
        (lambda fit: fit.predict(X, exakt=True), "did you mean 'exact'"),
        (lambda fit: fit.coef(0.1, type="link"), r"coef\(\) has no option 'type'"),
        (lambda fit: fit.predict(X, newstrata=FOLDS), "no option 'newstrata'"),
        (lambda fit: fit.survfit(X, exact=True), r"survfit\(\) has no option 'exact'"),
        (lambda fit: fit.assess(newx=X, y=Y), "did you mean 'new'"),
        (lambda fit: fit.confusion(X, Y, weight=WEIGHTS), "did you mean 'weights'"),
        (lambda fit: fit.roc(X, Y, x=X), "no option 'x'"),
        (lambda fit: fit.assess(y=Y), "give the new rows"),
        (lambda fit: fit.predict(X[:, :4]), "4 columns, but the fit has 5"),
        (lambda fit: fit.predict(X, type="class"), "binomial or multinomial"),
        (lambda fit: fit.predict(X, type="prob"), "type must be one of"),
        (lambda fit: fit.predict(X, newoffset=OFFSET), "no offset"),
        (lambda fit: fit.assess(X), "give y"),
        (lambda fit: fit.assess(X, Y[1:]), "y has 119 rows"),
        (lambda fit: fit.assess(X, Y, newstrata=FOLDS), "no strata"),
        (lambda fit: fit.confusion(X, Y), "binomial or multinomial"),
        (lambda fit: fit.roc(X, Y), "binomial fit"),
        (lambda fit: fit.survfit(X), "cox fit"),
    ],
)
def test_use_of_a_fit(use, message):
    with pytest.raises((ValueError, TypeError), match=message):
        use(hglm(X, Y))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: families.NegativeBinomial(theta=0), "theta"),
        (lambda: families.Tweedie(power=0.5), "power"),
        (lambda: families.Binomial("probbit"), "did you mean 'probit'"),
    ],
)
def test_family_parameters(make, message):
    with pytest.raises(ValueError, match=message):
        make()
