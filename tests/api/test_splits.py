"""Repeats, the user's own splits, patience and pooled AUC, against computations by hand."""

import copy
import pickle

import numpy as np
import pytest
from api_support import BINARY, DATA, FOLDS, LAMBDAS, OFFSET, RESPONSES, WEIGHTS, X, Y, assert_close, frame
from sklearn import model_selection
from sklearn.metrics import roc_auc_score

from hglm import cv, hglm
from hglm._cv import scoring
from hglm._cv.workers import Goal

EXACT = {"lambdas": LAMBDAS, "tol": 1e-12}
ROWS = np.arange(120)
FORWARD = [(ROWS[:end], ROWS[end : end + size]) for end, size in ((40, 20), (50, 30), (90, 25))]


def squared_errors(train, test):
    fit = hglm(X[train], Y[train], weights=WEIGHTS[train], offset=OFFSET[train], **EXACT)
    return (fit.predict(X[test], newoffset=OFFSET[test]) - Y[test, None]) ** 2


def test_repeats_average_the_draws():
    options = {"family": "binomial", "keep": True, **EXACT}
    result = cv.hglm(X, BINARY, repeats=3, nfolds=4, **options)
    draws = [cv.hglm(X, BINARY, foldid=foldid, **options) for foldid in result.foldid]
    assert len({tuple(foldid) for foldid in result.foldid}) == 3
    assert (result.foldid[0] == cv.hglm(X, BINARY, nfolds=4, **options).foldid).all()
    for name in ("cvm", "cvsd", "fit_preval"):
        assert_close(getattr(result, name), np.mean([getattr(draw, name) for draw in draws], axis=0))
    assert "over 4 folds, repeated 3 times" in str(pickle.loads(pickle.dumps(result)))


@pytest.mark.parametrize(
    "splits",
    [
        FORWARD,
        [(np.isin(ROWS, train), np.isin(ROWS, test)) for train, test in FORWARD],
        [(range(60), [100, 70, 80, 61]), (list(range(119, 30, -1)), range(20))],
        [(rows, np.setdiff1d(ROWS, rows)) for rows in np.random.default_rng(0).integers(120, size=(3, 120))],
    ],
    ids=["forward", "masks", "unsorted", "bootstrap"],
)
def test_any_splits(splits):
    result = cv.hglm(X, Y, splits=iter(splits), weights=WEIGHTS, offset=OFFSET, **EXACT)
    errors = np.array([np.average(squared_errors(a, b), 0, WEIGHTS[b]) for a, b in splits])
    sizes = [WEIGHTS[test].sum() for _, test in splits]
    assert_close(result.cvm, np.average(errors, 0, sizes), 1e-5)
    assert_close(result.cvsd**2, np.average((errors - result.cvm) ** 2, 0, sizes) / (len(splits) - 1), 1e-4)
    assert result.foldid is None
    assert f"over {len(splits)} splits" in str(pickle.loads(pickle.dumps(result)))


@pytest.mark.filterwarnings("error")
def test_one_validation_set_has_its_standard_error_over_rows():
    train, test = ROWS[:80], ROWS[80:]
    result = cv.hglm(X, Y, splits=(train, test), weights=WEIGHTS, offset=OFFSET, keep=True, **EXACT)
    errors = squared_errors(train, test)
    assert_close(result.cvm, np.average(errors, 0, WEIGHTS[test]))
    assert_close(result.cvsd**2, np.average((errors - result.cvm) ** 2, 0, WEIGHTS[test]) / 39)
    assert np.isnan(result.fit_preval[train]).all()
    assert_close(result.assess(s=None)["mse"], result.cvm)
    assert "validation set of 40 rows" in str(result)


def test_the_jackknife_of_a_mean_is_its_usual_standard_error():
    def mse(y, prediction, weights):
        return np.average((y - prediction) ** 2, weights=weights)

    splits = [(ROWS[:100], ROWS[100:])]  # as many rows as the jackknife has blocks
    result, expected = (cv.hglm(X, Y, splits=splits, type_measure=m, **EXACT) for m in (mse, "mse"))
    assert_close([result.cvm, result.cvsd], [expected.cvm, expected.cvsd])


