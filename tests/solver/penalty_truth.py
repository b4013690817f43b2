"""The optimality conditions of the group penalties, and of those given by their derivative."""

import numpy as np
from solver_truth import Truth


class GroupTruth(Truth):
    """A group's size is the norm of `root @ beta`, for a root of its covariance matrix or of the identity."""

    def __init__(self, X, y, family="gaussian", **options):
        super().__init__(X, y, family, **options)
        labels, self.groups, centred = np.asarray(options["penalty_groups"]), [], self.X - self.w @ self.X
        factors = []
        for label in np.unique(labels):
            own = np.flatnonzero((labels == label) & self.usable)
            if not own.size:
                continue
            root = np.eye(len(own))
            if options.get("standardize", True):
                _, values, vectors = np.linalg.svd(np.sqrt(self.w)[:, None] * centred[:, own], False)
                root = (values[:, None] * vectors)[values > 1e-9 * values[0]]
            self.groups.append((own, root, np.linalg.pinv(root).T))
            factors.append(self.factor[own[0]] * np.sqrt(len(root)))
        self.factor = np.array(factors)

    def _length(self, values):
        return np.atleast_1d(np.linalg.norm(values, axis=None if self.grouped else 0))

    def sizes(self, beta):
        return np.array([self._length(root @ beta[own]) for own, root, _ in self.groups])

    def strengths(self, correlations):
        return np.array([self._length(inverse @ correlations[own]) for own, _, inverse in self.groups])

    def kkt(self, fit):
        worst = []
        for lam, beta, eta in self.steps(fit):
            assert not beta[~self.usable].any()
            r = self.loss.residual(eta)
            correlations = (self.X - self.intercept * (self.w @ self.X)).T @ r
            excess = [self.intercept * np.abs(r.sum(axis=0)).max()]
            for (own, root, inverse), l1, l2 in zip(self.groups, *self.weights_at(lam), strict=True):
                b = root @ beta[own]
                size = self._length(b)
                push = inverse @ correlations[own] - l2 * b - l1 * b / np.where(size > 0, size, 1)
                excess.append(np.max(self._length(push) - l1 * (size == 0)))
            worst.append(max(excess))
        return np.array(worst)


DERIVATIVES = {
    "mcp": lambda t, l1, gamma: np.maximum(l1 - t / gamma, 0),
    "scad": lambda t, l1, gamma: np.where(t <= l1, l1, np.maximum(gamma * l1 - t, 0) / (gamma - 1)),
}


class ConcaveTruth(Truth):
    """MCP and SCAD, with each coefficient rescaled by the loss's curvature in it."""

    def __init__(self, X, y, family="gaussian", **options):
        super().__init__(X, y, family, **options)
        self.shape = options["penalty"]
        self.gamma = options.get("concavity", {"mcp": 3, "scad": 3.7}.get(self.shape))
        self.Z = (self.X - self.intercept * (self.w @ self.X)) / self.unit

    def rescaling(self, eta):
        Z = self.Z - self.w @ self.Z if self.family == "cox" else self.Z
        return self.loss.curvature(eta) @ Z**2

    def derivative(self, size, l1, eta):
        return DERIVATIVES[self.shape](self.rescaling(eta) * size, l1, self.gamma)

    def kkt(self, fit):
        worst = []
        for lam, beta, eta in self.steps(fit):
            r, b = self.loss.residual(eta)[:, 0], beta[:, 0] * self.unit
            l1, l2 = (weight[:, 0] for weight in self.weights_at(lam))
            lower, upper = self.lower[:, 0], self.upper[:, 0]
            assert (lower - 1e-12 <= b).all() and (b <= upper + 1e-12).all()
            push = self.Z.T @ r - l2 * b - np.sign(b) * self.derivative(np.abs(b), l1, eta)
            push[(push > 0) & np.isclose(b, upper, rtol=1e-12, atol=0)] = 0
            push[(push < 0) & np.isclose(b, lower, rtol=1e-12, atol=0)] = 0
            excess = (np.abs(push) - l1 * (b == 0))[self.usable]
            worst.append(max(excess.max(), self.intercept * abs(r.sum())))
        return np.array(worst)

    def least_eigenvalues(self, fit):
        """Of the Hessian on each step's support, less the penalty's greatest concavity."""
        least, concavity = [], 1 / (self.gamma if self.shape == "mcp" else self.gamma - 1)
        for lam, beta, eta in self.steps(fit):
            active, (l1, l2) = beta[:, 0] != 0, self.weights_at(lam)
            bend = (l2[:, 0] - (l1[:, 0] > 0) * concavity * self.rescaling(eta))[active]
            Z = self.Z[:, active]
            if self.intercept:
                Z, bend = np.column_stack([Z, np.ones(len(Z))]), np.append(bend, 0)
            least.append(np.linalg.eigvalsh(Z.T @ self.loss.hessian(eta) @ Z + np.diag(bend)).min(initial=1))
        return np.array(least)
