"""Pickles: what they hold, and that they keep opening.

``fit_v1.pickle`` holds ``version_1_fits()`` as the first release stored them. Never write it again.
"""

import copy
import io
import pickle
import subprocess
import sys

import joblib
import numpy as np
import pytest
from api_support import (
    BINARY,
    DATA,
    FAMILY_OBJECTS,
    FOLDS,
    HERE,
    LAMBDAS,
    OFFSET,
    RESPONSES,
    WEIGHTS,
    InverseGaussian,
    X,
    Y,
    assert_close,
    frame,
    model_and_frame,
)

from hglm import cv, families, hglm

TABLE = frame(y=np.where(BINARY, "yes", "no"), g=DATA["stratum"], k=FOLDS, w=WEIGHTS)
TABLE.iloc[5, 0] = np.nan


def version_1_fits():
    formula = "y ~ ns(a, df = 3) + bs(b, df = 4) + poly(c, 2) + g * scale(d) + factor(k)"
    options = {"family": "binomial", "weights": "w", "lambdas": LAMBDAS, "alpha": 0.9, "tol": 1e-12}
    return hglm(formula, TABLE, **options), cv.hglm(
        formula, TABLE, relax=True, keep=True, nfolds=3, **options
    )


def reloaded(fit):
    return pickle.loads(pickle.dumps(fit))


def test_version_1_still_opens():
    stored_fit, stored_cv = pickle.loads((HERE / "fit_v1.pickle").read_bytes())
    fit, result = version_1_fits()
    assert_close(stored_fit.predict(TABLE), fit.predict(TABLE), 1e-5)
    assert_close(stored_fit.coef(0.05, exact=True, data=TABLE), fit.coef(0.05, exact=True), 1e-5)
    assert_close(
        stored_cv.predict(TABLE, gamma=0.5), result.predict(TABLE, stored_cv.lambda_1se, gamma=0.5), 1e-5
    )
    assert stored_cv.fit_preval.shape == (119, 6)
    assert "1 incomplete row dropped" in str(stored_cv)
    assert set(reloaded(stored_fit).diagnostics["method"]) == {"unknown"}
    assert_close(stored_fit.criteria(data=TABLE), fit.criteria(), 1e-5)


def test_a_fresh_process_predicts_the_same():
    own_family = hglm("w ~ np.tanh(a) + g", TABLE, family=InverseGaussian())
    fits = [*version_1_fits(), own_family]
    code = (
        "import pickle, sys; fits, table = pickle.load(sys.stdin.buffer); "
        "pickle.dump([(fit.predict(table, type='response'), str(fit)) for fit in fits], sys.stdout.buffer)"
    )
    sent = pickle.dumps((fits, TABLE))
    answers = subprocess.run(
        [sys.executable, "-c", code], input=sent, cwd=HERE, stdout=subprocess.PIPE, check=True
    )
    for fit, (predictions, text) in zip(fits, pickle.loads(answers.stdout), strict=True):
        assert_close(predictions, fit.predict(TABLE, type="response"), 1e-12)
        assert text == str(fit)


def test_a_pickle_holds_plain_values_and_no_training_rows():
    class Inspector(pickle.Unpickler):
        def find_class(self, module, name):
            classes.add(name if module.startswith("hglm") else module.partition(".")[0])
            return super().find_class(module, name)

    classes = set()
    Inspector(io.BytesIO(pickle.dumps(version_1_fits()))).load()
    assert classes == {"numpy", "Fit", "CVFit"}
    few, many = (hglm(np.tile(X, (k, 1)), np.tile(Y, k), weights=np.tile(WEIGHTS, k)) for k in (1, 100))
    assert len(pickle.dumps(many)) < len(pickle.dumps(few)) + 1000


