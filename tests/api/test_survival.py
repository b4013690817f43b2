"""How survival times are read, and survival curves against Breslow's and Efron's sums."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hglm import cv, hglm
from hglm.families.cox import Cox

RNG = np.random.default_rng(0)
X = RNG.normal(size=(90, 3))
START = RNG.integers(3, size=90) / 10
STOP = np.round(START + np.ceil(3 * RNG.exponential(size=90) * np.exp(-X[:, 0])) / 10, 1)
EVENT = RNG.random(90) < 0.7


def blurred(times, seed):
    """The times as differences of two ages."""
    age = np.round(np.random.default_rng(seed).uniform(20, 80, times.size), 1)
    return np.round(age + times, 1) - age


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("late_entry", [False, True])
def test_times_that_differ_by_rounding_are_tied(ties, late_entry):
    first = 0 if late_entry else 1
    clean = np.c_[START, STOP, EVENT][:, first:]
    noisy = np.c_[blurred(START, 1) + 0.3 - 0.1 - 0.2, blurred(STOP, 2), EVENT][:, first:]
    assert np.unique(noisy).size > np.unique(clean).size
    options = {"family": "cox", "ties": ties, "nfolds": 3, "lambdas": [0.1, 0.01]}
    right, found = cv.hglm(X, clean, **options), cv.hglm(X, noisy, **options)
    assert_allclose(found.cvm, right.cvm)
    assert_allclose(found.assess(X, noisy), right.assess(X, clean))
    assert_allclose(found.survfit(X[:2]), right.survfit(X[:2]))


@pytest.mark.parametrize(
    "times",
    [1e-12 * np.arange(1, 50), 1.7e9 + np.arange(50), np.logspace(-11, 11, 50), 1 + 1e-6 * np.arange(50)],
    ids=["tiny units", "timestamps", "many magnitudes", "close"],
)
def test_real_differences_are_kept(times):
    assert_array_equal(Cox().encode(np.c_[times, np.ones(times.size)]).y[:, 1], times)


def test_an_interval_is_refused_only_if_its_length_is_rounding():
    assert Cox().encode([[0, 1, 1], [0.3, 0.3 + 1e-9, 1]]).y[1, 1] > 0.3
    with pytest.raises(ValueError, match=r"by more than rounding, .* but row 1"):
        Cox().encode([[0, 1, 1], [0.3, 0.1 + 0.2, 1]])


@pytest.mark.parametrize(
    "fields",
    [
        {"event": EVENT, "time": STOP},
        {"days": STOP, "died": EVENT},
        {"d": EVENT.astype(int), "t": STOP},
        {"e": EVENT, "in": START, "out": STOP},
        {"out": STOP, "e": EVENT.astype(float), "in": np.zeros(90)},
    ],
    ids=" ".join,
)
def test_a_structured_response(fields):
    y = np.rec.fromarrays(list(fields.values()), names=list(fields))
    plain = np.c_[fields["in"], STOP, EVENT] if "in" in fields else np.c_[STOP, EVENT]
    fit, right = (hglm(X, response, family="cox", lambdas=0.05) for response in (y, plain))
    assert_array_equal(fit.coef(0.05), right.coef(0.05))
    assert_array_equal(fit.assess(X, np.asarray(y)), right.assess(X, plain))


@pytest.mark.parametrize(
    ("columns", "message"),
    [([STOP, STOP], "event indicator"), ([STOP], "one or two times"), ([EVENT, STOP * np.nan], "field 'f1'")],
)
def test_a_bad_structured_response_is_explained(columns, message):
    with pytest.raises(ValueError, match=message):
        hglm(X, np.rec.fromarrays(columns), family="cox")


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("trend", [0, 600])
def test_survival_curves_with_risks_of_any_spread(ties, trend):
    weights, strata, offset = np.arange(90) % 3 + 1.0, np.arange(90) % 2, trend * START
    y = np.c_[START, STOP, EVENT]
    fit = hglm(X, y, family="cox", ties=ties, weights=weights, strata=strata, offset=offset, lambdas=1e3)
    curves = fit.survfit(X[:2], s=1e3, newoffset=[0, 0], newstrata=[0, 1])
    risk = weights * np.exp(offset)
    for stratum in (0, 1):
        jumps = []
        for time in curves.index:
            at_risk = (strata == stratum) & (time > START) & (time <= STOP)
            tied = at_risk & EVENT & (time == STOP)
            gone = np.arange(tied.sum()) / max(tied.sum(), 1) * (ties == "efron")
            shares = 1 / (risk[at_risk].sum() - gone * risk[tied].sum())
            jumps.append(weights[tied].mean() * shares.sum() if tied.any() else 0)
        assert_allclose(curves[stratum], np.exp(-np.cumsum(jumps)), rtol=1e-10)
