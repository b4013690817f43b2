"""Folds, measures and the choice of penalty."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from api_support import BINARY, DATA, FOLDS, LAMBDAS, RESPONSES, WEIGHTS, X, Y, assert_close, frame

from hglm import ConvergenceWarning, cv, hglm
from hglm._path import Folds


def test_random_folds_are_seeded_and_even():
    first, again, other = (cv.hglm(X, Y, nfolds=7, seed=seed).foldid for seed in (0, 0, 1))
    assert (first == again).all()
    assert (first != other).any()
    assert sorted(set(np.bincount(first))) == [17, 18]
    assert (cv.hglm(X, Y, nfolds=7).foldid == first).all()


@pytest.mark.parametrize("family", ["binomial", "multinomial", "cox"])
def test_random_folds_are_stratified(family):
    y = RESPONSES[family]
    folds, kinds = cv.hglm(X, y, family=family, nlambda=3).foldid, y[:, 1] if family == "cox" else y
    for kind in np.unique(kinds):
        assert np.ptp(np.bincount(folds[kinds == kind], minlength=10)) <= 1


def test_groups_stay_together():
    groups = np.array([f"clinic {k}" for k in np.random.default_rng(0).integers(25, size=120)])
    folds = cv.hglm(X, BINARY, family="binomial", groups=groups, nfolds=5, nlambda=3).foldid
    assert all(np.ptp(folds[groups == group]) == 0 for group in groups)
    assert np.bincount(folds, minlength=5).min() >= 15


def test_folds_may_have_any_labels():
    labels = np.array(["west", "north", "south", "east"])[FOLDS - 1]
    result = cv.hglm(X, Y, foldid=labels)
    assert result.foldid.tolist() == labels.tolist()
    assert_close(result.cvm, cv.hglm(X, Y, foldid=FOLDS).cvm)


def test_kept_predictions_come_from_the_other_folds():
    options = {"lambdas": LAMBDAS, "tol": 1e-12}
    result = cv.hglm(X, Y, foldid=FOLDS, weights=WEIGHTS, keep=True, **options)
    out = FOLDS == 2
    assert_close(
        result.fit_preval[out], hglm(X[~out], Y[~out], weights=WEIGHTS[~out], **options).predict(X[out])
    )
    assert_close(result.assess(s=None)["mse"], result.cvm)
    unkept = cv.hglm(X, Y, foldid=FOLDS, weights=WEIGHTS, **options)
    assert_close(unkept.cvm, result.cvm)
    assert unkept.fit_preval is None
    with pytest.raises(ValueError, match="keep=True"):
        unkept.assess()


def test_kept_classes():
    result = cv.hglm(X, DATA["class"], family="multinomial", lambdas=LAMBDAS, type_measure="class", keep=True)
    assert result.fit_preval.shape == (120, 3, 6)
    assert 1 - np.trace(result.confusion(s="lambda.min")) / 120 == pytest.approx(result.cvm.min())


def test_a_measure_of_the_users_own():
    def brier(y, probability, weights):
        return np.average((y - probability) ** 2, weights=weights)

    options = {"family": "binomial", "weights": WEIGHTS, "lambdas": LAMBDAS}
    result = cv.hglm(X, np.where(BINARY, "yes", "no"), type_measure=brier, **options)
    assert_close(2 * result.cvm, cv.hglm(X, BINARY, type_measure="mse", **options).cvm)
    assert "Measure: brier, over 10 folds" in str(result)


def test_exclude_is_called_on_each_folds_training_rows():
    seen = []

    def all_but_the_first_in_folds(x, y, weights):
        seen.append((x.shape, y.sum(), weights.sum()))
        return [] if len(y) == 120 else [1, 2, 3, 4]

    options = {"foldid": FOLDS, "weights": WEIGHTS, "lambdas": LAMBDAS}
    result = cv.hglm(X, Y, exclude=all_but_the_first_in_folds, **options)
    assert seen[1:] == [((90, 5), Y[k != FOLDS].sum(), WEIGHTS[k != FOLDS].sum()) for k in range(1, 5)]
    assert_close(result.cvm, cv.hglm(X[:, :1], Y, **options).cvm)
    assert result.nzero[-1] == 5


@pytest.mark.parametrize(("measure", "best"), [("deviance", np.min), ("auc", np.max)])
def test_alphas_share_folds_and_the_best_pair_wins(measure, best):
    options = {"family": "binomial", "type_measure": measure, "nlambda": 15, "nfolds": 4, "keep": True}
    singly = {alpha: cv.hglm(X, BINARY, alpha=alpha, **options) for alpha in (1, 0.05, 0.5)}
    result = cv.hglm(X, BINARY, alpha=list(singly), **options)
    winner = singly[result.alpha]
    assert best(winner.cvm) == best([best(single.cvm) for single in singly.values()])
    assert (result.lambda_min, result.lambda_1se) == (winner.lambda_min, winner.lambda_1se)
    assert_close(result.fit_preval, winner.fit_preval)
    assert_close(result.coef(0.02, exact=True), winner.coef(0.02, exact=True))
    assert result.summary()["Alpha"].tolist() == [result.alpha] * 2


def test_named_lambdas_and_gammas():
    table = frame(y=Y)
    result = cv.hglm("y ~ .", table, relax=True, lambdas=LAMBDAS, foldid=FOLDS, keep=True)
    fit, (gamma_min, gamma_1se) = result.fit, result.summary()["Gamma"]
    assert gamma_min != gamma_1se
    assert_close(result.coef("lambda_1se"), fit.coef(result.lambda_1se, gamma=gamma_1se))
    assert_close(result.predict(table), fit.predict(table, result.lambda_1se, gamma=gamma_1se))
    assert_close(
        result.assess(table, s="lambda.min"), fit.assess(table, s=result.lambda_min, gamma=gamma_min)
    )
    assert_close(result.coef(0.1, gamma="gamma.min"), fit.coef(0.1, gamma=gamma_min))
    assert result.assess(s="lambda.min")["mse"] == pytest.approx(result.cvm.min())
    assert_close(result.cvup - result.cvlo, 2 * result.cvsd)
    with pytest.raises(ValueError, match="s must be one of"):
        result.coef("lambda.max")
    both = ["lambda.min", "lambda.1se"]
    assert_close(result.coef(both, gamma=0.5), fit.coef([result.lambda_min, result.lambda_1se], gamma=0.5))
    with pytest.raises(ValueError, match="different gammas"):
        result.coef(both)


def only_in_first_fold(rare, common):
    """Return a response that varies, or has some class, on three rows of one fold alone."""
    y = np.array(common, dtype=float)
    y[np.flatnonzero(FOLDS == 1)[:3]] = rare
    return y


@pytest.mark.parametrize(
    ("family", "y", "lacking"),
    [
        ("gaussian", only_in_first_fold(1, np.zeros(120)), None),
        ("binomial", only_in_first_fold(1, np.zeros(120)), "row of class 1"),
        ("binomial", only_in_first_fold(0, np.ones(120)), "row of class 0"),
        ("poisson", only_in_first_fold(2, np.zeros(120)), "event"),
        ("gamma", only_in_first_fold(2, np.ones(120)), None),
        ("multinomial", only_in_first_fold(2, BINARY), "row of class 2"),
        ("cox", np.column_stack([DATA["survival"][:, 0], only_in_first_fold(1, FOLDS == 2)]), None),
    ],
)
def test_a_fold_that_holds_all_of_a_class_is_named_and_does_not_abort(recwarn, family, y, lacking):
    labels = np.array(["west", "north", "south", "east"])[FOLDS - 1]
    result = cv.hglm(X, y, family=family, foldid=labels, nlambda=10, lambda_min_ratio=0.05)
    assert np.isfinite([result.cvm, result.cvsd]).all()
    messages = [str(warning.message) for warning in recwarn]
    assert [f"fold 'west' have no {lacking}" in text for text in messages] == ([True] if lacking else [])


def test_a_split_that_trains_on_no_event_is_named():
    y, rows = DATA["survival"].copy(), np.arange(120)
    y[:30, 1] = 0
    with pytest.warns(UserWarning, match="rows of split 0 have no event"):
        result = cv.hglm(X, y, family="cox", splits=[(rows < end, rows >= end) for end in (30, 60, 90)])
    assert np.isfinite(result.cvm).all()


def test_a_column_that_varies_in_one_fold_alone_does_not_abort():
    assert np.isfinite(cv.hglm(only_in_first_fold(1, np.zeros(120)), Y, foldid=FOLDS).cvm).all()


def test_the_c_index_leaves_out_the_folds_without_an_event():
    y = np.column_stack([DATA["survival"][:, 0], DATA["survival"][:, 1] * (FOLDS != 3)])
    with pytest.warns(UserWarning, match=r"undefined in 1 of the 4 folds \(fold 3\)"):
        result = cv.hglm(X, y, family="cox", type_measure="C", foldid=FOLDS, nlambda=5)
    assert np.isfinite(result.cvm).all()


def test_a_fold_without_weight_takes_no_part():
    counted = FOLDS != 4
    result = cv.hglm(X, Y, foldid=FOLDS, weights=counted, lambdas=LAMBDAS)
    without = cv.hglm(X[counted], Y[counted], foldid=FOLDS[counted], lambdas=LAMBDAS)
    assert_close([result.cvm, result.cvsd], [without.cvm, without.cvsd])


def test_tiny_folds_take_the_standard_error_over_rows():
    options = {"nfolds": 10, "lambdas": LAMBDAS}
    with pytest.warns(UserWarning, match="fewer than 3 rows a fold"):
        result = cv.hglm(X[:25], Y[:25], **options)
    assert_close(result.cvsd, cv.hglm(X[:25], Y[:25], grouped=False, **options).cvsd)


def test_folds_that_do_not_converge_warn_once():
    with pytest.warns(ConvergenceWarning) as caught:
        cv.hglm(X, BINARY, family="binomial", maxit=8)
    assert ["folds' paths" in str(warning.message) for warning in caught] == [False, True]


@pytest.mark.parametrize(
    ("report", "message"),
    [
        ({"stop_reason": "not converged", "failure": "maxit"}, r"1 of 4 .*\(fold 2\).*raise maxit$"),
        ({"stop_reason": "not converged", "failure": "stalled"}, "fold 2.*ill conditioning"),
        ({"stop_reason": "not converged", "failure": "domain"}, "fold 2.*edge of the link's domain"),
        ({"unbounded": (3,)}, "rows of fold 2, the unpenalised coefficient of 'x3' has no finite optimum"),
    ],
)
def test_what_the_solver_reports_of_a_fold_is_passed_on(monkeypatch, report, message):
    def solve(folds, settings, held_out, *others, solve=Folds.solve, **changes):
        return replace(
            solve(folds, settings, held_out, *others, **changes), **report if held_out == 1 else {}
        )

    monkeypatch.setattr(Folds, "solve", solve)
    with pytest.warns(UserWarning, match=message):
        cv.hglm(X, Y, foldid=FOLDS, lambdas=LAMBDAS)


@pytest.mark.filterwarnings("ignore:.* is least at")
def test_criteria_and_the_table_of_a_result_are_its_fits():
    result = cv.hglm("y ~ .", frame(y=Y), relax=True, gamma=[0], nfolds=3, nlambda=20)
    fit = result.fit
    for one in (result, pickle.loads(pickle.dumps(result))):
        assert one.criteria().equals(fit.criteria())
        assert_close(one.coef("bic"), fit.coef("bic"))
        assert one.selected().equals(fit.selected(result.lambda_1se, gamma=0))
    assert_close(result.coef(["aic", "lambda.min"], gamma=0), fit.coef(["aic", result.lambda_min], gamma=0))
    kept = cv.hglm(X, Y, keep=True, nlambda=20)
    assert kept.assess(s="bic")["mse"] == pytest.approx(kept.cvm[kept.criteria()["bic"].argmin()])


def test_the_path_plot_shows_the_choice():
    from matplotlib.figure import Figure

    result = cv.hglm(frame(), Y, nlambda=20)
    ax = result.plot_path(ax=Figure().subplots(), standardized=True)
    assert [result.lambda_1se] * 2 in [list(line.get_xdata()) for line in ax.lines]
    ax.figure.canvas.draw()
    assert {text.get_text() for text in ax.texts} & set("abcde") == set(result.selected().index)


def test_every_fold_clips_rare_events_at_the_same_probability():
    events = np.random.default_rng(1).poisson(0.05 * np.exp(X[:, 0]))
    events[FOLDS == 1] = 0
    counts = np.c_[np.full(120, 1e7), events]
    result = cv.hglm(X, counts, family="binomial", foldid=FOLDS, keep=True, nlambda=5, lambda_min_ratio=0.1)
    assert_close(result.assess(s=None)["deviance"], result.cvm)
