"""`infer.effects`, against the same computations done by hand."""

import numpy as np
import pandas as pd
import pytest
from infer_support import FAMILIES, STORAGES, arrays, stored, study
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from hglm import families, infer
from hglm.infer import _refit

MEANS = {"gaussian": lambda eta: eta, "binomial": expit, "poisson": np.exp}
VARIANCES = {"gaussian": np.ones_like, "binomial": lambda mu: mu * (1 - mu), "poisson": lambda mu: mu}


def glm(Z, y, family, weights, offset=0.0):
    """Return the coefficients, residuals and variances."""
    beta = np.zeros(Z.shape[1])
    for _ in range(30):
        mu = MEANS[family](Z @ beta + offset)
        variance = VARIANCES[family](mu)
        beta += np.linalg.solve(Z.T * (weights * variance) @ Z, Z.T @ (weights * (y - mu)))
    return beta, y - mu, variance


def summary_by_hand(Z, y, family, weights, offset, cluster, level=0.95):
    """The first column's row of the summary, with Bell and McCaffrey's matrices written out in full."""
    beta, residual, variance = glm(Z, y, family, weights, offset)
    rooted = Z * np.sqrt(weights * variance)[:, None]
    influence = np.linalg.pinv(rooted)
    residual_maker = np.eye(len(y)) - rooted @ influence
    adjusted = np.zeros((len(y), cluster.max() + 1))
    for label in np.unique(cluster):
        rows = np.flatnonzero(cluster == label)
        values, vectors = np.linalg.eigh(residual_maker[np.ix_(rows, rows)])
        values[values < 1e-9] = np.inf
        adjusted[rows, label] = vectors / np.sqrt(values) @ vectors.T @ influence[0, rows]
    roots, pearson = np.sqrt(weights * variance), residual * np.sqrt(weights / variance)
    together = np.outer(roots, roots) * (cluster[:, None] == cluster)
    pairs = np.triu(together, 1)
    shared = max(pearson @ pairs @ pearson / (pairs**2).sum(), 0) if pairs.any() else 0
    covariance = shared * together + np.mean(pearson**2 - shared * roots**2) * np.eye(len(y))
    eigenvalues = np.linalg.eigvalsh(adjusted.T @ residual_maker @ covariance @ residual_maker @ adjusted)
    unbiasing = influence[0] @ covariance @ influence[0] / eigenvalues.sum()
    error = np.linalg.norm(pearson @ adjusted) * np.sqrt(unbiasing)
    # The textbook sandwich, with no correction at all, is a little smaller.
    assert 0.97 < error / np.linalg.norm(np.bincount(cluster, influence[0] * pearson)) < 1.15
    t = stats.t(eigenvalues.sum() ** 2 / (eigenvalues**2).sum())
    margin = t.ppf((1 + level) / 2) * error
    return [beta[0], error, beta[0] - margin, beta[0] + margin, 2 * t.sf(abs(beta[0]) / error)]


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_summary_is_the_unpenalised_fit_with_sandwich_errors(family, clustered):
    frame, rng = study(family, n=300), np.random.default_rng(1)
    frame = frame.assign(w=rng.uniform(0.5, 2, 300), o=rng.normal(0, 0.2, 300))
    cluster = rng.integers(90, size=300) if clustered else np.arange(300)
    if clustered:  # an offset that is wrong by the same amount throughout a cluster
        frame["o"] += rng.normal(0, 0.6, 90)[cluster]
    result = infer.effects(
        "y ~ .",
        frame,
        of="treat",
        family=family,
        weights="w",
        offset="o",
        cluster=cluster if clustered else None,
    )
    Z = frame[["treat", *result.controls]].assign(one=1).to_numpy()
    expected = summary_by_hand(
        Z, frame.y.to_numpy(), family, frame.w.to_numpy(), frame.o.to_numpy(), cluster, 0.9
    )
    table = result.summary(level=0.9)
    assert list(table) == ["estimate", "std_error", "lower", "upper", "p_value"]
    assert_allclose(table.loc["treat"], expected, rtol=1e-7)


