"""Simulated data, R's answers for it, and a family of the kind that a user would write."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from hglm import families

HERE = Path(__file__).parent
REFERENCE = json.loads((HERE / "reference.json").read_text())
DATA = {name: np.array(values) for name, values in REFERENCE["data"].items()}
for array in DATA.values():
    array.flags.writeable = False  # so every test also shows that the caller's data is left alone
X, Y, BINARY, WEIGHTS, OFFSET, FOLDS = (DATA[name] for name in ("x", "real", "binary", "w", "o", "folds"))
NAMES = list("abcde")
LAMBDAS = [0.3, 0.15, 0.08, 0.04, 0.02, 0.005]
RESPONSES = {
    "gaussian": Y,
    "binomial": BINARY,
    "poisson": DATA["count"],
    "gamma": DATA["amount"],
    "multinomial": DATA["class"],
    "mgaussian": DATA["several"],
    "cox": DATA["survival"],
}


class InverseGaussian(families.GLMFamily):
    link = "log"

    def variance(self, mu):
        return mu**3

    def deviance(self, y, mu):
        return (y - mu) ** 2 / (y * mu**2)


FAMILY_OBJECTS = {
    "gamma_inverse": families.Gamma("inverse"),
    "negative_binomial": families.NegativeBinomial(theta=3),
    "tweedie": families.Tweedie(1.4),
    "probit": families.Binomial("probit"),
    "cloglog": families.Binomial("cloglog"),
    "cauchit": families.Binomial("cauchit"),
    "poisson_sqrt": families.Poisson("sqrt"),
    "gaussian_log": families.Gaussian("log"),
    "inverse_gaussian": InverseGaussian(),
}


def frame(**columns):
    """Return X with names, an index that is not the row numbers, and more columns."""
    return pd.DataFrame(X, columns=NAMES, index=np.arange(len(X))[::-1] * 2).assign(**columns)


def model_and_frame(family, **columns):
    """Return the formula and the frame that pose the same problem as X and the family's response."""
    y = RESPONSES[family]
    if y.ndim == 1:
        return "y ~ .", frame(y=y, **columns)
    responses = {f"y{k}": column for k, column in enumerate(y.T)}
    left = f"{'Surv' if family == 'cox' else 'cbind'}({', '.join(responses)})"
    return f"{left} ~ .", frame(**responses, **columns)


def call_of(case):
    """Return hglm's arguments for a call in the reference."""
    options = {name.replace(".", "_"): value for name, value in case["call"].items()}
    options |= {name: DATA[options[name]] for name in options.keys() & {"y", "weights", "offset", "strata"}}
    if "lambda" in options:
        options["lambdas"] = options.pop("lambda")
    return options | {
        "x": X,
        "family": FAMILY_OBJECTS.get(options["family"], options["family"]),
        "tol": 1e-12,
    }


def assert_close(actual, expected, tolerance=1e-6):
    """Compare shapes, and values relative to the largest expected."""
    actual, expected = np.asarray(actual, dtype=float), np.asarray(expected, dtype=float)
    assert actual.shape == expected.shape
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.nanmax(np.abs(expected)))
