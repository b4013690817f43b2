"""Simulated problems, and their optimality conditions worked out in NumPy from the coefficients alone."""

import numpy as np
import scipy.sparse as sp
from scipy.special import expit, softmax, xlogy

GLMS = ["gaussian", "binomial", "poisson"]
FAMILIES = [*GLMS, "multinomial", "mgaussian", "cox", "gamma"]


def simulate(family, n, p, rho=0.3, seed=0, density=None):
    rng = np.random.default_rng(seed)
    X = np.sqrt(1 - rho) * rng.standard_normal((n, p)) + np.sqrt(rho) * rng.standard_normal((n, 1))
    if density:
        X *= rng.random((n, p)) < density
    used = p if density else min(p, 20)
    signals = X[:, :used] @ rng.standard_normal((used, 3))
    signals = (signals - signals.mean(axis=0)) / signals.std(axis=0)
    signal = signals[:, 0]
    y = {
        "gaussian": lambda: 3 + 2 * signal + rng.standard_normal(n),
        "binomial": lambda: (rng.random(n) < expit(1.5 * signal)).astype(float),
        "poisson": lambda: rng.poisson(np.exp(0.5 + 0.7 * signal)).astype(float),
        "gamma": lambda: rng.gamma(3, np.exp(0.5 * signal) / 3),
        "multinomial": lambda: np.argmax(signals + rng.gumbel(size=(n, 3)), axis=1),
        "mgaussian": lambda: signals + rng.standard_normal((n, 3)),
        "cox": lambda: np.column_stack([np.ceil(20 * rng.exponential(np.exp(-signal))), rng.random(n) < 0.8]),
    }[family]()
    return np.asfortranarray(X), y


def coefficients(fit):
    """Return beta as (steps, p, K), and the intercepts as (steps, K)."""
    blocks = list(fit.beta.values()) if isinstance(fit.beta, dict) else [fit.beta]
    beta = np.stack([block.toarray().T for block in blocks], axis=2)
    return beta, np.zeros((len(beta), 1)) if fit.a0 is None else np.asarray(fit.a0).reshape(len(blocks), -1).T


def residual(family, y, eta, w):
    """Minus the derivative of the loss in eta, which is (n, K)."""
    if family == "cox":
        at_risk = y[:, 0][None, :] >= y[:, 0][:, None]
        shares = at_risk * (w * np.exp(eta[:, 0] - eta.max()))
        events = w * y[:, 1]
        return (events - events @ (shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)))[:, None]
    y = np.eye(eta.shape[1])[y] if family == "multinomial" else y.reshape(len(y), -1)
    if family == "gamma":
        return w[:, None] * (y * np.exp(-eta) - 1)
    mean = {"binomial": expit, "poisson": np.exp, "multinomial": lambda e: softmax(e, axis=1)}.get(
        family, np.array
    )
    return w[:, None] * (y - mean(eta))