def plugin_lasso_by_hand(X, y, free, family, weights, starters=()):
    """Return the chosen columns and their refit's curvature, by proximal gradient steps."""
    (n, p), w = X.shape, weights / weights.sum()
    penalty = 1.1 * stats.norm.ppf(1 - 0.1 / (2 * p * np.log(n))) / np.sqrt(n)

    def refitted(chosen):
        Z = np.column_stack([free, X[:, chosen]])
        _, residual, variance = glm(Z, y, family, w)
        scores = (X - np.average(X, axis=0, weights=w * variance)) * (w * residual)[:, None]
        return scores.sum(axis=0), n * np.sqrt((scores**2).sum(axis=0) / (n - Z.shape[1])), w * variance

    gradient, loadings, _ = refitted([])
    chosen, Z = list({*np.argsort(-abs(gradient) / loadings)[:5], *starters}), np.column_stack([free, X])
    for _ in range(4):
        bounds, beta = np.r_[np.zeros(free.shape[1]), penalty * refitted(chosen)[1]], np.zeros(Z.shape[1])
        for _ in range(400):
            beta += 0.1 * Z.T @ (w * (y - MEANS[family](Z @ beta)))
            beta = np.sign(beta) * np.maximum(abs(beta) - 0.1 * bounds, 0)
        chosen = np.flatnonzero(beta[free.shape[1] :])
    return set(chosen), refitted(chosen)[2]


@pytest.mark.parametrize("family", FAMILIES)
def test_controls_are_those_of_two_plugin_lassos(family):
    rng = np.random.default_rng(2)
    X, weights = rng.standard_normal((500, 30)), rng.uniform(0.5, 2, 500)
    sizes = 0.6 * 0.8 ** np.arange(12)  # through the threshold, so that lambda decides
    treat = X[:, :12] @ sizes + rng.standard_normal(500)
    mu = MEANS[family](X[:, 15:27] @ sizes * {"gaussian": 1, "binomial": 2, "poisson": 0.6}[family])
    y = {"gaussian": rng.normal, "binomial": lambda mu: rng.binomial(1, mu), "poisson": rng.poisson}[family](
        mu
    )
    for_y, curvature = plugin_lasso_by_hand(X, y, np.column_stack([np.ones(500), treat]), family, weights)
    for_treat, _ = plugin_lasso_by_hand(X, treat, np.ones((500, 1)), "gaussian", weights)
    if family != "gaussian":
        for_treat, _ = plugin_lasso_by_hand(X, treat, np.ones((500, 1)), "gaussian", curvature, for_treat)
    assert 1 < len(for_y) < 12 and 1 < len(for_treat) < 12
    result = infer.effects(np.column_stack([X, treat]), y, of=30, family=family, weights=weights)
    assert result.controls == [f"x{column}" for column in sorted(for_y | for_treat)]


