"""Simulated problems, and their optimality conditions worked out in NumPy from the coefficients alone."""

import numpy as np
import scipy.sparse as sp
from loss_truth import true_loss
from scipy.special import expit

GLMS = ["gaussian", "binomial", "poisson"]
FAMILIES = [*GLMS, "multinomial", "mgaussian", "cox", "gamma"]


def _response(family, signals, rng):
    n = len(signals)
    signals = (signals - signals.mean(axis=0)) / signals.std(axis=0)
    signal = signals[:, 0]
    return {
        "gaussian": lambda: 3 + 2 * signal + rng.standard_normal(n),
        "binomial": lambda: (rng.random(n) < expit(1.5 * signal)).astype(float),
        "poisson": lambda: rng.poisson(np.exp(0.5 + 0.7 * signal)).astype(float),
        "gamma": lambda: rng.gamma(3, np.exp(0.5 * signal) / 3),
        "multinomial": lambda: np.argmax(signals + rng.gumbel(size=(n, 3)), axis=1),
        "mgaussian": lambda: signals + rng.standard_normal((n, 3)),
        "cox": lambda: np.column_stack([np.ceil(20 * rng.exponential(np.exp(-signal))), rng.random(n) < 0.8]),
    }[family]()


def simulate(family, n, p, rho=0.3, seed=0, density=None):
    rng = np.random.default_rng(seed)
    X = np.sqrt(1 - rho) * rng.standard_normal((n, p)) + np.sqrt(rho) * rng.standard_normal((n, 1))
    if density:
        X *= rng.random((n, p)) < density
    used = p if density else min(p, 20)
    signals = X[:, :used] @ rng.standard_normal((used, 3))
    return np.asfortranarray(X), _response(family, signals, rng)


def respond(family, X, seed=0):
    """Return a response that depends on all of these columns."""
    rng = np.random.default_rng(seed)
    return _response(family, X @ rng.standard_normal((X.shape[1], 3)), rng)


def coefficients(fit):
    """Return beta as (steps, p, K), and the intercepts as (steps, K)."""
    blocks = list(fit.beta.values()) if isinstance(fit.beta, dict) else [fit.beta]
    beta = np.stack([block.toarray().T for block in blocks], axis=2)
    return beta, np.zeros((len(beta), 1)) if fit.a0 is None else np.asarray(fit.a0).reshape(len(blocks), -1).T


class Truth:
    """The problem of the manual, for hglm's own options."""

    def __init__(self, X, y, family="gaussian", **options):
        self.X, self.y, self.family = X.toarray() if sp.issparse(X) else np.asarray(X, dtype=float), y, family
        n, p = X.shape
        self.w = options.get("weights", np.ones(n)) / np.sum(options.get("weights", np.ones(n)))
        self.loss = true_loss(family, y, self.w, options.get("strata"), options.get("ties", "breslow"))
        self.offset = np.reshape(options.get("offset", np.zeros((n, self.loss.responses))), (n, -1))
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
            r = self.loss.residual(self.X @ beta + a0 + self.offset)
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

    def norms(self, values):
        return np.linalg.norm(values, axis=1, keepdims=True) if self.grouped else np.abs(values)

    def sizes(self, beta):
        """What the penalty is a function of."""
        return self.norms(beta * self.unit[:, None])

    def strengths(self, correlations):
        """The dual norms of `sizes`."""
        return self.norms(correlations / self.unit[:, None]) * self.usable[:, None]

    def steps(self, fit):
        for lam, beta, a0 in zip(fit.lambdas, *coefficients(fit), strict=True):
            yield lam, beta, self.X @ beta + a0 + self.offset

    def objective(self, fit):
        """As a fraction of the null model's."""
        values = []
        for lam, beta, eta in self.steps(fit):
            size, (l1, l2) = self.sizes(beta), self.weights_at(lam)
            values.append(self.loss.value(eta) + np.sum(l1 * size + l2 * size**2 / 2))
        return np.array(values) / self.null_loss()

    def _with_best_intercept(self, eta):
        return self.loss.with_best_intercept(eta) if self.intercept else eta

    def null_loss(self):
        return self.loss.value(self._with_best_intercept(self.offset))

    def gap(self, fit):
        """The rescaled-residual bound, for a problem without limits. Unpenalised columns must be solved."""
        duals = []
        for lam, _, eta in self.steps(fit):
            eta, (l1, l2) = self._with_best_intercept(eta), self.weights_at(lam)
            r, penalised = self.loss.residual(eta), (l1 + l2)[:, 0] > 0
            strength, l1, l2 = self.strengths(self.X.T @ r)[penalised], l1[penalised], l2[penalised]
            shrink, fixed = min(1, (l1 / np.maximum(strength, 1e-300)).min()), np.sum(r * self.offset)
            best = self.loss.dual(eta, shrink) - shrink * fixed
            if self.alpha < 1:
                conjugate = np.sum(np.maximum(strength - l1, 0) ** 2 / (2 * l2))
                best = max(best, self.loss.dual(eta, 1) - fixed - conjugate)
            duals.append(best)
        return self.objective(fit) - np.array(duals) / self.null_loss()

    def assert_refits(self, fit):
        """Each relaxed step has the predictors of the penalised one, and no slope in them."""
        for lam, beta in zip(fit.lambdas, fit.beta.toarray().T, strict=True):
            refit = fit.coef(lam, gamma=0).to_numpy()
            intercept, refit = refit[: -len(beta)].sum(), refit[-len(beta) :]
            np.testing.assert_array_equal(refit != 0, beta != 0)
            r = self.loss.residual((self.X @ refit + intercept)[:, None] + self.offset)
            np.testing.assert_allclose(self.X[:, beta != 0].T @ r, 0, atol=1e-6)


def methods(fit):
    """How the steps with any predictor were solved."""
    return set(fit.diagnostics["method"][fit.df > 0]) - {"null model"}


def assert_ran(fit, *words):
    """Some step's method has all these words."""
    assert any(all(word in method for word in words) for method in methods(fit)), methods(fit)


def assert_same_path(ours, theirs, rtol=1e-6):
    np.testing.assert_allclose(ours.lambdas, theirs.lambdas, rtol=1e-7)
    for mine, other in zip(coefficients(ours), coefficients(theirs), strict=True):
        np.testing.assert_allclose(mine, other, rtol=0, atol=rtol * np.abs(other).max() + 1e-12)
