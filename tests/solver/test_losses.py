"""Each loss against its definition, and its derivatives against differences."""

import numpy as np
import pytest
from loss_truth import true_loss
from solver_truth import FAMILIES, simulate

from hglm import families
from hglm.families.cox import STRATUM, Cox
from hglm.families.gaussian import MultiGaussian
from hglm.families.multinomial import Multinomial

N = 37
NAMED = {
    "gaussian": families.Gaussian(),
    "binomial": families.Binomial(),
    "poisson": families.Poisson(),
    "gamma": families.Gamma("log"),
    "multinomial": Multinomial(),
    "mgaussian": MultiGaussian(),
    "cox": Cox(),
}
OTHERS = [
    ("binomial", families.Binomial("probit")),
    ("binomial", families.Binomial("cloglog")),
    ("poisson", families.Poisson("identity")),
    ("poisson", families.Poisson("sqrt")),
    ("poisson", families.NegativeBinomial(2)),
    ("poisson", families.Tweedie(1.5)),
    ("gamma", families.Gamma("inverse")),
]


def point(responses):
    """Return weights, some of them 0, an eta that every link allows, and a direction."""
    rng = np.random.default_rng(0)
    w = rng.random(N) * (np.arange(N) % 9 > 0)
    return w / w.sum(), rng.uniform(0.5, 2, (N, responses)), rng.standard_normal((N, responses))


def assert_derivatives(loss, eta, direction, h=1e-5):
    residual, image = loss.derivatives(eta, direction)
    shifts = h * np.eye(eta.size).reshape(-1, *eta.shape)
    differences = [(loss.value(eta - shift) - loss.value(eta + shift)) / (2 * h) for shift in shifts]
    np.testing.assert_allclose(residual.ravel(), differences, atol=1e-8)
    behind, ahead = (loss.derivatives(eta + sign * h * direction)[0] for sign in (-1, 1))
    np.testing.assert_allclose(image, (behind - ahead) / (2 * h), atol=1e-8)


@pytest.mark.parametrize("kind, family", [*NAMED.items(), *OTHERS], ids=str)
def test_derivatives_are_those_of_the_value(kind, family):
    y = family.encode(simulate(kind, N, 3)[1]).y
    w, eta, direction = point(family.n_responses(y))
    assert_derivatives(family.loss(y, w), eta, direction)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_value_is_half_the_deviance(name):
    y, family = simulate(name, N, 3)[1], NAMED[name]
    coded = family.encode(y).y
    w, eta, _ = point(family.n_responses(coded))
    assert family.loss(coded, w).value(eta) == pytest.approx(true_loss(name, y, w).value(eta), rel=1e-12)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_cox_with_strata_and_late_entry(ties):
    y, strata = simulate("cox", N, 3)[1], np.arange(N) % 2
    stop = np.ceil(y[:, 0] / 8)
    y = np.column_stack([np.floor(stop * np.linspace(0, 0.9, N)), stop, y[:, 1]])
    coded, (w, eta, direction) = Cox(ties).encode(y).y, point(1)
    coded[:, STRATUM] = strata
    loss, truth = Cox(ties).loss(coded, w), true_loss("cox", y, w, strata, ties)
    assert_derivatives(loss, eta, direction)
    assert loss.value(eta) == pytest.approx(truth.value(eta), rel=1e-12)
    np.testing.assert_allclose(
        loss.derivatives(eta, direction)[1], truth.hessian(eta) @ direction, atol=1e-13
    )