@pytest.mark.parametrize("family", RESPONSES)
def test_every_family_survives_joblib(family, tmp_path):
    formula, table = model_and_frame(family)
    result = cv.hglm(formula, table, family=family, lambdas=LAMBDAS, foldid=FOLDS, keep=True)
    joblib.dump(result, tmp_path / "fit")
    stored = joblib.load(tmp_path / "fit")
    assert str(stored) == str(result)
    assert_close(stored.assess(table), result.assess(table), 1e-12)
    assert_close(stored.assess(y=RESPONSES[family]), result.assess(), 1e-12)
    with pytest.raises(ValueError, match="give y="):
        stored.assess()


def test_a_family_keeps_its_parameters():
    fit = hglm(X, DATA["count"], family=FAMILY_OBJECTS["negative_binomial"])
    assert_close(reloaded(fit).assess(X, DATA["count"]), fit.assess(X, DATA["count"]), 1e-12)


def test_the_data_is_given_again_after_unpickling():
    data = {"x": X, "y": DATA["survival"], "weights": WEIGHTS, "offset": OFFSET, "strata": DATA["stratum"]}
    fit = hglm(**data, family="cox", exclude=lambda x, y, weights: [0])
    stored = reloaded(fit)
    assert_close(stored.coef(0.07, exact=True, **data), fit.coef(0.07, exact=True))
    assert_close(stored.survfit(s=0.07, **data), fit.survfit(s=0.07))
    with pytest.raises(ValueError, match="give it again as weights=, offset=, strata="):
        stored.survfit(s=0.07, x=X, y=DATA["survival"])
    with pytest.raises(ValueError, match="not the data that was fitted"):
        stored.survfit(s=0.07, **data | {"x": X[::-1]})
    with pytest.raises(ValueError, match="made without weights"):
        reloaded(hglm(X, Y)).coef(0.1, exact=True, x=X, y=Y, weights=WEIGHTS)


def test_what_has_no_import_path_is_refused_by_name():
    class Homeless(InverseGaussian):
        pass

    def twice(values):
        return 2 * values

    link = families.Link("log", np.log, np.exp, lambda eta: np.exp(eta))
    for fit, name in (
        (hglm(X, WEIGHTS, family=Homeless()), "Homeless"),
        (hglm(X, WEIGHTS, family=families.Gamma(link)), "Gamma"),
        (hglm("w ~ twice(b)", TABLE), "twice"),
    ):
        with pytest.raises(TypeError, match=f"{name}.*no import path"):
            pickle.dumps(fit)


def test_a_pickler_that_needs_no_import_path_may_store_any_family():
    class Homeless(InverseGaussian):
        pass

    fit = hglm(X, WEIGHTS, family=Homeless(), lambdas=0.01)
    stored = pickle.loads(pytest.importorskip("cloudpickle").dumps(fit))
    assert_close(stored.assess(X, WEIGHTS), fit.assess(X, WEIGHTS), 1e-12)


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy])
def test_a_copy_can_still_solve_exactly(copied):
    def twice(values):
        return 2 * values

    fit = hglm("w ~ twice(b) + np.tanh(c)", TABLE)
    twin = copied(fit)
    assert twin.coef(0.003, exact=True).equals(fit.coef(0.003, exact=True))
    assert np.shares_memory(twin.lambdas, fit.lambdas) == (copied is copy.copy)


@pytest.mark.parametrize(
    "options", [{"penalty_groups": "terms", "alpha": 0.7}, {"penalty": "scad"}, {"penalty": "mcp"}], ids=str
)
def test_a_stored_fit_keeps_its_penalty(options):
    model = {"formula": "y ~ a + poly(b, 3) + factor(k)", "data": TABLE, "family": "binomial", "tol": 1e-10}
    fit = hglm(**model, **options, nlambda=10)
    stored = reloaded(fit)
    assert str(stored) == str(fit)
    assert stored.criteria().equals(fit.criteria())
    assert_close(stored.coef(0.02, exact=True, data=TABLE), hglm(**model, **options, lambdas=0.02).coef(0.02))


def test_a_later_format_is_refused():
    fit = hglm(X, Y)
    with pytest.raises(ValueError, match="upgrade hglm"):
        fit.__setstate__(fit.__getstate__() | {"version": 99})