@pytest.mark.parametrize("storage", STORAGES)
def test_every_storage_gives_the_same_result(storage, tmp_path):
    X, y = arrays(study("poisson"))
    options = {"of": 0, "family": "poisson", "cluster": np.arange(400) // 4}
    expected, result = (
        infer.effects(X, y, **options),
        infer.effects(stored(X, storage, tmp_path), y, **options),
    )
    assert result.controls == expected.controls == ["x1", "x2", "x3"]
    assert_allclose(result.summary(), expected.summary(), rtol=1e-6)


def test_factors_as_targets_and_controls_match_their_dummies():
    frame, rng = study(), np.random.default_rng(3)
    frame = frame.assign(arm=rng.choice(list("abc"), 400), site=rng.choice(list("pqrs"), 400))
    frame["y"] += 2 * (frame.site == "q")
    dummies = pd.get_dummies(frame.drop(columns="y"), prefix_sep="_", drop_first=True, dtype=float)
    expected = infer.effects(dummies, frame.y, of=["arm_b", "arm_c", "treat"], n_jobs=1)
    result = infer.effects("y ~ .", frame, of=["arm", "treat", "arm"], n_jobs=2)
    assert "site_q" in expected.controls and result.summary().index[-1] == "treat"
    assert_allclose(result.summary(), expected.summary(), rtol=1e-7)


def test_rows_that_are_incomplete_or_weightless_take_no_part():
    frame = study().assign(g=[f"g{row // 5}" for row in range(400)], w=1.0)
    options = {"of": "treat", "cluster": "g", "weights": "w"}
    expected = infer.effects("y ~ .", frame.iloc[12:], **options)
    frame.loc[:2, "a5"], frame.loc[3:4, "g"], frame.loc[5:11, ["w", "y"]] = np.nan, None, (0, 1e6)
    result = infer.effects("y ~ .", frame.assign(w=frame.w * 1e6), **options)
    assert_allclose(result.summary(), expected.summary(), rtol=1e-8)
    assert "5 incomplete rows dropped" in repr(result) and "78 clusters" in repr(result)


def test_units_shifts_and_copies_of_columns_change_nothing():
    frame = study()
    expected = infer.effects("y ~ .", frame, of="treat").summary()
    moved = frame.assign(a0=1e9 + 1e3 * frame.a0, a1=1e-9 * frame.a1, twin=frame.a2, y=frame.y + 1e6)
    assert_allclose(infer.effects("y ~ .", moved, of="treat").summary(), expected, rtol=1e-6)
    shifted = infer.effects("y ~ .", frame.assign(y=frame.y + 1e4 * frame.treat), of="treat").summary()
    assert_allclose(shifted.iloc[0, :2], expected.iloc[0, :2] + np.array([1e4, 0]), rtol=1e-7)


def test_a_formula_finds_the_callers_functions():
    def doubled(values):
        return 2 * values

    frame = study()
    result = infer.effects("y ~ doubled(treat) + a0 + a1 + a2", frame, of="doubled(treat)")
    assert_allclose(
        2 * result.summary().estimate, infer.effects("y ~ .", frame, of="treat").summary().estimate
    )


def test_controls_can_be_forced_in_or_left_out():
    frame = study(n=120, p=6).assign(site=np.arange(120) // 6)
    result = infer.effects("y ~ .", frame, of="treat", penalty_factor={"a5": 0}, exclude="a0")
    assert "a5" in result.controls and "a0" not in result.controls
    # A dummy for each cluster gives every cluster a leverage of 1.
    result = infer.effects(
        "y ~ treat + a0 + factor(site)", frame, of="treat", penalty_factor=0, cluster="site"
    )
    Z = np.column_stack([frame.treat, frame.a0, np.eye(20)[frame.site]])
    expected = summary_by_hand(Z, frame.y.to_numpy(), "gaussian", np.ones(120), 0, frame.site.to_numpy())
    assert_allclose(result.summary().iloc[0], expected, rtol=1e-7)


@pytest.mark.parametrize("family", FAMILIES)
def test_without_an_intercept_or_any_control(family):
    frame = study(family, n=200)
    for formula in ("y ~ treat - 1", "y ~ . - 1"):
        result = infer.effects(formula, frame, of="treat", family=family)
        Z = frame[["treat", *result.controls]].to_numpy()
        expected = summary_by_hand(Z, frame.y.to_numpy(), family, np.ones(200), 0, np.arange(200))
        assert_allclose(result.summary().iloc[0], expected, rtol=1e-7)
    assert "a0" in result.controls


def test_counts_of_successes_are_proportions_with_weights():
    frame, rng = study(), np.random.default_rng(4)
    trials = rng.integers(1, 9, 400)
    frame["y"] = rng.binomial(trials, expit(frame.y / 2))
    options = {"of": "treat", "family": "binomial"}
    counted = infer.effects("cbind(y, no) ~ .", frame.assign(no=trials - frame.y), **options)
    weighted = infer.effects("y ~ .", frame.assign(y=frame.y / trials), weights=trials, **options)
    assert_allclose(counted.summary(), weighted.summary())


def test_rare_events_limit_the_degrees_of_freedom_and_select_no_level_for_lacking_them():
    frame = study(n=1000, p=3).assign(site=pd.Categorical(np.arange(1000) // 40), y=np.arange(1000) % 90 == 0)
    result = infer.effects("y ~ .", frame, of="treat", family="binomial")
    row = result.summary().iloc[0]
    assert result.controls == ["a0", "a1"]
    assert (row.upper - row.estimate) / row.std_error == pytest.approx(stats.t.ppf(0.975, 12 - 4))


SITE = np.arange(400) // 5
ROW = np.arange(400)


@pytest.mark.parametrize(
    ("family", "changes", "options", "message"),
    [
        ("gaussian", {"treat": lambda d: d.a3 - 2 * d.a4}, {}, "span 'treat'.*'a4', 'a3', so"),
        ("binomial", {"twin": lambda d: d.treat}, {}, "span 'treat'.*'twin'"),
        ("gaussian", {"twin": lambda d: -d.treat}, {"of": ["treat", "twin"]}, "other columns.*span 'twin'"),
        ("gaussian", {"treat": SITE % 2, "site": pd.Categorical(SITE)}, {}, "span 'treat'.*site"),
        ("gaussian", {"treat": SITE % 2, "site": pd.Categorical(SITE)}, {"cluster": SITE}, "span 'treat'"),
        ("gaussian", {"treat": 0.1}, {}, "'treat' is constant"),
        ("gaussian", {"leak": lambda d: 3 * d.y}, {}, "fitted exactly by 'leak'"),
        ("binomial", {"y": lambda d: d.treat > 0}, {}, "separation: 'treat'"),
        ("binomial", {"y": lambda d: d.a7 > 0.3}, {}, "separation: 'a7'"),
        ("binomial", {"treat": lambda d: d.y * (ROW < 40)}, {}, "separation: 'treat' can"),
        ("poisson", {"treat": lambda d: (d.y == 0) & (ROW < 40)}, {}, "separation: 'treat.*zero counts"),
        ("gaussian", {"treat": 1.0 * (ROW == 3)}, {}, "'treat' rests on a single row"),
        ("gaussian", {"treat": 1.0 * (SITE == 3)}, {"cluster": SITE}, "rests on a single cluster"),
        ("gaussian", {"g": pd.Categorical(ROW // 2)}, {"penalty_factor": {"g": 0}}, "too many controls"),
        ("binomial", {"y": ROW < 2}, {}, "too many controls.*2 of them in the rarer class"),
        ("gaussian", {}, {"groups": SITE}, "given as cluster"),
        ("gaussian", {}, {"cluster": np.zeros(400)}, "at least two clusters"),
        ("gaussian", {}, {"cluster": "stie"}, "cluster='stie' is not a column"),
        ("gaussian", {}, {"cluster": SITE[1:]}, "^cluster has 399"),
        ("gaussian", {}, {"of": "traet"}, "did you mean 'treat'"),
        ("gaussian", {}, {"of": []}, "of is empty"),
        ("gaussian", {}, {"exclude": "treat"}, "also excludes"),
        ("gaussian", {}, {"exclude": lambda x, y, w: [1]}, "cannot work out exclude"),
        ("gaussian", {}, {"penalty_factor": "adaptive"}, "cannot work out penalty_factor"),
        ("gaussian", {}, {"penalty_factor": {"a1": 2}}, "is 2 for 'a1'"),
        ("gaussian", {}, {"alpha": 0.5}, "cannot take alpha"),
        ("gaussian", {}, {"penalty_groups": "terms"}, "cannot take penalty_groups"),
        ("gaussian", {"one": 1.0}, {"intercept": False}, "constant column 'one'"),
        ("binomial", {}, {"family": families.Binomial("probit")}, "default link.*probit"),
        ("poisson", {}, {"family": families.NegativeBinomial(2)}, "takes family"),
    ],
)
def test_what_has_no_valid_interval_is_refused(family, changes, options, message):
    with pytest.raises(ValueError, match=message):
        infer.effects(
            "y ~ .", study(family).assign(**changes), **{"of": "treat", "family": family, **options}
        )


def test_spanning_is_found_among_more_columns_than_rows():
    X, y = arrays(study(n=60, p=100))
    X[:, 0] = X[:, 5] + X[:, 6]
    with pytest.raises(ValueError, match="span 'x0'"):
        infer.effects(X, y, of=0)


def test_bad_values_and_sizes_are_named(monkeypatch):
    X, y = arrays(study())
    with pytest.raises(ValueError, match="'x4' holds a missing"):
        infer.effects(np.where(np.arange(13) == 4, np.nan, X), y, of=0)
    with pytest.raises(TypeError, match="did you mean 'cluster'"):
        infer.effects(X, y, of=0, clusters=SITE)
    with pytest.raises(ValueError, match="level must be below 1"):
        infer.effects(X, y, of=0).summary(95)
    monkeypatch.setattr(_refit, "available_memory", lambda: 1000)
    with pytest.raises(MemoryError, match="on 400 rows needs"):
        infer.effects(X, y, of=0)
