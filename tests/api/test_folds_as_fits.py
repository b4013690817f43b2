"""A fold is the fit of its own rows."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from api_support import assert_close
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hglm import cv, hglm

FAMILIES = ["gaussian", "binomial", "poisson", "gamma", "multinomial", "mgaussian", "cox"]
OPTIONS = {
    "alpha": st.sampled_from([0.0, 0.5]),
    "standardize": st.just(False),
    "intercept": st.just(False),
    "lower_limits": st.just(-0.2),
    "penalty_factor": st.just({0: 0, 1: 3}),
    "exclude": st.just([2]),
    "lambdas": st.just([0.3, 0.1, 0.05]),
}


def simulate(family, n, p, seed):
    rng = np.random.default_rng(seed)
    x = (rng.normal(size=(n, p)) + 0.5) * (rng.random((n, p)) < 0.7) * rng.uniform(0.5, 2, p)
    signal = (x[:, 1] - x[:, 3]) / 2
    noisy = signal + rng.normal(size=n)
    responses = {
        "gaussian": noisy + 2,
        "binomial": noisy > 0,
        "poisson": rng.poisson(np.exp(signal / 2)),
        "gamma": rng.gamma(3, np.exp(signal / 2)),
        "multinomial": np.digitize(noisy, np.quantile(noisy, [1 / 3, 2 / 3])),
        "mgaussian": np.c_[noisy, rng.normal(size=n)],
        "cox": np.c_[np.exp(-noisy), rng.random(n) < 0.7],
    }
    per_row = {"weights": rng.uniform(0.5, 2, n)}
    if family not in ("multinomial", "mgaussian"):
        per_row["offset"] = rng.normal(size=n) / 5
    return x, responses[family], per_row


def stored(x, storage, folder):
    if storage == "mapped":
        np.save(folder / "x.npy", x)
        return np.load(folder / "x.npy", mmap_mode="r")
    if storage == "dask":
        return da.from_array(x, chunks=(len(x) // 2, -1))
    return sp.csc_array(x) if storage == "sparse" else x


def assert_a_fold_is_a_fit(given_x, x, y, per_row, options, as_splits=False):
    fold = np.arange(len(x)) % 3
    out = fold == 1
    folds = {"splits": [(~out, out)]} if as_splits else {"foldid": fold}
    options = {"tol": 1e-11, **options}
    if "lambdas" not in options:
        options = {"nlambda": 6, "lambda_min_ratio": 0.2, **options}
    blend = {"gamma": 0.5} if options.get("relax") else {}
    result = cv.hglm(given_x, y, keep=True, **folds, **per_row, **options, **blend)
    own_rows = sp.csc_array(x[~out]) if sp.issparse(given_x) else x[~out]
    fit = hglm(own_rows, y[~out], **{name: values[~out] for name, values in per_row.items()}, **options)
    offset = per_row["offset"][out] if "offset" in per_row else None
    assert_close(result.fit_preval[out], fit.predict(x[out], result.lambdas, newoffset=offset, **blend), 1e-3)


@pytest.mark.filterwarnings("ignore:s=.* is outside the fitted range")
@settings(
    max_examples=60, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
@given(
    family=st.sampled_from(FAMILIES),
    shape=st.sampled_from([(90, 6), (60, 150), (900, 12)]),
    storage=st.sampled_from(["dense", "sparse", "mapped"]),
    options=st.fixed_dictionaries({}, optional=OPTIONS),
    flags=st.tuples(st.booleans(), st.booleans(), st.booleans()),
    seed=st.integers(0, 9),
)
def test_held_out_predictions_are_those_of_separate_fits(
    tmp_path_factory, family, shape, storage, options, flags, seed
):
    x, y, per_row = simulate(family, *shape, seed)
    has_per_row, as_splits, relax = flags
    options = {"family": family, "relax": relax and shape[0] > shape[1], **options}
    given_x = stored(x, storage, tmp_path_factory.mktemp("x"))
    assert_a_fold_is_a_fit(given_x, x, y, per_row if has_per_row else {}, options, as_splits)


@pytest.mark.parametrize(
    ("family", "as_splits"), [("gaussian", False), ("gaussian", True), ("binomial", False)]
)
def test_on_dask(family, as_splits):
    x, y, per_row = simulate(family, 90, 6, 0)
    options = {"family": family, "lambdas": [0.1, 0.05]}
    assert_a_fold_is_a_fit(stored(x, "dask", None), x, y, per_row, options, as_splits)


@pytest.mark.parametrize("storage", ["dense", "sparse", "mapped"])
@pytest.mark.parametrize("options", [{"alpha": 0}, {"alpha": 1}, {"alpha": 0, "intercept": False}])
def test_at_lambda_zero_on_wide_data(tmp_path, storage, options):
    x, y, _ = simulate("gaussian", 45, 80, 0)
    assert_a_fold_is_a_fit(stored(x, storage, tmp_path), x, y, {}, {"lambdas": [1, 0.1, 0], **options})


@pytest.mark.filterwarnings("ignore:s=.* is outside the fitted range")
def test_a_fold_that_is_wide_ends_its_grid_as_a_wide_fit_does():
    x, y, _ = simulate("gaussian", 45, 40, 0)
    assert_a_fold_is_a_fit(x, x, y, {}, {"lambda_min_ratio": None, "nlambda": 12})
