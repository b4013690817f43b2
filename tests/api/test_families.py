"""The families' derivatives, and the rank measures against their definitions."""

import numpy as np
import pytest
from api_support import assert_close

from hglm import families
from hglm.families import _ranking
from hglm.families.links import LINKS

STEP = 1e-5


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
def test_links(link):
    eta = np.linspace(0.2, 1.5, 7)
    assert_close(link.link(link.inverse(eta)), eta, 1e-10)
    assert_close(link.derivative(eta), (link.inverse(eta + STEP) - link.inverse(eta - STEP)) / (2 * STEP))


@pytest.mark.parametrize(
    ("family", "y"),
    [
        (families.Gamma(), [0.1, 2, 9]),
        (families.Tweedie(1.3), [0, 2, 9]),
        (families.NegativeBinomial(2.5), [0, 2, 9]),
        (families.Binomial("probit"), [0, 0.3, 1]),
        (families.Binomial("cloglog"), [0, 0.3, 1]),
    ],
    ids=repr,
)
def test_exact_terms_are_the_derivatives_of_the_deviance(family, y):
    y, eta = np.repeat(y, 5).astype(float), np.tile(np.linspace(-3, 2, 5), 3)
    terms = family._convex_terms(y)
    (value, residual, curvature), above, below = terms(eta), terms(eta + STEP), terms(eta - STEP)
    assert_close(value, family.deviance(y, family.mean(eta)) / 2, 1e-10)
    assert_close(residual, (below[0] - above[0]) / (2 * STEP))
    assert_close(curvature, (below[1] - above[1]) / (2 * STEP))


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
