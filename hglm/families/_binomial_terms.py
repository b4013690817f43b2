"""The binomial loss and its derivatives, under the named links other than the logit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import log_ndtr

from hglm.families.glm import LEAST_CURVATURE, RowTerms

if TYPE_CHECKING:
    from hglm._typing import Floats

# An outcome's terms are minus its log-probability, minus the derivative of that, and the curvature.


def _probit_event(eta: Floats) -> tuple[Floats, Floats, Floats]:
    log_probability = log_ndtr(eta)
    mills = np.exp(-(eta**2 + np.log(2 * np.pi)) / 2 - log_probability)
    return -log_probability, mills, np.maximum(mills * (mills + eta), 0)


def _cauchit_event(eta: Floats) -> tuple[Floats, Floats, Floats]:
    angle, density = np.arctan2(1, -eta), 1 / (1 + eta**2)
    residual = density / angle
    return np.log1p(np.arctan2(1, eta) / angle), residual, residual * (residual + 2 * eta * density)


def _mirrored(of_event: RowTerms) -> tuple[RowTerms, RowTerms]:
    """Return the terms of both outcomes, under a symmetric link."""

    def of_other(eta: Floats) -> tuple[Floats, Floats, Floats]:
        loss, residual, curvature = of_event(-eta)
        return loss, -residual, curvature

    return of_event, of_other


def _cloglog_event(eta: Floats) -> tuple[Floats, Floats, Floats]:
    bounded = np.clip(eta, -700, 700)  # so that the rate is neither 0 nor infinite
    rate = np.exp(bounded)
    odds_against = 1 / np.expm1(rate)
    loss, residual = np.maximum(bounded - eta, 0) + np.log1p(odds_against), rate * odds_against
    return loss, residual, np.maximum(residual * (rate + residual - 1), 0)


def _cloglog_other(eta: Floats) -> tuple[Floats, Floats, Floats]:
    rate = np.exp(eta)
    return rate, -rate, rate


def _log_event(eta: Floats) -> tuple[Floats, Floats, Floats]:
    return np.where(eta < 0, -eta, np.inf), np.ones_like(eta), np.zeros_like(eta)


def _log_other(eta: Floats) -> tuple[Floats, Floats, Floats]:
    odds = 1 / np.expm1(-eta)
    return np.where(eta < 0, np.log1p(odds), np.inf), -odds, odds * (1 + odds)


_OUTCOMES: dict[str, tuple[RowTerms, RowTerms]] = {
    "probit": _mirrored(_probit_event),
    "cloglog": (_cloglog_event, _cloglog_other),
    "cauchit": _mirrored(_cauchit_event),
    "log": (_log_event, _log_other),
}


def outcome_terms(y: Floats, link: str) -> RowTerms:
    """Return the rows' terms. A row pays only for the outcomes that it holds."""
    of_event, of_other = _OUTCOMES[link]
    events, others = np.flatnonzero(y == 1), np.flatnonzero(y == 0)
    mixed = np.flatnonzero((y > 0) & (y < 1))
    share = y[mixed]
    outcomes = ((of_event, share, np.log(share)), (of_other, 1 - share, np.log1p(-share)))

    def of_mixed(eta: Floats) -> tuple[Floats, Floats, Floats]:
        half_deviance, residual, curvature = np.zeros((3, eta.size))
        for of_outcome, observed, log_observed in outcomes:
            loss, its_residual, its_curvature = of_outcome(eta)
            # The outcomes' expm1 terms sum to 0. With them, neither outcome's part is large or negative.
            log_ratio = loss + log_observed
            half_deviance += observed * (log_ratio + np.expm1(-log_ratio))
            residual += observed * its_residual
            curvature += observed * its_curvature
        return half_deviance, residual, curvature

    kinds = [kind for kind in ((events, of_event), (others, of_other), (mixed, of_mixed)) if kind[0].size]

    def terms(eta: Floats) -> tuple[Floats, Floats, Floats]:
        half_deviance, residual, curvature = np.empty((3, eta.size))
        for rows, of_kind in kinds:
            half_deviance[rows], residual[rows], curvature[rows] = of_kind(eta[rows])
        if link == "cauchit":  # the one that is not convex
            np.maximum(curvature, LEAST_CURVATURE * residual**2, out=curvature)
        return half_deviance, residual, curvature

    return terms