class Truth:
    """The problem of the manual, for hglm's own options."""

    def __init__(self, X, y, family="gaussian", **options):
        self.X, self.y, self.family = X.toarray() if sp.issparse(X) else np.asarray(X, dtype=float), y, family
        n, p = X.shape
        self.w = options.get("weights", np.ones(n)) / np.sum(options.get("weights", np.ones(n)))
        self.offset = np.reshape(options.get("offset", np.zeros(n)), (n, -1))
        self.alpha = options.get("alpha", 1)
        self.intercept = options.get("intercept", True) and family != "cox"
        self.grouped = family == "mgaussian" or options.get("type_multinomial") == "grouped"
        self.sd = np.sqrt(self.w @ (self.X - self.w @ self.X) ** 2)
        self.usable = np.ptp(self.X[self.w > 0], axis=0) > 0
        self.unit = np.where(self.usable, self.sd, 1) if options.get("standardize", True) else np.ones(p)
        factor = np.array(options.get("penalty_factor", np.ones(p)), dtype=float)
        factor[options.get("exclude", [])] = 1
        self.usable[options.get("exclude", [])] = False
        self.factor = factor * p / factor.sum()
        self.lower = np.broadcast_to(options.get("lower_limits", -np.inf), p)[:, None] * self.unit[:, None]
        self.upper = np.broadcast_to(options.get("upper_limits", np.inf), p)[:, None] * self.unit[:, None]
        self.s = 1.0
        if family == "gaussian":
            target = y - self.offset[:, 0]
            self.s = np.sqrt(self.w @ (target - self.intercept * (self.w @ target)) ** 2)

    def weights_at(self, lam):
        return (lam * self.alpha * self.factor)[:, None], (lam * (1 - self.alpha) / self.s * self.factor)[
            :, None
        ]

    def kkt(self, fit):
        """The largest KKT residual of each step, in units of the standardised columns' slopes."""
        worst = []
        for lam, beta, a0 in zip(fit.lambdas, *coefficients(fit), strict=True):
            r = residual(self.family, self.y, self.X @ beta + a0 + self.offset, self.w)
            centred = self.X - self.intercept * (self.w @ self.X)
            b, slope, (l1, l2) = (
                beta * self.unit[:, None],
                centred.T @ r / self.unit[:, None],
                self.weights_at(lam),
            )
            assert not b[~self.usable].any()
            assert (self.lower <= b).all() and (b <= self.upper).all()
            size = np.linalg.norm(b, axis=1, keepdims=True) if self.grouped else np.abs(b)
            push = slope - l2 * b - l1 * b / np.where(size > 0, size, 1)
            push[(push > 0) & np.isclose(b, self.upper, rtol=1e-12, atol=0)] = 0
            push[(push < 0) & np.isclose(b, self.lower, rtol=1e-12, atol=0)] = 0
            push = np.linalg.norm(push, axis=1, keepdims=True) if self.grouped else np.abs(push)
            excess = (push - l1 * (size == 0))[self.usable] * (self.unit / np.maximum(self.sd, 1e-300))[
                self.usable, None
            ]
            worst.append(max(excess.max(), self.intercept * np.abs(r.sum(axis=0)).max()))
        return np.array(worst)

    def _functions(self):
        """The cumulant, its conjugate and the mean, for the three canonical families."""
        return {
            "gaussian": (lambda e: e**2 / 2, lambda m: m**2 / 2, np.array),
            "binomial": (lambda e: np.logaddexp(0, e), lambda m: xlogy(m, m) + xlogy(1 - m, 1 - m), expit),
            "poisson": (np.exp, lambda m: xlogy(m, m) - m, np.exp),
        }[self.family]

    def objective(self, fit):
        """As a fraction of the null model's."""
        cumulant, conjugate, _ = self._functions()
        values = []
        for lam, beta, a0 in zip(fit.lambdas, *coefficients(fit), strict=True):
            eta, b, (l1, l2) = (
                (self.X @ beta + a0 + self.offset)[:, 0],
                beta * self.unit[:, None],
                self.weights_at(lam),
            )
            loss = self.w @ (cumulant(eta) - self.y * eta + conjugate(self.y))
            values.append(loss + np.sum(l1 * np.abs(b) + l2 * b**2 / 2))
        return np.array(values) / self.null_loss()

    def _with_best_intercept(self, eta):
        mean = self._functions()[2]
        for _ in range(30 * self.intercept):
            mu = mean(eta)
            variance = {"gaussian": np.ones_like(mu), "binomial": mu * (1 - mu), "poisson": mu}[self.family]
            eta = eta + self.w @ (self.y - mu) / (self.w @ variance)
        return eta

    def null_loss(self):
        cumulant, conjugate, _ = self._functions()
        eta = self._with_best_intercept(self.offset[:, 0])
        return self.w @ (cumulant(eta) - self.y * eta + conjugate(self.y))

    def gap(self, fit):
        """The rescaled-residual bound, for a problem without limits or unpenalised columns."""
        _, conjugate, mean = self._functions()
        duals = []
        for lam, beta, a0 in zip(fit.lambdas, *coefficients(fit), strict=True):
            r = self.y - mean(self._with_best_intercept((self.X @ beta + a0 + self.offset)[:, 0]))
            slope = np.abs(self.X.T @ (self.w * r) / self.unit)[self.usable]
            l1, l2 = (weight[self.usable, 0] for weight in self.weights_at(lam))

            def dual(theta):
                return self.w @ (conjugate(self.y) - conjugate(self.y - theta) - theta * self.offset[:, 0])

            best = dual(min(1, (l1 / slope).min()) * r)
            if self.alpha < 1:
                best = max(best, dual(r) - np.sum(np.maximum(slope - l1, 0) ** 2 / (2 * l2)))
            duals.append(best)
        return self.objective(fit) - np.array(duals) / self.null_loss()


def assert_same_path(ours, theirs, rtol=1e-6):
    np.testing.assert_allclose(ours.lambdas, theirs.lambdas, rtol=1e-7)
    for mine, other in zip(coefficients(ours), coefficients(theirs), strict=True):
        np.testing.assert_allclose(mine, other, rtol=0, atol=rtol * np.abs(other).max() + 1e-12)
