"""Frames and short cuts shared by the formula tests."""

import numpy as np
import pandas as pd

from hglm._formula import build_model


def sample_frame(n=40, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "y": rng.normal(size=n),
            "x": rng.uniform(1, 3, n),
            "group": rng.permutation(np.resize(["no", "Yes", "maybe"], n)),
            "count": rng.permutation(np.resize([1, 2, 3, 4], n)),
            "flag": rng.permutation(np.resize([True, False], n)),
            "z": rng.normal(size=n),
        }
    )
    frame["y"] += frame["x"] + (frame["group"] == "no")
    return frame


def build(formula, data, context=None, extras=None, **options):
    return build_model(formula, data, extras=extras or {}, context=context or {}, **options)


def columns(*values):
    return np.column_stack(values).astype(float)


def cube(values):
    """A user's function that has an import path."""
    return values**3
