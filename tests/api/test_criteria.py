"""Information criteria and the table of selected predictors, against their definitions."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from api_support import BINARY, DATA, LAMBDAS, OFFSET, RESPONSES, WEIGHTS, X, Y, assert_close, frame
from scipy.special import comb, softmax

from hglm import families, hglm
from hglm._fit import criteria
from hglm._fit.hat import columns

N, P = X.shape
SOME_ZERO = np.where(np.arange(N) % 7 == 0, 0, WEIGHTS)
WIDE = np.random.default_rng(0).normal(size=(14, 60)) + 3
NOISY = np.column_stack([X, np.random.default_rng(1).normal(size=(N, 20))])
pytestmark = pytest.mark.filterwarnings("error")


def reloaded(fit):
    return pickle.loads(pickle.dumps(fit))


def by_definition(fit_term, df, n, nonzeros, p=P):
    bic = fit_term + np.log(n) * df
    aicc = fit_term + 2 * n / (n - df - 1) * df
    return np.column_stack([df, fit_term + 2 * df, aicc, bic, bic + 2 * np.log(comb(p, nonzeros))])


@pytest.mark.parametrize("intercept", [True, False])
def test_gaussian_criteria_follow_the_definition(intercept):
    fit = hglm(X, Y, weights=SOME_ZERO, offset=OFFSET, intercept=intercept, lambdas=LAMBDAS)
    n, rss = np.count_nonzero(SOME_ZERO), SOME_ZERO @ (Y[:, None] - fit.predict(X, newoffset=OFFSET)) ** 2
    for table in (reloaded(fit).criteria(), fit.criteria()):
        assert list(table) == ["df", "aic", "aicc", "bic", "ebic"]
        assert_close(table, by_definition(n * np.log(rss / n), fit.df + intercept, n, fit.df), 1e-9)


@pytest.mark.parametrize(
    "family", ["binomial", "poisson", families.NegativeBinomial(3), "gamma", "cox"], ids=str
)
def test_other_families_use_the_deviance(family):
    y = RESPONSES[family] if isinstance(family, str) else DATA["count"]
    fit = hglm(X, y, family=family, weights=WEIGHTS, lambdas=LAMBDAS)
    n, df, dispersion = (y[:, -1].sum(), fit.df, 1) if family == "cox" else (N, fit.df + 1, 1)
    if family == "gamma":
        dispersion = WEIGHTS @ (y / fit.predict(X, LAMBDAS[-1], "response") - 1) ** 2 / (N - df[-1])
    assert_close(reloaded(fit).criteria(), by_definition(fit.deviance() / dispersion, df, n, fit.df), 1e-9)


def test_rows_without_trials_are_not_observations():
    counts = np.column_stack([1 - BINARY, BINARY]) * (SOME_ZERO > 0)[:, None]
    kept = SOME_ZERO > 0
    with_them, without = (hglm(X[r], counts[r], family="binomial", lambdas=LAMBDAS) for r in (..., kept))
    assert_close(with_them.criteria(), without.criteria(), 1e-4)


def test_an_unpenalised_multinomial_has_one_class_fewer_of_parameters():
    fit = hglm(X, DATA["class"], family="multinomial", lambdas=[10, 0])
    assert fit.criteria().df.tolist() == [2, 2 * (P + 1)]


def test_several_responses_are_one_regression_on_all_their_values():
    y = DATA["several"]
    fit = hglm(X, y, family="mgaussian", lambdas=LAMBDAS)
    table, rss = fit.criteria(), ((y[:, :, None] - fit.predict(X)) ** 2).sum(axis=(0, 1))
    assert_close(table, by_definition(y.size * np.log(rss / y.size), table.df, y.size, fit.df), 1e-9)


def cox_information(y, weights, eta, strata, efron):
    matrix, risk = np.zeros((len(y), len(y))), weights * np.exp(eta)
    start = y[:, 0] if y.shape[1] == 3 else np.full(len(y), -1)
    is_event = (y[:, -1] > 0) & (weights > 0)
    for time, stratum in set(zip(y[is_event, -2], strata[is_event], strict=True)):
        at_risk = (strata == stratum) & (start < time) & (time <= y[:, -2])
        tied = at_risk & is_event & (y[:, -2] == time)
        for gone in np.arange(tied.sum()) / tied.sum():
            share = risk * (at_risk - efron * gone * tied)
            share /= share.sum()
            matrix += weights[tied].mean() * (np.diag(share) - np.outer(share, share))
    return matrix


def explicit_trace(fit, step, x, y, family, weights, **options):
    """Build the loss's and the penalty's Hessians in the raw coefficients, one norm at a time."""
    w, (n, p), alpha = weights / weights.sum(), x.shape, options.get("alpha", 1)
    penalty = fit.lambdas[step]
    coefficients = fit.coef(penalty).to_numpy().reshape(p + (family != "cox"), -1)
    beta, eta = coefficients[-p:], fit.predict(x, penalty).reshape(n, -1)
    k, sd_y = beta.shape[1], np.ones(1)
    if family == "cox":
        info = cox_information(y, w, eta[:, 0], options.get("strata", np.zeros(n)), "ties" in options)
    elif family == "multinomial":
        mu = softmax(eta, axis=1).T
        info = np.block([[np.diag(w * mu[a] * ((a == b) - mu[b])) for b in range(k)] for a in range(k)])
    else:
        mu = fit.predict(x, penalty, "response").reshape(n, -1)[:, 0]
        info = np.diag(np.tile(w * {"binomial": mu * (1 - mu), "poisson": mu}.get(family, 1), k))
    has_intercept = options.get("intercept", True) and family != "cox"
    if family == "gaussian":
        sd_y = np.sqrt(w @ (y - has_intercept * (w @ y)) ** 2)
    unit = np.sqrt(w @ (y - w @ y) ** 2) if options.get("standardize_response") else 1
    design = np.kron(np.eye(k), np.column_stack([x, np.ones(n)]))
    b, hessian = np.vstack([beta / unit, np.ones(k)]).T.ravel(), design.T @ info @ design
    curvature, free = np.zeros_like(hessian), np.tile(np.append(np.zeros(p, bool), has_intercept), k)
    factor = np.array(options.get("penalty_factor", np.ones(p)), dtype=float)
    groups = np.array(options.get("penalty_groups", np.arange(p)))
    shared = family == "mgaussian" or "type_multinomial" in options
    for group in set(groups):
        own = np.flatnonzero(groups == group)
        metric = np.eye(own.size)
        if options.get("standardize", True):
            metric = np.atleast_2d(np.cov(x[:, own].T, aweights=w, ddof=0))
        weight = penalty * factor[own[0]] / factor.mean() * np.sqrt(np.linalg.matrix_rank(metric, 1e-9))
        for responses in [range(k)] if shared else [[one] for one in range(k)]:
            at = np.concatenate([own + one * (p + 1) for one in responses])
            full = np.kron(np.eye(len(responses)), metric)
            if b[at].any():
                pull, t = full @ b[at], np.sqrt(b[at] @ full @ b[at])
                bend = (full - np.outer(pull, pull) / t**2) / t
                curvature[np.ix_(at, at)] = weight * (alpha * bend + (1 - alpha) / sd_y * full)
                free[at] = True
    free &= np.vstack([beta < options.get("upper_limits", np.inf) * (1 - 1e-12), [True] * k]).T.ravel()
    hessian, curvature = hessian[np.ix_(free, free)], curvature[np.ix_(free, free)]
    return np.trace(np.linalg.pinv(hessian + curvature, 1e-11, hermitian=True) @ hessian)


def tied_intervals(n):
    stop = np.ceil(4 * DATA["survival"][:n, -2]) + 1
    return np.column_stack([np.floor(stop * (np.arange(n) % 3) / 3), stop, DATA["survival"][:n, -1]])


TRACES = [
    ("gaussian", {"alpha": 0}),
    ("gaussian", {"alpha": 0, "intercept": False, "standardize": False}),
    ("gaussian", {"alpha": 0, "penalty_factor": "uneven"}),
    ("gaussian", {"alpha": 0.05, "penalty_factor": "uneven", "upper_limits": 0.1}),
    ("gaussian", {"penalty_groups": "fours"}),
    ("gaussian", {"penalty_groups": "fours", "alpha": 0}),
    ("gaussian", {"penalty_groups": "fours", "standardize": False, "alpha": 0.5}),
    ("binomial", {"alpha": 0}),
    ("binomial", {"penalty_groups": "fours", "alpha": 0.5}),
    ("poisson", {"alpha": 0.1, "intercept": False}),
    ("gamma", {"alpha": 0.1}),
    ("multinomial", {"alpha": 0.05}),
    ("multinomial", {"type_multinomial": "grouped"}),
    ("multinomial", {"penalty_groups": "fours"}),
    ("mgaussian", {}),
    ("mgaussian", {"alpha": 0}),
    ("mgaussian", {"alpha": 0.02, "standardize_response": True}),
    ("mgaussian", {"upper_limits": 0.1}),
    ("mgaussian", {"penalty_groups": "fours"}),
    ("cox", {"alpha": 0}),
    ("cox", {"alpha": 0.1, "ties": "efron", "strata": "two"}),
]


@pytest.mark.parametrize("shape", ["tall", "wide"])
@pytest.mark.parametrize(("family", "options"), TRACES, ids=str)
def test_df_is_the_trace_of_the_hat_matrix(family, options, shape):
    x = np.column_stack([X[:50], X[:50, 0] - 2 * X[:50, 2], X[:50, 1] ** 2]) if shape == "tall" else WIDE
    n, p = x.shape
    y, weights = tied_intervals(n) if "ties" in options else RESPONSES[family][:n], SOME_ZERO[:n]
    if family == "multinomial":
        y = np.arange(n) % 3
    named = {
        "uneven": np.arange(p) % 31,
        "fours": np.arange(p) % (p // 4 + 1) * (p > 7),
        "two": np.arange(n) % 2,
    }
    if p == 7:
        named["fours"] = [0, 1, 0, 2, 1, 0, 1]  # the first group is rank-deficient
    options = {name: named.get(value, value) for name, value in options.items()}
    fit = hglm(x, y, family=family, weights=weights, lambdas=[0.2, 0.03], **options)
    expected = [explicit_trace(fit, step, x, y, family, weights, **options) for step in range(2)]
    assert_close(fit.criteria().df, expected, 1e-5)


@pytest.mark.parametrize(
    ("family", "options"),
    [("gaussian", {"alpha": 0.5}), ("mgaussian", {}), ("gaussian", {"penalty_groups": [0, 0, 1, 1, 1]})],
    ids=str,
)
def test_df_is_how_far_fitted_values_follow_the_response(family, options):
    """Stein's definition, which needs no formula for the curvature."""
    x, y = X[:12], RESPONSES[family][:12]
    spread = y.std() if options.get("alpha") else None

    def fitted(response):
        ridge = 0.15 * response.std() / spread if spread else 0  # keeps the ridge term as it was
        held = {"alpha": 0.15 / (0.15 + ridge), "lambdas": 0.15 + ridge} if spread else {"lambdas": 0.3}
        return hglm(x, response, family=family, tol=1e-14, **options | held)

    fit, nudges = fitted(y), 1e-4 * np.eye(y.size).reshape(-1, *y.shape)
    moves = [np.vdot(fitted(y + nudge).predict(x) - fit.predict(x), nudge) for nudge in nudges]
    assert fit.criteria().df[0] == pytest.approx(sum(moves) / 1e-8, rel=5e-3)


