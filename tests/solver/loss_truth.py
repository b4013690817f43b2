"""Each family's loss, gradient and conjugate, straight from their definitions. Eta is (n, K)."""

import numpy as np
from scipy.special import expit, logsumexp, softmax, xlogy

# The cumulant, its derivative and its conjugate.
SQUARES = (lambda e: e**2 / 2, np.array, lambda m: m**2 / 2)
CANONICAL = {
    "gaussian": SQUARES,
    "mgaussian": SQUARES,
    "binomial": (lambda e: np.logaddexp(0, e), expit, lambda m: xlogy(m, m) + xlogy(1 - m, 1 - m)),
    "poisson": (np.exp, np.exp, lambda m: xlogy(m, m) - m),
    "multinomial": (
        lambda e: logsumexp(e, axis=1, keepdims=True) / e.shape[1],
        lambda e: softmax(e, axis=1),
        lambda m: xlogy(m, m),
    ),
}


class TrueLoss:
    """Half the weighted deviance."""

    def __init__(self, family, y, w):
        self.y = np.eye(y.max() + 1)[y] if family == "multinomial" else y.reshape(len(y), -1)
        self.family, self.w, self.responses = family, w, self.y.shape[1]

    def value(self, eta):
        cumulant, _, conjugate = CANONICAL[self.family]
        return np.sum(self.w @ (cumulant(eta) - self.y * eta + conjugate(self.y)))

    def residual(self, eta):
        """Minus the gradient."""
        return self.w[:, None] * (self.y - CANONICAL[self.family][1](eta))

    def curvature(self, eta):
        mean = CANONICAL[self.family][1](eta[:, 0])
        return self.w * {"gaussian": 1, "binomial": mean * (1 - mean), "poisson": mean}[self.family]

    def hessian(self, eta):
        return np.diag(self.curvature(eta))

    def dual(self, eta, shrink):
        """Minus the conjugate, at minus the shrunk residual."""
        _, mean, conjugate = CANONICAL[self.family]
        return np.sum(self.w @ (conjugate(self.y) - conjugate((1 - shrink) * self.y + shrink * mean(eta))))

    def with_best_intercept(self, eta):
        shifts = 1e-6 * np.eye(self.responses)
        for _ in range(30):
            total = self.residual(eta).sum(axis=0)
            if np.abs(total).max() < 1e-13:
                break
            slopes = np.array([total - self.residual(eta + shift).sum(axis=0) for shift in shifts]) / 1e-6
            eta = eta + np.linalg.lstsq(slopes, total, rcond=1e-6)[0]
        return eta


class WithoutConjugate(TrueLoss):
    def dual(self, eta, shrink):
        """A lower bound: the chord from the residual, where Fenchel's inequality is tight, to 0."""
        return shrink * (self.value(eta) + np.sum(self.residual(eta) * eta))


class TrueGamma(WithoutConjugate):
    def value(self, eta):
        return np.sum(self.w @ (self.y * np.exp(-eta) + eta - np.log(self.y) - 1))

    def residual(self, eta):
        return self.w[:, None] * (self.y * np.exp(-eta) - 1)


class TrueCox(WithoutConjugate):
    """The partial likelihood has a term for each event, in which a row has a share of its risk at stake."""

    def __init__(self, y, w, strata=None, ties="breslow"):
        self.w, self.responses, self.events = w, 1, w * y[:, -1]
        start, stop = y[:, 0] if y.shape[1] == 3 else np.full(len(y), -np.inf), y[:, -2]
        strata, own = np.zeros(len(y)) if strata is None else strata, np.flatnonzero(self.events)
        same = strata[own, None] == strata
        tied = same & (stop[own, None] == stop) & (self.events > 0)
        self.at_stake = 1.0 * (same & (start < stop[own, None]) & (stop[own, None] <= stop))
        if ties == "efron":
            self.at_stake -= tied * (np.tril(tied[:, own], -1).sum(axis=1) / tied.sum(axis=1))[:, None]
        self.term_weights = tied @ w / tied.sum(axis=1)
        self.saturated = self.term_weights @ np.log((self.at_stake * tied) @ w)

    def _shares(self, eta):
        risks = self.at_stake * (self.w * np.exp(eta[:, 0] - eta.max()))
        return risks / np.maximum(risks.sum(axis=1, keepdims=True), 1e-300)

    def value(self, eta):
        totals = self.at_stake @ (self.w * np.exp(eta[:, 0]))
        return self.term_weights @ np.log(totals) - self.events @ eta[:, 0] - self.saturated

    def curvature(self, eta):
        """The weighted risk times the cumulative hazard, which bounds the Hessian's diagonal."""
        return self.term_weights @ self._shares(eta)

    def residual(self, eta):
        return (self.events - self.curvature(eta))[:, None]

    def hessian(self, eta):
        shares = self._shares(eta)
        return np.diag(self.curvature(eta)) - shares.T @ (self.term_weights[:, None] * shares)


def true_loss(family, y, w, strata=None, ties="breslow"):
    if family == "cox":
        return TrueCox(y, w, strata, ties)
    return (TrueGamma if family == "gamma" else TrueLoss)(family, y, w)