@pytest.mark.parametrize("splits", [FORWARD, FORWARD[1:2]])
def test_a_cox_split_is_scored_by_what_it_adds_to_its_training_rows(splits):
    y, added = DATA["survival"], 0
    for train, test in splits:
        fit, both = hglm(X[train], y[train], family="cox", **EXACT), np.r_[train, test]
        added += fit.assess(X[both], y[both])["deviance"] - fit.assess(X[train], y[train])["deviance"]
    result = cv.hglm(X, y, family="cox", splits=splits, **EXACT)
    assert_close(result.cvm, added / sum(y[test, 1].sum() for _, test in splits), 1e-5)
    assert (result.cvsd > 0).all()


@pytest.mark.parametrize(
    ("splitter", "groups"),
    [
        (model_selection.TimeSeriesSplit(3), None),
        (model_selection.StratifiedKFold(2), None),
        (model_selection.RepeatedStratifiedKFold(n_splits=2, n_repeats=2, random_state=0), None),
        (model_selection.GroupShuffleSplit(3, random_state=0), ROWS // 7),
    ],
)
def test_splitters(splitter, groups):
    options = {"family": "binomial", **EXACT}
    expected = cv.hglm(X, BINARY, splits=splitter.split(X, BINARY, groups), **options)
    result = cv.hglm("y ~ .", frame(y=BINARY), splits=splitter, groups=groups, **options)
    assert_close([result.cvm, result.cvsd], [expected.cvm, expected.cvsd])


def test_splits_that_are_folds():
    result = cv.hglm(X, Y, splits=[(k != FOLDS, k == FOLDS) for k in range(1, 5)])
    assert (result.foldid == FOLDS - 1).all()
    assert_close(result.cvsd, cv.hglm(X, Y, foldid=FOLDS).cvsd)


@pytest.mark.parametrize("splits", [FORWARD, model_selection.PredefinedSplit(FOLDS - 2)])
def test_positions_count_the_incomplete_rows(splits):
    complete = ~np.isin(ROWS, [0, 1, 45, 119])
    pairs = splits.split() if hasattr(splits, "split") else splits
    masks = [[np.isin(ROWS, rows)[complete] for rows in pair] for pair in pairs]
    result = cv.hglm("y ~ .", frame(y=np.where(complete, Y, np.nan)), splits=splits, **EXACT)
    assert_close(result.cvm, cv.hglm(X[complete], Y[complete], splits=masks, **EXACT).cvm)


def test_testing_on_training_rows_warns():
    with pytest.warns(UserWarning, match="split 1 of splits is tested on rows that it is trained on"):
        cv.hglm(X, Y, splits=[FORWARD[0], (ROWS, ROWS[:30])], **EXACT)


@pytest.mark.parametrize("nfolds", [10, 40])
def test_auc_is_pooled_if_a_fold_lacks_a_class(nfolds):
    x, y, weights = X[:40], X[:40, 0] + X[40:80, 1] > 1.5, WEIGHTS[:40]
    options = {"family": "binomial", "type_measure": "auc", "lambdas": LAMBDAS[2:], "keep": True}
    with pytest.warns(UserWarning, match=f"undefined in {nfolds - y.sum() * (nfolds == 10)} of.*pooled"):
        result = cv.hglm(x, y, weights=weights, nfolds=nfolds, **options)
    assert_close(result.cvm, [roc_auc_score(y, eta, sample_weight=weights) for eta in result.fit_preval.T])
    assert ((result.cvsd > 0) & (result.cvsd < 0.3)).all()
    assert f"AUC, pooled over {nfolds} folds" in str(result)


NOISY = np.c_[X, np.random.default_rng(0).normal(size=(120, 25))]


@pytest.mark.filterwarnings("ignore:AUC is undefined")
@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("gaussian", {}),
        ("gaussian", {"relax": True, "gamma": [0, 1]}),
        ("gaussian", {"alignment": "fraction", "repeats": 2}),
        ("gaussian", {"lambdas": np.geomspace(1, 0.003, 30)}),
        ("gaussian", {"splits": FORWARD[2:]}),
        ("binomial", {"type_measure": "auc"}),
        ("binomial", {"type_measure": "auc", "foldid": np.where(BINARY, FOLDS, FOLDS % 3 + 1)}),
        ("multinomial", {}),
        ("cox", {}),
    ],
)
def test_patience_gives_the_beginning_of_the_full_result(family, options):
    grid = {} if "lambdas" in options else {"nlambda": 30, "lambda_min_ratio": 0.005}
    folds = {} if options.keys() & {"splits", "foldid"} else {"nfolds": 3}
    options = {"family": family, "keep": True, "tol": 1e-10, **grid, **folds, **options}
    full, result = (cv.hglm(NOISY, RESPONSES[family], patience=steps, **options) for steps in (None, 4))
    sign = -1 if "type_measure" in options else 1
    loss = np.min([sign * curve.cvm for curve in full._curves], axis=0)
    steps = next(k for k in range(1, loss.size) if k - loss[:k].argmin() == 5)
    assert (result.lambdas == full.lambdas[:steps]).all()
    for curve, whole in zip(result._curves, full._curves, strict=True):
        assert_close([curve.cvm, curve.cvsd], [whole.cvm[:steps], whole.cvsd[:steps]])
    assert_close(result.fit_preval, full.fit_preval[..., :steps])
    assert_close(result.predict(NOISY, s=None, gamma=1), full.predict(NOISY, s=None, gamma=1)[..., :steps])
    assert pickle.loads(pickle.dumps(result)).fit.stop_reason == "patience"
    assert result.fit.converged