@pytest.mark.parametrize("x", [np.column_stack([X, X[:, 0]]), WIDE], ids=["collinear", "wide"])
@pytest.mark.parametrize("alpha", [0, 0.5])
def test_df_runs_from_the_intercept_to_the_rank(x, alpha):
    fit = hglm(x, Y[: len(x)], alpha=alpha, lambdas=[1e12, 1, 0])
    rank = np.linalg.matrix_rank(np.column_stack([x, np.ones(len(x))]))
    assert_close(fit.criteria().df.iloc[[0, 2]], [1, rank], 1e-5)


@pytest.mark.parametrize("storage", ["dense", "sparse", "dask"])
@pytest.mark.parametrize("family", ["gaussian", "multinomial", "cox"])
@pytest.mark.parametrize("x", [X, WIDE], ids=["tall", "wide"])
def test_a_large_design_is_read_where_it_lies(x, family, storage, monkeypatch):
    y = np.arange(len(x)) % 3 if family == "multinomial" else RESPONSES[family][: len(x)]
    options = {"family": family, "alpha": 0, "lambdas": [0.5, 0.1], "tol": 1e-10}
    expected = hglm(x, y, **options).criteria().df
    x = x + np.eye(x.shape[1])[1] * 1e7  # uncentred products of this column would lose every digit
    if storage == "dask":
        x = pytest.importorskip("dask.array").from_array(x, chunks=(70, 40))
    monkeypatch.setattr(columns, "MOST_GATHERED", 400)
    assert_close(
        hglm(sp.csr_array(x) if storage == "sparse" else x, y, **options).criteria().df, expected, 1e-5
    )


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_concave_penalties_count_their_nonzeros(penalty):
    fit = hglm(X, Y, penalty=penalty, alpha=0.8, lambdas=LAMBDAS)
    assert fit.criteria().df.tolist() == (fit.df + 1).tolist()


