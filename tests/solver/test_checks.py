"""The check of a stretch multiplies X by only some of its steps, and must still vouch for all of them."""

import numpy as np
import pytest
import scipy.sparse as sp

from hglm._design import Workers, as_design
from hglm._path.checks import Checker
from hglm._path.columns import Columns
from hglm._path.weights import PenaltyWeights

N, P, STEPS = 30, 400, 40


def verify(X, duals, grouped=False, lower=-np.inf):
    """Check dual points of shape (steps, responses, rows) against columns that the solver never saw."""
    weights = np.full(N, 1 / N)
    zeros, ones = np.zeros(P), np.ones(P)
    columns = Columns(as_design(X), zeros, ones, np.sqrt(weights @ (X * X)), zeros)
    penalty = PenaltyWeights(
        ones, zeros, np.full(P, float(lower)), np.full(P, np.inf), joins_responses=grouped
    )
    lambdas, places, checked = (
        np.geomspace(1, 0.1, STEPS),
        np.full(P, -1),
        np.zeros((STEPS, 1), dtype=np.uint8),
    )
    return Checker(columns, penalty, weights, Workers()).verify(
        lambdas, duals * lambdas[:, None, None], places, checked
    )


def near_the_boundary(responses, grouped):
    """Return X and a straight path of dual points along which the largest entry lambda is 0.98."""
    rng = np.random.default_rng(0)
    X, ends = rng.standard_normal((N, P)), rng.standard_normal((2, responses, N))
    ends[1] = ends[0] + 1e-3 * ends[1]
    duals = np.linspace(*ends, STEPS)
    sizes = np.linalg.norm(duals @ X, ord=2 if grouped else np.inf, axis=1)
    return X, 0.98 * duals / sizes.max(), int(sizes[0].argmax())


@pytest.mark.parametrize("storage", [np.asarray, sp.csc_array])
@pytest.mark.parametrize(("responses", "grouped"), [(1, False), (3, False), (3, True)])
def test_a_violation_at_any_one_step_is_found(storage, responses, grouped):
    X, duals, nearest = near_the_boundary(responses, grouped)
    clean = verify(storage(X), duals, grouped)
    assert clean.valid_steps == STEPS
    assert len(clean.corners) < STEPS / 2
    for step in range(STEPS):
        correlations, bent = duals[step] @ X[:, nearest], duals.copy()
        bent[step] += 0.025 * np.outer(correlations, X[:, nearest]) / (X[:, nearest] @ X[:, nearest])
        verdict = verify(storage(X), bent, grouped)
        assert step - 2 <= verdict.valid_steps <= step
        assert nearest in verdict.violators


def test_a_path_that_jumps_about_is_checked_at_every_step():
    X, duals, _ = near_the_boundary(1, False)
    verdict = verify(X, duals * np.random.default_rng(0).uniform(-1, 1, (STEPS, 1, 1)))
    assert verdict.valid_steps == len(verdict.corners) == STEPS


def test_a_limit_of_zero_holds_only_its_own_side():
    X, duals, _ = near_the_boundary(1, False)
    X *= np.sign(duals[0] @ X)
    assert verify(X, -2 * duals, lower=0).valid_steps == STEPS
    assert verify(X, 2 * duals, lower=0).valid_steps == 0


def test_an_overflow_is_a_violation():
    X, duals, _ = near_the_boundary(1, False)
    X[:, 7] *= 1e60
    assert verify(X, duals).violators.tolist() == [7]
