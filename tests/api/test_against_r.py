"""Numbers from glmnet and survival, which reference.R wrote."""

import numpy as np
import pytest
from api_support import BINARY, DATA, FOLDS, LAMBDAS, OFFSET, REFERENCE, WEIGHTS, X, assert_close, call_of

from hglm import cv, hglm


def cases(section):
    return pytest.mark.parametrize("case", REFERENCE[section].values(), ids=REFERENCE[section])


@cases("cv")
def test_cross_validation(case):
    result, answer = cv.hglm(**call_of(case), foldid=FOLDS), case["answer"]
    assert_close(result.lambdas, answer["lambda"])
    assert_close(result.cvm, answer["cvm"], 1e-5)
    assert_close(result.cvsd, answer["cvsd"], 1e-4)
    assert_close([result.lambda_min, result.lambda_1se], [answer["lambda.min"], answer["lambda.1se"]])
    # glmnet counts the intercept too, but only where the penalty is grouped.
    counts_intercept = case["call"]["family"] == "mgaussian" or "type.multinomial" in case["call"]
    assert (result.nzero + counts_intercept).tolist() == answer["nzero"]


@cases("paths")
def test_family_objects(case):
    fit, answer = hglm(**call_of(case)), case["answer"]
    assert_close(fit.coef(), answer["coef"], 1e-4)
    assert_close(fit.dev_ratio, answer["dev.ratio"], 1e-4)
    assert_close(fit.nulldev, answer["nulldev"])


@cases("relaxed")
def test_relaxed_fits(case):
    result, answer = cv.hglm(**call_of(case), foldid=FOLDS), case["answer"]
    table = result.summary()
    assert table["Lambda"].tolist() == [answer["lambda.min"], answer["lambda.1se"]]
    assert table["Gamma"].tolist() == [answer["gamma.min"], answer["gamma.1se"]]
    assert_close(result.cvm, answer["cvm"][int(4 * answer["gamma.min"])], 1e-5)
    assert_close(result.coef(), answer["chosen"], 1e-5)
    assert_close(result.fit.coef([0.2, 0.05], gamma=0.3), answer["blend"], 1e-5)
    assert_close(cv.hglm(**call_of(case), foldid=FOLDS, gamma=0).cvm, answer["cvm"][0], 1e-5)


@cases("assessed")
def test_assessment(case):
    call, answer = call_of(case), dict(case["answer"])
    fit = hglm(**call)
    if "confusion" in answer:
        assert fit.confusion(X, call["y"], s=0.03).to_numpy().tolist() == answer.pop("confusion")
    if "roc" in answer:
        assert_close(fit.roc(X, call["y"], s=0.03), answer.pop("roc"))
    measures = fit.assess(X, call["y"], s=[0.1, 0.03], weights=WEIGHTS)
    assert list(measures) == list(answer)
    for name, values in answer.items():
        assert_close(measures[name], values, 1e-5)


def test_prevalidated_predictions():
    options = {"family": "binomial", "lambdas": LAMBDAS, "offset": OFFSET, "tol": 1e-12}
    result = cv.hglm(X, BINARY, foldid=FOLDS, keep=True, **options)
    assert_close(result.fit_preval[:5], REFERENCE["prevalidated"]["first_rows"], 1e-5)
    assert_close(result.assess(s=result.lambdas)["auc"], REFERENCE["prevalidated"]["auc"])


def test_survival_curves():
    fit = hglm(X, DATA["survival"], family="cox", weights=WEIGHTS, lambdas=LAMBDAS, tol=1e-12)
    answer = REFERENCE["survival_curves"]
    assert_close(fit.survfit(X[:3], s=0.05).loc[answer["times"]], answer["rows"], 1e-5)
    assert_close(fit.survfit(s=0.05).loc[answer["times"], "survival"], answer["average"], 1e-5)


@cases("unpenalised")
def test_cox_without_a_penalty_is_coxph(case):
    call, answer = call_of(case), case["answer"]
    fit, strata = hglm(**call, lambdas=0), call.get("strata")
    assert_close(fit.coef(0), answer["coef"], 1e-5)
    curves = fit.survfit(X, s=0, newstrata=strata)
    assert_close(curves.loc[np.arange(1.0, 5), 0], answer["survival"], 1e-5)
    assert_close(
        fit.assess(X, call["y"], s=0, weights=call.get("weights"), newstrata=strata)["C"], answer["C"]
    )
