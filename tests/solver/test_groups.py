"""The group lasso and group elastic net, against their definition."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from penalty_truth import GroupTruth
from solver_truth import FAMILIES, Truth, assert_ran, assert_same_path, coefficients, respond, simulate
from storages import BLOCKS, stored, table, with_response

from hglm import cv, hglm
from hglm._core import tuning
from hglm._path.routes import forced

pytestmark = pytest.mark.filterwarnings("error")

SHORT = {"nlambda": 8, "lambda_min_ratio": 0.1}
SEEDED = {"deadline": None, "derandomize": True, "phases": [Phase.generate]}


def assert_optimal(fit, X, y, **options):
    truth = GroupTruth(X, y, **options)
    assert fit.df[-1] > 0 and fit.gap.max() <= 1e-9
    assert truth.kkt(fit).max() < 1e-4
    assert np.abs(truth.gap(fit)).max() < 1e-7


def solved(X, y, **options):
    fit = hglm(X, y, tol=1e-9, **SHORT, **options)
    assert_optimal(fit, X, y, **options)
    return fit


def variants(family, n, labels):
    rng = np.random.default_rng(1)
    shape = (n, 3) if family in ("multinomial", "mgaussian") else n
    return {
        "weights and offset": {"weights": rng.integers(0, 4, n), "offset": rng.normal(0, 0.3, shape)},
        "elastic net": {"alpha": 0.4, "penalty_factor": 1.0 + labels % 3},
        "ridge": {"alpha": 0},
        "unstandardised": {"standardize": False, "alpha": 0.8},
        "no intercept": {} if family == "cox" else {"intercept": False},
        "unpenalised": {"penalty_factor": labels > 0},
    }


@pytest.mark.parametrize("family", [*FAMILIES, "grouped multinomial"])
@pytest.mark.parametrize("variant", variants("gaussian", 1, np.zeros(1)))
@pytest.mark.parametrize("shape", [(120, 18), (70, 600)])
def test_kkt_conditions_and_gap(family, variant, shape):
    extra = {"type_multinomial": "grouped"} if " " in family else {}
    family, (n, p), rng = family.split()[-1], shape, np.random.default_rng(0)
    X, y = simulate(family, n, p)
    X = X * rng.uniform(0.5, 2, p) + rng.normal(0, 0.3, p)
    labels = rng.permutation(np.arange(p) // (3 if p < n else 10))
    labels[labels == 1] = 2  # of unequal sizes, and scattered
    options = {"family": family, "penalty_groups": labels, **extra, **variants(family, n, labels)[variant]}
    fit = solved(X, y, **options)
    if p > n and variant != "ridge":
        assert_ran(fit, "candidates")


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("alpha", [1, 0.5])
def test_the_reported_gap_and_the_first_lambda(family, alpha):
    X, y = simulate(family, 100, 40, rho=0.7)
    options = {"family": family, "alpha": alpha, "penalty_groups": np.arange(40) % 8}
    fit, truth = hglm(X, y, tol=1e-3, **SHORT, **options), GroupTruth(X, y, **options)
    np.testing.assert_allclose(fit.gap, truth.gap(fit), rtol=0.05, atol=2e-6)
    lam, _, eta = next(truth.steps(fit))
    strengths = truth.strengths(X.T @ truth.loss.residual(eta))
    assert (strengths / truth.weights_at(lam)[0]).max() == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_first_step_is_the_null_model(family):
    options = {"family": family, "penalty_groups": np.arange(20) // 5, "nlambda": 2, "lambda_min_ratio": 0.9}
    for seed in range(6):
        assert hglm(*simulate(family, 200, 20, seed=seed), **options).df[0] == 0


@pytest.mark.parametrize("storage", BLOCKS)
@pytest.mark.parametrize("family", ["gaussian", "binomial", "multinomial", "cox"])
def test_every_storage(storage, family):
    frame, X, terms, y = table(family)
    options = {"family": family, "alpha": 0.9, "weights": 1.0 + np.arange(len(X)) % 3}
    with stored(storage, frame, X, y, family) as given, forced(gram=False):
        groups = "terms" if storage == "frame" else terms
        fit = hglm(*given, penalty_groups=groups, tol=1e-9, nlambda=3, lambda_min_ratio=0.1, **options)
    assert_ran(fit, BLOCKS[storage])
    assert_optimal(fit, X, y, penalty_groups=terms, **options)


@pytest.mark.parametrize("method", ["stored Newton-CG", "sparse Newton-CG", "implicit Newton-CG"])
def test_every_method(method):
    X, y = simulate("poisson", 300, 60, density=0.1)
    with forced(method=method):
        assert_ran(solved(sp.csc_array(X), y, family="poisson", penalty_groups=np.arange(60) // 4), method)


@pytest.mark.parametrize("family", ["gaussian", "mgaussian"])
@pytest.mark.parametrize("options", [{}, {"intercept": False}, {"standardize": False, "alpha": 0.5}], ids=str)
def test_the_gram_route(family, options):
    X, y = simulate(family, 600, 20)
    options = {
        "family": family,
        "weights": np.arange(600) % 3,
        "penalty_groups": np.arange(20) % 6,
        **options,
    }
    assert_ran(solved(X + 1, y, **options), "Gram matrix")


@pytest.mark.parametrize("family, n", [("gaussian", 400), ("binomial", 400), ("gaussian", 100)])
def test_a_group_of_300_correlated_columns(family, n):
    X, y = simulate(family, n, 320, rho=0.95)
    options = {"family": family, "penalty_groups": np.maximum(np.arange(320), 299)}
    fit = hglm(X, y, tol=1e-9, nlambda=6, lambda_min_ratio=0.01, **options)
    assert_optimal(fit, X, y, **options)
    assert fit.df[-1] >= 300


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("gram", [False, True])
def test_a_rank_deficient_group_gets_its_least_norm_coefficients(family, gram):
    X, y = simulate(family, 150, 6)
    X = np.column_stack([X, 100 * X[:, 0], X[:, 1] - 3 * X[:, 2] + 5])
    labels = np.array([0, 0, 0, 1, 1, 2, 0, 0])
    with forced(gram=gram):
        fit = solved(X, y, family=family, penalty_groups=labels)
    own = X[:, labels == 0]
    Z, b = (own - own.mean(axis=0)) / own.std(axis=0), fit.beta.toarray()[labels == 0, -1] * own.std(axis=0)
    assert b.all()
    np.testing.assert_allclose(b, np.linalg.lstsq(Z, Z @ b, rcond=1e-9)[0], atol=1e-9)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("contrasts", ["treatment", "full"])
def test_a_factor_of_many_levels_stays_coded(family, contrasts):
    frame, _, _, y = table(family, 2000, (3, 2 * tuning.LARGE_GROUP), 1)
    w = np.where(frame.f1 == 7, 0, 1.0 + np.arange(2000) % 3)
    with forced(gram=False):
        fit = hglm(
            *with_response(frame, y, family),
            family=family,
            weights=w,
            contrasts=contrasts,
            penalty_groups="terms",
            tol=1e-9,
            nlambda=6,
            lambda_min_ratio=0.01,
        )
    assert_ran(fit, "coded")
    X = pd.get_dummies(frame, drop_first=contrasts == "treatment", dtype=float)
    terms = np.array([name[:2] for name in X])
    assert fit.df[-1] == X.shape[1] - 1
    assert_optimal(fit, X.to_numpy(), y, family=family, weights=w, penalty_groups=terms)
    if contrasts == "full":  # of least norm: orthogonal to the constant, in standardised units
        share = (w @ X.to_numpy() / w.sum())[terms == "f1"]
        assert abs(share * (1 - share) @ fit.beta.toarray()[terms == "f1", -1]) < 1e-9


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("absent", [0, 3])
@pytest.mark.parametrize("storage, levels", [("dense", 6), ("frame", 70)])
def test_a_level_that_a_fold_lacks(family, absent, storage, levels):
    frame, X, terms, y = table(family, 700, (levels,), 2)
    folds = np.where(frame.f0 == absent, 0, np.arange(700) % 3)
    options = {"family": family, "penalty_groups": terms, "tol": 1e-10, "lambdas": [0.1, 0.03, 0.005]}
    with stored(storage, frame, X, y, family) as given:
        found = cv.hglm(*given, foldid=folds, keep=True, **options)
    for fold in range(3):
        held = folds == fold
        alone = hglm(X[~held], y[~held], **options)
        np.testing.assert_allclose(found.fit_preval[held], alone.predict(X[held]), atol=1e-4)


@settings(max_examples=25, **SEEDED)
@given(st.sampled_from(FAMILIES), st.integers(0, 1000), st.sampled_from([1, 0.5]), st.booleans())
def test_groups_of_one_are_the_plain_penalty(family, seed, alpha, standardize):
    X, y = simulate(family, 60, 9, seed=seed)
    options = {"family": family, "alpha": alpha, "standardize": standardize, "tol": 1e-11, **SHORT}
    plain = hglm(X, y, **options)
    assert_same_path(hglm(X, y, penalty_groups=np.arange(9)[::-1], **options), plain)
    if standardize:  # a constant adds nothing to its group, but takes the fit through the code for groups
        padded = hglm(np.column_stack([X, np.ones(60)]), y, penalty_groups=[*range(9), 0], **options)
        np.testing.assert_allclose(coefficients(padded)[0][:, :9], coefficients(plain)[0], atol=1e-4)


@settings(max_examples=14, **SEEDED)
@given(st.sampled_from(FAMILIES), st.integers(0, 1000), st.sampled_from([1, 0.5]), st.sampled_from([5, 70]))
def test_a_factors_coding_does_not_change_the_fit(family, seed, alpha, levels):
    frame, _, _, y = table(family, 350, (levels,), 2, seed)
    options = {"family": family, "alpha": alpha, "penalty_groups": "terms", "tol": 1e-11, **SHORT}
    reordered = frame.assign(f0=frame.f0.cat.reorder_categories(np.roll(np.arange(levels), 2)))
    fits = [
        hglm(*with_response(frame, y, family), **options),
        hglm(*with_response(reordered, y, family), **options),
        hglm(*with_response(frame, y, family), contrasts="full", **options),
        hglm(*with_response(frame, y, family, "x0 + x1 + C(f0, contr.sum)"), **options),
    ]
    for fit in fits[1:]:
        np.testing.assert_allclose(fit.lambdas, fits[0].lambdas, rtol=1e-7)
        eta, expected = (np.asarray(each.predict(frame)) for each in (fit, fits[0]))
        if family in ("cox", "multinomial"):  # whose likelihoods ignore a shift
            axis = int(family == "multinomial")
            eta, expected = (e - e.mean(axis=axis, keepdims=True) for e in (eta, expected))
        np.testing.assert_allclose(eta, expected, atol=1e-3)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
@pytest.mark.parametrize("storage", ["dense", "frame"])
def test_relaxed_and_exact(family, storage):
    frame, X, terms, y = table(family, 400)
    options = {"family": family, "penalty_groups": terms, "tol": 1e-10}
    with stored(storage, frame, X, y, family) as given:
        fit = hglm(*given, relax=True, **SHORT, **options)
        between = np.sqrt(fit.lambdas[4] * fit.lambdas[5])
        exact = fit.coef(between, exact=True)
    alone = hglm(X, y, lambdas=between, **options)
    assert GroupTruth(X, y, **options).kkt(alone).max() < 1e-5
    np.testing.assert_allclose(exact, alone.coef(between), atol=1e-4)
    Truth(X, y, family).assert_refits(fit)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("levels, n", [(8, 300), (300, 1500)])
def test_fused_is_the_lasso_on_steps(family, levels, n):
    level = np.random.default_rng(0).permutation(n) % levels
    X = 1.0 * (level[:, None] >= np.arange(1, levels))
    y = respond(family, X[:, [levels // 4, levels // 2, -levels // 4]])
    options = {"family": family, "weights": 1.0 + np.arange(n) % 2}
    data = with_response(pd.DataFrame({"level": level}), y, family, "fused(level)")
    fit, truth = hglm(*data, tol=1e-9, relax=True, **SHORT, **options), Truth(X, y, **options)
    assert 0 < fit.df[-1] < 20
    assert truth.kkt(fit).max() < 1e-5 and truth.gap(fit).max() < 2e-9
    truth.assert_refits(fit)
    between = 0.9 * fit.lambdas[-2]
    expected = hglm(X, y, lambdas=between, tol=1e-11, **options).coef(between)
    np.testing.assert_allclose(fit.coef(between, exact=True), expected, atol=1e-4)