@pytest.mark.parametrize("options", [{}, {"dfmax": 2}, {"lambdas": [0.3, 0.2, 0.2, 0.2, 0.2, 0.2, 0.1, 0]}])
@pytest.mark.parametrize("patience", [6, 1000])
def test_patience_that_never_runs_out_changes_nothing(options, patience):
    y = X @ [5, 4, 3, 2, 1] + OFFSET / 100
    full, result = (cv.hglm(X, y, nfolds=3, patience=steps, **options) for steps in (None, patience))
    assert_close(result.cvm, full.cvm)
    assert result.fit.stop_reason == full.fit.stop_reason


def test_each_alpha_has_its_own_patience():
    singly = [cv.hglm(NOISY, Y, alpha=alpha, nfolds=3, patience=3) for alpha in (0.1, 1)]
    result = cv.hglm(NOISY, Y, alpha=[0.1, 1], nfolds=3, patience=3)
    assert_close(result.cvm, min(singly, key=lambda single: single.cvm.min()).cvm)


def test_patience_asks_for_no_step_far_beyond_its_end(monkeypatch):
    asked, reach = [], Goal.reach
    monkeypatch.setattr(Goal, "reach", lambda goal, run: asked.append(goal.step) or reach(goal, run))
    steps = cv.hglm(NOISY, Y, nfolds=3, patience=5).lambdas.size
    assert steps - 1 <= max(asked) <= steps + 1 < 50


@pytest.mark.filterwarnings("ignore:AUC is undefined")
@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("multinomial", {"relax": True}),
        ("poisson", {"grouped": False}),
        ("cox", {}),
        ("binomial", {"type_measure": "auc", "foldid": np.where(BINARY, FOLDS, FOLDS % 3 + 1)}),
    ],
)
def test_scoring_a_few_steps_at_a_time(monkeypatch, family, options):
    options = {"family": family, "lambdas": LAMBDAS, "foldid": FOLDS, **options}
    expected = cv.hglm(X, RESPONSES[family], **options)
    monkeypatch.setattr(scoring, "SMALL_TABLE", 1)
    monkeypatch.setattr(scoring, "ENTRIES_PER_ROW", 1)
    result = cv.hglm(X, RESPONSES[family], **options)
    assert_close([result.cvm, result.cvsd], [expected.cvm, expected.cvsd], 1e-10)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_keeps_its_data(duplicate):
    result = cv.hglm(X, Y, keep=True, nfolds=3)
    assert_close(duplicate(result).coef(0.03, exact=True), result.coef(0.03, exact=True))
    assert_close(duplicate(result).assess(), result.assess())
