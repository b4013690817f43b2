"""The scikit-learn estimators, against scikit-learn's contract and its own solvers."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model, model_selection
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

from hglm import cv, families, hglm
from hglm.sklearn import HGLMClassifier, HGLMClassifierCV, HGLMRegressor, HGLMRegressorCV

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 5)) * [1, 2, 0.5, 1, 1]
FRAME = pd.DataFrame(X, columns=list("abcde"))
Y = 4 + X @ [2, -1, 1, 0, 0] + RNG.normal(size=120)
WEIGHTS = RNG.uniform(0.5, 3, 120)
COUNTS = RNG.poisson(np.exp(Y / 4))
# scikit-learn sorts "Yes" before "no", and hglm after.
LABELS = {2: np.where(Y > 4, "Yes", "no"), 3: np.array(["b", "C", "a"])[np.digitize(Y, [2.5, 5.5])]}
RAW = {"standardize": False, "tol": 1e-12}


def assert_same_model(ours, theirs):
    assert np.shape(ours.coef_) == np.shape(theirs.coef_)
    assert np.shape(ours.intercept_) == np.shape(theirs.intercept_)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-5)


@pytest.mark.filterwarnings("ignore:with fewer than 3 rows a fold")
@pytest.mark.parametrize("kind", [HGLMRegressor, HGLMClassifier, HGLMRegressorCV, HGLMClassifierCV])
def test_the_estimator_contract(kind):
    check_estimator(kind(), on_skip=None)
    check_dataframe_column_names_consistency(kind.__name__, kind())


@pytest.mark.parametrize("alpha", [1, 0.3])
def test_the_mapping_to_elastic_net(alpha):
    spread = np.sqrt(np.cov(Y, aweights=WEIGHTS, ddof=0))
    l1, l2 = 0.3 * alpha, 0.3 * (1 - alpha) / spread
    theirs = linear_model.ElasticNet(alpha=l1 + l2, l1_ratio=l1 / (l1 + l2), tol=1e-12).fit(X, Y, WEIGHTS)
    assert_same_model(HGLMRegressor(s=0.3, alpha=alpha, **RAW).fit(X, Y, WEIGHTS), theirs)


def test_the_mapping_from_elastic_net():
    l1, l2 = 0.5 * 0.2, 0.5 * (1 - 0.2) * Y.std()
    ours = HGLMRegressor(s=l1 + l2, alpha=l1 / (l1 + l2), **RAW).fit(X, Y)
    assert_same_model(ours, linear_model.ElasticNet(alpha=0.5, l1_ratio=0.2, tol=1e-12).fit(X, Y))


@pytest.mark.parametrize(
    ("family", "y", "theirs"),
    [
        ("gaussian", Y, linear_model.Ridge(alpha=0.2 * Y.size / Y.std())),
        ("poisson", COUNTS, linear_model.PoissonRegressor(alpha=0.2, tol=1e-10)),
        (families.Gamma(), COUNTS + 1, linear_model.GammaRegressor(alpha=0.2, tol=1e-10)),
    ],
)
def test_the_mapping_to_ridge_models(family, y, theirs):
    ours = HGLMRegressor(s=0.2, alpha=0, family=family, **RAW).fit(X, y)
    assert_same_model(ours, theirs.fit(X, y))
    assert_allclose(ours.predict(X), theirs.predict(X), rtol=1e-4)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("alpha", [1, 0.4, 0])
def test_the_mapping_to_logistic_regression(n_classes, alpha):
    y, older = LABELS[n_classes], tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 8)
    theirs = linear_model.LogisticRegression(
        C=1 / (0.03 * WEIGHTS.sum()), l1_ratio=alpha, solver="saga", tol=1e-10, max_iter=10**5, random_state=0
    )
    theirs.set_params(**{"penalty": "elasticnet"} if older else {}).fit(X, y, WEIGHTS)
    ours = HGLMClassifier(s=0.03, alpha=alpha, **RAW).fit(X, y, WEIGHTS)
    assert_same_model(ours, theirs)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-5)
    assert_array_equal(ours.predict(X), theirs.predict(X))


def test_standardize_is_a_standard_scaler():
    theirs = make_pipeline(StandardScaler(), linear_model.Lasso(alpha=0.3, tol=1e-12)).fit(X, Y)
    assert_allclose(HGLMRegressor(s=0.3, tol=1e-12).fit(X, Y).predict(X), theirs.predict(X), atol=1e-6)


def test_options_go_by_column_name():
    options = {"penalty_factor": {"e": 0}, "upper_limits": {"a": 1}, "lower_limits": -0.5, "exclude": ["c"]}
    model = HGLMRegressor(s=0.2, intercept=False, **options).fit(FRAME, Y)
    assert_allclose(np.r_[0, model.coef_], hglm(FRAME, Y, lambdas=0.2, intercept=False, **options).coef(0.2))
    assert model.coef_[:3].tolist() == [1, -0.5, 0]


def test_grouped_classes_share_their_predictors():
    active = HGLMClassifier(s=0.1, type_multinomial="grouped").fit(X, LABELS[3]).coef_ != 0
    assert active.any()
    assert (active == active[0]).all()


def test_a_grid_search_over_a_pipeline_agrees_with_the_cv_estimator():
    lambdas, folds = [1, 0.3, 0.1, 0.03], model_selection.KFold(4, shuffle=True, random_state=1)
    search = model_selection.GridSearchCV(
        make_pipeline(StandardScaler(), HGLMRegressor()),
        {"hglmregressor__s": lambdas},
        cv=folds,
        scoring="neg_mean_squared_error",
    ).fit(FRAME, Y)
    model = HGLMRegressorCV(s="lambda.min", lambdas=lambdas, cv=folds).fit(FRAME, Y)
    assert_allclose(model.cv_.cvm, -search.cv_results_["mean_test_score"], rtol=1e-4)
    assert model.s_ == search.best_params_["hglmregressor__s"]


def test_cv_estimators_give_what_cv_hglm_does():
    options = {"alpha": [0.5, 1], "type_measure": "auc", "nlambda": 20, "lambda_min_ratio": 0.05, "tol": 1e-6}
    model = HGLMClassifierCV(cv=4, random_state=3, **options).fit(X, Y > 4, WEIGHTS)
    expected = cv.hglm(X, Y > 4, family="binomial", weights=WEIGHTS, nfolds=4, seed=3, **options)
    assert (model.s_, model.alpha_) == (expected.lambda_1se, expected.alpha)
    assert_allclose(model.cv_.cvm, expected.cvm)
    assert_allclose(model.predict_proba(X)[:, 1], expected.predict(X, type="response"))


@pytest.mark.parametrize("folds", [4, model_selection.GroupKFold(4)])
def test_groups_stay_in_one_fold(folds):
    model = HGLMRegressorCV(cv=folds, random_state=np.random.RandomState(0))
    foldid = model.fit(X, Y, groups=np.arange(120) // 10).cv_.foldid
    assert not np.ptp(foldid.reshape(12, 10), axis=1).any()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (HGLMRegressor(s=-1), "s must be"),
        (HGLMRegressor(family="multinomial"), "family must be"),
        (HGLMRegressorCV(s=0.1), "lambda.1se"),
        (HGLMRegressorCV(cv=model_selection.TimeSeriesSplit(3)), "exactly once"),
        (HGLMRegressorCV(cv=model_selection.RepeatedKFold(n_repeats=2)), "exactly once"),
    ],
)
def test_bad_parameters_are_named(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, Y)
