"""The families' deviances, derivatives and measures, against their definitions."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from api_support import assert_close

from hglm import cv, families
from hglm.families import _ranking
from hglm.families.links import LINKS

STEP = 1e-5


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
def test_links(link):
    eta = np.linspace(0.2, 1.5, 7)
    assert_close(link.link(link.inverse(eta)), eta, 1e-10)
    assert_close(link.derivative(eta), (link.inverse(eta + STEP) - link.inverse(eta - STEP)) / (2 * STEP))


def every_link(kind, *parameters):
    return [kind(*parameters, link=link) for link in kind._named_links]


@pytest.mark.parametrize(
    ("family", "y"),
    [(family, [0.1, 2, 9]) for family in every_link(families.Gamma) + every_link(families.Tweedie, 3)]
    + [(family, [0, 2, 9]) for power in (1.01, 1.3, 1.8) for family in every_link(families.Tweedie, power)]
    + [(f, [0, 2, 9]) for f in every_link(families.NegativeBinomial, 2.5) + every_link(families.Poisson)]
    + [(family, [0, 0.3, 1]) for family in every_link(families.Binomial)]
    + [(family, [-1, 0, 9]) for family in every_link(families.Gaussian)],
    ids=repr,
)
def test_terms_are_the_derivatives_of_the_deviance(family, y):
    y = np.repeat(y, 5).astype(float)
    eta = family._link.link(np.tile([0.1, 0.3, 0.45, 0.7, 0.9], 3) * y.max())
    convex_terms = family._convex_terms(y)
    terms = convex_terms or family._general_terms(y)
    (value, residual, curvature), above, below = terms(eta), terms(eta + STEP), terms(eta - STEP)
    assert_close(value, family.deviance(y, family.mean(eta)) / 2, 1e-10)
    assert_close(residual, (below[0] - above[0]) / (2 * STEP))
    second = (below[1] - above[1]) / (2 * STEP)
    assert_close(curvature, second if convex_terms else np.maximum(second, 0), 1e-4)
    assert curvature.min() >= 0


def exact_deviance(family, y, mu):
    """The textbook forms, in 60 digits."""
    with localcontext(prec=60):
        y, mu = Decimal(y), Decimal(mu)
        counts = y * (y / mu).ln() if y else 0
        if isinstance(family, families.Binomial):
            return 2 * float(counts + (1 - y) * ((1 - y) / (1 - mu)).ln())
        if isinstance(family, families.Poisson):
            return 2 * float(counts - y + mu)
        if isinstance(family, families.NegativeBinomial):
            theta = Decimal(family.theta)
            return 2 * float(counts - (y + theta) * ((y + theta) / (mu + theta)).ln())
        low, high = 1 - Decimal(family.power), 2 - Decimal(family.power)
        return 2 * float(y**high / (low * high) - y * mu**low / low + mu**high / high)


@pytest.mark.parametrize(
    "family",
    [families.Poisson(), families.Poisson("identity"), families.Binomial("probit"), families.Binomial("log")]
    + [families.NegativeBinomial(theta) for theta in (0.01, 2, 1e12)]
    + [families.Tweedie(power) for power in (1 + 1e-10, 1.5, 2 - 1e-10, 2 + 1e-10, 3)],
    ids=repr,
)
def test_deviances_do_not_cancel(family):
    scale = 0.3 if family.classifies else 1e11
    mu = np.full(4, scale)
    y = mu * [1.0001, 0.5, 1e-9, 1e-20 if getattr(family, "power", 1) > 2 else 0]
    expected = [exact_deviance(family, *pair) for pair in zip(y, mu, strict=True)]
    eta = family._link.link(mu)
    np.testing.assert_allclose(family.deviance(y, mu), expected, rtol=1e-9)
    for row, value in enumerate(expected[: 2 if family.classifies else 4]):
        held_out = family.row_errors("deviance", y[row].reshape(1, 1), eta[row].reshape(1, 1, 1))
        assert held_out.item() == pytest.approx(value, rel=1e-9, abs=0)
    if terms := family._convex_terms(y):
        np.testing.assert_allclose(2 * terms(eta)[0], expected, rtol=1e-9)


@pytest.mark.parametrize("link", ["identity", "sqrt"])
def test_a_held_out_mean_below_0_is_right_only_for_a_0(link):
    y, eta = np.array([[0.0], [1.0]]), np.full((2, 1, 1), -0.5)
    for family in (families.Poisson(link), families.NegativeBinomial(2, link), families.Tweedie(1.5, link)):
        assert family.row_errors("deviance", y, eta).ravel().tolist() == [0, np.inf]


@pytest.mark.parametrize("family", [*every_link(families.Binomial)[:3], "multinomial"], ids=str)
@pytest.mark.parametrize("rare_first", [False, True])
def test_very_rare_events_do_not_flatten_the_cv_curve(family, rare_first):
    generator = np.random.default_rng(1)
    X = generator.normal(size=(150, 3))
    events = generator.binomial(4_000_000, np.exp(-14 + X[:, 0] / 2))
    counts = np.c_[4_000_000 - events, events][:, :: -1 if rare_first else 1]
    best = cv.hglm(X, counts, family=family, nfolds=3, nlambda=10)
    assert best.cvm.min() < best.cvm[0] / 1.5
    # No probability is near the floor, so the measure is the plain deviance.
    s = best.lambdas[-1]
    plain = best.fit.deviance()[-1] / counts.sum()
    assert best.fit.assess(X, counts, s=s)["deviance"] == pytest.approx(plain, rel=1e-5)


def test_ordinary_data_keeps_glmnets_floor_and_rare_data_lowers_it_in_every_fold():
    family, eta, y = families.Binomial(), np.full((2, 1, 1), -40.0), np.array([[0.0], [1.0]])
    assert_close(family.row_errors("deviance", y, eta).ravel(), -2 * np.log([1 - 1e-5, 1e-5]), 1e-12)
    weights = np.array([1 - 1e-7, 1e-7])
    assert family.score("deviance", y, eta, weights) == pytest.approx(-2 * weights @ np.log([1 - 1e-9, 1e-9]))
    without_events = family.for_scoring(y, weights).row_errors("deviance", y[:1], eta[:1])
    assert without_events.item() == pytest.approx(2e-9, rel=1e-5)


@pytest.mark.parametrize("link", ["probit", "cloglog"])
def test_separated_classes_keep_finite_terms(link):
    with np.errstate(over="ignore"):
        terms = families.Binomial(link)._convex_terms(np.array([0.0, 1.0]))(np.array([-900.0, 900.0]))
    np.testing.assert_allclose(terms, 0, atol=1e-200)


def share_of_pairs_won(scores, pair_weights):
    won = (1 + np.sign(scores[:, None] - scores[None, :])) / 2
    return np.einsum("ij,ijm->m", pair_weights, won) / pair_weights.sum()


def test_auc_with_ties_weights_and_proportions():
    generator = np.random.default_rng(0)
    scores = generator.integers(8, size=(60, 4)).astype(float)
    events, others = generator.random((2, 60)) * (generator.random((2, 60)) < 0.7)
    expected = share_of_pairs_won(scores, np.outer(events, others))
    assert_close(_ranking.area_under_curve(scores, events, others), expected, 1e-12)


@pytest.mark.parametrize("late_entry", [False, True])
def test_concordance_with_ties_and_weights(late_entry, monkeypatch):
    monkeypatch.setattr(_ranking, "_SCORES_AT_ONCE", 130)
    generator = np.random.default_rng(1)
    scores = generator.integers(20, size=(60, 5)) * np.array([0.0, 1, 1, 1, 1])
    stop, is_event, weights = generator.integers(1, 12, 60), generator.random(60) < 0.6, generator.random(60)
    start = generator.integers(stop) if late_entry else np.full(60, -np.inf)
    outlasts = (stop > stop[:, None]) | ((stop == stop[:, None]) & ~is_event)
    pair_weights = np.outer(weights * is_event, weights) * outlasts * (start < stop[:, None])
    expected = share_of_pairs_won(scores, pair_weights)
    assert_close(_ranking.concordance(scores, start, stop, is_event, weights), expected, 1e-12)


@pytest.mark.parametrize("family", [families.Gamma, families.Tweedie, families.Poisson, families.Binomial])
def test_no_link_means_the_default_one(family):
    assert family(link=None).link == family().link
