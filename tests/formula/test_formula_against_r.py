"""Bases, coding and column order against R's model.matrix; reference.R makes the numbers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from formula_support import build
from numpy.testing import assert_allclose

from hglm._formula import ModelSpec

REFERENCE = json.loads((Path(__file__).parent / "reference.json").read_text())
FRAMES = {name: pd.DataFrame(values) for name, values in REFERENCE["frames"].items()}


def assert_columns(design, expected):
    assert_allclose(np.cos(np.arange(1, len(design) + 1)) @ design, expected, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("right", REFERENCE["complete"])
def test_columns_are_rs_when_fitted_and_on_new_rows(right):
    expected = REFERENCE["complete"][right]
    model = build(f"y ~ {right}", FRAMES["train"])
    assert model.intercept == expected["intercept"]
    assert_columns(model.X, expected["fitted"])
    restored = ModelSpec.from_state(model.spec.to_state())
    new = restored.transform(FRAMES["new"]).X
    assert_columns(new, expected["new"])
    assert_allclose(restored.transform(FRAMES["new"].iloc[[3]]).X, new[[3]], atol=1e-12)


@pytest.mark.parametrize("right", REFERENCE["gappy"])
def test_gaps_drop_the_rows_that_r_drops(right):
    expected = REFERENCE["gappy"][right]
    model = build(f"y ~ {right}", FRAMES["gappy"])
    assert len(model.X) == expected["rows"]
    assert_columns(model.X, expected["fitted"])