def test_each_criterion_serves_as_s():
    fit = hglm(NOISY, BINARY, family="binomial", relax=True, nlambda=20, lambda_min_ratio=0.03)
    best = {name: fit.lambdas[fit.criteria()[name].argmin()] for name in criteria.CRITERIA}
    assert best["aic"] < best["ebic"]
    for name, s in best.items():
        assert fit.coef(name).equals(fit.coef(s))
    s = best["bic"]
    assert fit.coef(["aic", 0.05, "bic"], gamma=0).equals(fit.coef([best["aic"], 0.05, s], gamma=0))
    assert fit.coef(np.array(["bic"])).equals(fit.coef([s]))
    assert_close(fit.predict(NOISY, "bic", exact=True), fit.predict(NOISY, s, exact=True))
    for method in (fit.assess, fit.confusion, fit.roc):
        assert method(NOISY, BINARY, "bic").equals(method(NOISY, BINARY, s))
    cox = hglm(NOISY, DATA["survival"], family="cox", nlambda=20)
    curve = cox.survfit(s=cox.lambdas[cox.criteria().bic.argmin()])
    assert reloaded(cox).survfit(s="bic", x=NOISY, y=DATA["survival"]).equals(curve)
    with pytest.raises(ValueError, match="s must be one of 'aic'"):
        fit.coef("gcv")
    with pytest.raises(TypeError, match=r"cv\.hglm"):
        fit.coef(["bic", "lambda.min"])


