"""Paths against glmnet's, as recorded by reference.R."""

import json
from pathlib import Path

import numpy as np
import pytest

from hglm import hglm

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())


@pytest.mark.parametrize("name", REFERENCE["cases"])
@pytest.mark.parametrize("tol, allowed", [(1e-11, 1e-5), (1e-4, 1e-2)])
def test_path_is_glmnets(name, tol, allowed):
    family, variant = name.split("-")
    options = {key.replace(".", "_"): value for key, value in dict(REFERENCE["options"][variant]).items()}
    X, y, expected = np.array(REFERENCE["x"]), REFERENCE["responses"][family], REFERENCE["cases"][name]
    fit = hglm(X, y, family=family, nlambda=15, tol=tol, **options)
    np.testing.assert_allclose(fit.lambdas, expected["lambdas"], rtol=1e-6)
    assert fit.nulldev == pytest.approx(expected["nulldev"], rel=1e-6)
    for found, key in ((fit.beta.toarray(), "beta"), (fit.a0, "a0"), (fit.dev_ratio, "dev_ratio")):
        np.testing.assert_allclose(found, expected[key], atol=allowed * np.abs(expected[key]).max())
