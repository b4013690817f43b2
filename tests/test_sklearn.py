"""The scikit-learn estimators, against scikit-learn's contract and its own solvers."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import exceptions, linear_model, model_selection
from sklearn.base import clone
from sklearn.ensemble import BaggingClassifier
from sklearn.feature_selection import SelectFromModel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

from hglm import ConvergenceWarning, cv, families, hglm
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
        (HGLMRegressor(s="lambda.min"), "s must be"),
        (HGLMRegressorCV(cv=1), "cv must be at least 2"),
        (HGLMRegressor(penalty="mcp", concavity=0.5), "concavity"),
        (HGLMRegressor(penalty_groups=[0, 1]), "penalty_groups"),
        (HGLMClassifier(class_weight="even"), "class_weight"),
        (HGLMClassifier(class_weight={True: -1}), "class_weight"),
    ],
)
def test_bad_parameters_are_named(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, Y > 4)


@pytest.mark.parametrize(
    "model",
    [HGLMRegressor(s=0.2), HGLMRegressor(s=0.2, penalty="lasso"), HGLMRegressorCV(alpha=[1], cv=3)],
    ids=repr,
)
def test_select_from_model_keeps_what_the_lasso_kept(model):
    selector = SelectFromModel(model).fit(X, Y + 9 * X[:, 0])
    assert_array_equal(selector.get_support(), selector.estimator_.coef_ != 0)
    assert selector.get_support().sum() >= 3
    assert selector.estimator_.penalty == "lasso"
    assert type(clone(selector.estimator_).penalty) is str


def test_select_from_model_still_thins_out_ridge():
    selector = SelectFromModel(HGLMRegressor(alpha=0)).fit(X, Y + 9 * X[:, 0])
    assert selector.get_support().tolist() == [True, False, False, False, False]


def inverse_correlation(x, y, weights):
    return 1 / np.abs(np.corrcoef(np.asarray(x).T, y)[-1, :-1])


@pytest.mark.parametrize(
    "options",
    [
        {"penalty": "mcp", "concavity": 2},
        {"penalty": "scad"},
        {"penalty_groups": [0, 1, 0, 1, 2]},
        {"penalty_groups": {"both": ["a", "e"]}},
        {"penalty_factor": "adaptive"},
        {"penalty_factor": inverse_correlation},
    ],
    ids=lambda options: next(iter(options)),
)
def test_every_penalty_reaches_the_estimators(options):
    model = HGLMRegressor(s=0.2, **options).fit(FRAME, Y)
    assert_allclose(model.coef_, hglm(FRAME, Y, lambdas=0.2, **options).coef(0.2)[1:])
    assert_array_equal(clone(model).fit(FRAME, Y).coef_, model.coef_)
    chosen = HGLMRegressorCV(cv=3, nlambda=10, **options).fit(FRAME, Y)
    assert_allclose(chosen.cv_.cvm, cv.hglm(FRAME, Y, nfolds=3, nlambda=10, **options).cvm)


@pytest.mark.parametrize("model", [HGLMRegressor(s="bic"), HGLMRegressorCV(s="bic", cv=3)], ids=repr)
def test_a_criterion_chooses_lambda(model):
    path = hglm(X, Y)
    squares = ((path.predict(X) - Y[:, None]) ** 2).mean(axis=0)
    best = path.lambdas[np.argmin(Y.size * np.log(squares) + np.log(Y.size) * path.df)]
    assert model.fit(X, Y).s_ == pytest.approx(best)
    assert_allclose(model.predict(X), path.predict(X, s=best), rtol=1e-4)


MASKS = [(np.arange(120) % 3 != k, np.arange(120) % 3 == k) for k in range(3)]


@pytest.mark.parametrize(
    "splits",
    [
        model_selection.TimeSeriesSplit(3),
        model_selection.RepeatedKFold(n_splits=2, n_repeats=2, random_state=0),
        model_selection.ShuffleSplit(3, train_size=0.5, test_size=0.2, random_state=0),
        model_selection.PredefinedSplit(np.where(np.arange(120) < 90, -1, 0)),
        MASKS,
    ],
    ids=lambda splits: type(splits).__name__,
)
def test_any_splitter_scores_as_a_grid_search_does(splits):
    lambdas = [1, 0.3, 0.03]
    search = model_selection.GridSearchCV(
        HGLMRegressor(), {"s": lambdas}, cv=splits, scoring="neg_mean_squared_error"
    ).fit(X, Y)
    model = HGLMRegressorCV(lambdas=lambdas, cv=splits).fit(X, Y)
    assert_allclose(model.cv_.cvm, -search.cv_results_["mean_test_score"], rtol=1e-4)


def test_two_folds_are_stratified_and_keep_groups():
    foldid = HGLMClassifierCV(cv=2, nlambda=5).fit(X, np.arange(120) < 20).cv_.foldid
    assert (foldid.sum(), foldid[:20].sum()) == (60, 10)
    foldid = HGLMRegressorCV(cv=2, nlambda=5).fit(X, Y, groups=np.arange(120) // 10).cv_.foldid
    assert not np.ptp(foldid.reshape(12, 10), axis=1).any()


def test_patience_ends_the_path():
    noise = np.random.default_rng(1).normal(size=120)
    whole, short = (HGLMRegressorCV(cv=3, patience=k).fit(X, noise).cv_.cvm for k in (None, 3))
    assert short.size < whole.size
    assert_allclose(short, whole[: short.size])


def test_routing_brings_groups_to_the_splitter():
    groups = np.arange(120) // 10
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), HGLMRegressorCV(cv=model_selection.GroupKFold(3)))
        foldid = pipeline.fit(X, Y, groups=groups)[-1].cv_.foldid
    assert not np.ptp(foldid.reshape(12, 10), axis=1).any()


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("balanced", [False, True])
def test_class_weights_multiply_the_rows(n_classes, balanced):
    y = LABELS[n_classes]
    totals = pd.Series(WEIGHTS).groupby(y).transform("sum").to_numpy()
    factors = 1 / totals if balanced else np.where(y == y[0], 3, 1)
    model = HGLMClassifier(class_weight="balanced" if balanced else {y[0]: 3}).fit(X, y, WEIGHTS)
    assert_same_model(model, HGLMClassifier().fit(X, y, WEIGHTS * factors))


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_class_with_no_weight_is_never_predicted(n_classes):
    y = LABELS[n_classes]
    model = HGLMClassifier(class_weight="balanced").fit(X, y, y != y[0])
    assert model.predict_proba(X)[:, model.classes_ == y[0]].max() < 1e-6


def test_bagging_may_leave_a_rare_class_out():
    y = np.where(np.arange(120) < 2, 2, Y > 4)
    assert BaggingClassifier(HGLMClassifier(), random_state=0).fit(X, y).score(X, y) > 0.8


@pytest.mark.parametrize("kind", [HGLMRegressor, HGLMRegressorCV])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_constant_data_gets_the_null_model(kind, family):
    assert_allclose(kind(family=family).fit(X, np.full(120, 3)).predict(X), 3)
    for flat in (np.ones_like(X), sp.csr_array(X.shape)):
        model = pickle.loads(pickle.dumps(kind(family=family).fit(flat, COUNTS, WEIGHTS)))
        assert_allclose(model.predict(X), np.average(COUNTS, weights=WEIGHTS))


def test_a_constant_response_without_an_intercept_is_fitted():
    theirs = linear_model.Lasso(0.1, fit_intercept=False, tol=1e-12).fit(X + 1, np.full(120, 3))
    assert_same_model(HGLMRegressor(s=0.1, intercept=False, **RAW).fit(X + 1, np.full(120, 3)), theirs)


@pytest.mark.parametrize("alpha", [1, 0])
def test_without_convergence_there_is_a_warning_and_a_model(alpha):
    with pytest.warns(exceptions.ConvergenceWarning, match="s_=") as caught:
        model = HGLMClassifier(s=1e-4, alpha=alpha, maxit=1).fit(X, Y > 4)
    assert [issubclass(warning.category, ConvergenceWarning) for warning in caught] == [True]
    assert model.s_ > 1e-4
    assert np.isfinite(model.predict_proba(X)).all()


def test_cv_warns_with_scikit_learns_class():
    with pytest.warns(exceptions.ConvergenceWarning):
        HGLMClassifierCV(maxit=5, cv=3).fit(X, Y > 4)


def test_a_scalar_weight_and_negative_jobs():
    assert_same_model(HGLMRegressor(n_jobs=-2).fit(X, Y, 2.5), HGLMRegressor().fit(X, Y))


def test_families_of_positive_responses_say_so():
    for family in ("poisson", "gamma", families.Tweedie(), families.NegativeBinomial(1)):
        assert get_tags(HGLMRegressor(family=family)).target_tags.positive_only
    assert not get_tags(HGLMRegressor()).target_tags.positive_only


def test_a_pickle_without_the_later_parameters_still_works():
    model = HGLMClassifierCV(cv=3, nlambda=5).fit(X, Y > 4)
    expected = model.predict_proba(X)
    for name in ("penalty", "concavity", "penalty_groups", "class_weight", "patience"):
        del vars(model)[name]
    model = pickle.loads(pickle.dumps(model))
    assert_array_equal(model.predict_proba(X), expected)
    assert_array_equal(clone(model).fit(X, Y > 4).predict_proba(X), expected)