def test_a_least_value_at_an_end_of_the_path_warns():
    with pytest.warns(UserWarning, match="aic is least at the end of the path"):
        hglm(X, Y, lambdas=[0.5, 0.4]).coef("aic")
    with pytest.warns(UserWarning, match="a larger lambda"):
        hglm(NOISY, Y, lambdas=[0.03, 0.001]).coef("bic")
    assert hglm(NOISY[:, P:], Y).selected("ebic").empty, "the null model is no end"
    assert np.isinf(hglm(WIDE, Y[:14], alpha=0, lambdas=1e-6).criteria().aicc).all()


def test_a_fit_with_no_column_left_is_the_null_model_at_any_s():
    fit = hglm(NOISY[:, P:], Y, penalty_factor="adaptive", alpha=0.5)
    assert fit.criteria().df.tolist() == [1]
    assert_close(fit.coef(["bic", 0.1], exact=True), np.outer(np.eye(21)[0], [Y.mean()] * 2))


def test_a_large_stored_fit_asks_once_for_its_data(monkeypatch):
    monkeypatch.setattr(criteria, "QUICKLY_COMPUTED", 0)
    fit = hglm(NOISY, Y, alpha=0.5, nlambda=20)
    stored = reloaded(fit)
    with pytest.raises(ValueError, match=r"give it again once, as criteria\(x="):
        stored.selected("bic")
    with pytest.raises(ValueError, match="not the data that was fitted"):
        stored.criteria(x=NOISY[::-1], y=Y)
    assert stored.coef("bic", x=NOISY, y=Y).equals(fit.coef("bic"))
    assert reloaded(stored).criteria().equals(fit.criteria())


def test_pickling_survives_data_that_has_changed():
    x = X.copy()
    plain, ridge = hglm(x, Y), hglm(x, Y, alpha=0)
    x[:] = np.nan
    assert reloaded(plain).criteria().df.iloc[-1] == P + 1
    assert_close(reloaded(ridge).criteria(x=X, y=Y), hglm(X, Y, alpha=0).criteria())


def test_selected_is_the_nonzero_coefficients_described():
    table = frame(y=BINARY, g=np.array(list("uvw"))[np.arange(N) % 3], w=WEIGHTS)
    fit = hglm("y ~ a + I(100 * b) + c + g", table, family="binomial", weights="w", relax=True, nlambda=20)
    s, matrix = fit.lambdas[7:9].mean(), fit.model_matrix(table)
    sd = pd.Series(np.sqrt(np.cov(matrix.T, aweights=WEIGHTS, ddof=0).diagonal()), matrix.columns)
    for gamma in (1, 0):
        selected, coef = reloaded(fit).selected(s, gamma=gamma), fit.coef(s, gamma=gamma).iloc[1:]
        coef = coef[coef != 0]
        assert list(selected) == ["term", "coef", "standardized", "exp(coef)", "entered"]
        assert list(selected.index) == list(coef.index)
        entered = (fit.coef().loc[coef.index] != 0).idxmax(axis=1)
        expected = np.column_stack([coef, coef * sd[coef.index], np.exp(coef), entered])
        assert_close(selected.iloc[:, 1:], expected, 1e-12)
    null, full = fit.selected(fit.lambdas[[0, -1]])
    assert null.empty
    assert full.term.tolist() == ["a", "I(100 * b)", "c", "g", "g"]


def test_selected_has_a_ratio_only_where_there_is_one():
    for family, y, has_ratio in (
        ("gaussian", Y, False),
        (families.Binomial("probit"), BINARY, False),
        ("poisson", DATA["count"], True),
        ("cox", DATA["survival"], True),
    ):
        assert ("exp(coef)" in hglm(X, y, family=family, lambdas=0.01).selected(0.01)) == has_ratio


def test_selected_lists_each_class_apart():
    fit = hglm(X, DATA["class"], family="multinomial", lambdas=LAMBDAS)
    coef = fit.coef(0.04).iloc[1:].T.stack()
    assert fit.selected(0.04).coef.to_dict() == coef[coef != 0].to_dict()
    assert fit.selected(0.04).index.names[0] == "class"
