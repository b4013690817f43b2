"""`infer.stability`, against separate fits of each half."""

import _thread
import threading
import time

import numpy as np
import pandas as pd
import pytest
from infer_support import STORAGES, arrays, stored, study
from numpy.testing import assert_allclose, assert_array_equal

from hglm import ConvergenceWarning, hglm, infer
from hglm.infer import _halves, _stability


@pytest.fixture
def few_pairs(monkeypatch):
    for module in (_halves, _stability):
        monkeypatch.setattr(module, "PAIRS", 2)


@pytest.fixture
def halves(monkeypatch):
    """The weights of each half that is solved."""
    seen, solve = [], _stability.first_to_enter

    def recording(problem, *arguments):
        seen.append(problem.weights)
        return solve(problem, *arguments)

    monkeypatch.setattr(_stability, "first_to_enter", recording)
    return seen


def first_entries(fit, q):
    """The first q columns to enter a path that is fine enough to tell."""
    active = fit.beta.toarray() != 0
    return np.argsort(np.where(active.any(axis=1), active.argmax(axis=1), np.inf))[:q]


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_frequencies_count_the_first_q_of_each_half(family, few_pairs, halves):
    (X, y), rng = arrays(study(family)), np.random.default_rng(1)
    weights, offset = rng.uniform(0.5, 2, 400), rng.normal(0, 0.3, 400)
    result = infer.stability(X, y, family=family, q=5, weights=weights, offset=offset, n_jobs=1)
    counts = np.zeros(13)
    for rows in np.array(halves) > 0:
        fine = {"nlambda": 1000, "lambda_min_ratio": 0.02, "dfmax": 5, "fdev": 0}
        fit = hglm(X[rows], y[rows], family=family, weights=weights[rows], offset=offset[rows], **fine)
        counts[first_entries(fit, 5)] += 1
    assert_array_equal(result.frequency, counts / 4)
    assert result.selected == [f"x{column}" for column in np.flatnonzero(counts >= 3)]


def test_halves_are_fifty_complementary_pairs_that_share_a_rare_class(halves):
    X, _ = arrays(study(n=61, p=5))
    weights = np.r_[np.ones(55), np.zeros(6)]
    result = infer.stability(X, np.arange(61) < 4, family="binomial", q=2, weights=weights, n_jobs=1)
    rows = np.array(halves) > 0
    assert len(np.unique(rows, axis=0)) == 100 and not (rows[::2] & rows[1::2]).any()
    assert set(rows.sum(axis=1)) == {27} and set(rows[:, :4].sum(axis=1)) == {2} and not rows[:, 55:].any()
    assert result.frequency.sum() == pytest.approx(2)


def test_clusters_stay_whole(few_pairs, halves):
    site = np.repeat(np.arange(10), np.arange(1, 11))
    result = infer.stability("y ~ .", study(n=55).assign(site=site), cluster="site", n_jobs=1)
    shares = pd.DataFrame(np.transpose(halves)).groupby(site).mean().to_numpy()
    assert set(shares.ravel()) == {0, 1} and set(shares.sum(axis=0)) == {5}
    assert np.unique(shares, axis=1).shape[1] == 4 and "site" not in result.frequency


def test_no_more_than_q_enter_however_coarse_the_grid(few_pairs):
    X, y = arrays(study(n=4000))
    result = infer.stability(X, y + 9 * X[:, 12] - 5 * X[:, 9], q=2, lambdas=[1e-3])
    assert result.selected == ["x9", "x12"] and result.frequency.sum() == 2


def test_a_dominant_predictor_does_not_end_the_paths(few_pairs):
    X, y = arrays(study(n=100, p=120))
    assert infer.stability(X, y + 200 * X[:, 7], q=4).frequency.sum() == 4


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, (5, 0.75, 1)),
        ({"pfer": 2.5}, (7, 0.75, 49 / 25)),
        ({"cutoff": 0.66}, (4, 0.66, 1)),
        ({"q": 3}, (3, 0.75, 9 / 25)),
        ({"q": 6, "cutoff": 0.9}, (6, 0.9, 36 / 40)),
        ({"q": 5, "pfer": 2}, (5, 0.625, 2)),
    ],
)
def test_any_two_decide_the_third(given, expected, few_pairs):
    frame = study(n=60, p=51).assign(constant=1.0)  # 53 columns, of which 50 compete
    X, y = arrays(frame)
    result = infer.stability(X, y, penalty_factor={0: 0}, exclude=[1], **given)
    assert_allclose((result.q, result.cutoff, result.pfer), expected)
    assert result.frequency.iloc[[0, 1, 52]].tolist() == [1, 0, 0]
    assert result.frequency.sum() == result.q + 1


def test_only_the_seed_changes_the_result(few_pairs):
    X, y = arrays(study(p=40))
    first, threaded, other = (
        infer.stability(X, y, q=9, **options).frequency
        for options in ({"n_jobs": 1}, {"n_jobs": 3}, {"seed": 1})
    )
    assert first.equals(threaded) and not first.equals(other)


@pytest.mark.parametrize("storage", STORAGES)
def test_every_storage_gives_the_same_frequencies(storage, few_pairs, tmp_path):
    X, y = arrays(study())
    assert_array_equal(
        infer.stability(stored(X, storage, tmp_path), y, q=5).frequency, infer.stability(X, y, q=5).frequency
    )


def test_a_formula_with_factors_gaps_and_the_callers_functions(few_pairs):
    def halved(values):
        return values / 2

    frame = study().assign(g=np.resize(list("abc"), 400))
    frame["y"] += 2 * (frame.g == "b")
    frame.loc[:4, "a1"] = np.nan
    result = infer.stability("y ~ halved(a2) + a1 + a3 + a4 + g", frame, q=3)
    dummies = pd.get_dummies(frame[["a2", "a1", "a3", "a4", "g"]], drop_first=True, dtype=float)
    assert_array_equal(result.frequency, infer.stability(dummies[5:], frame.y[5:], q=3).frequency)


def test_groups_enter_and_are_counted_whole(few_pairs):
    frame = study().assign(g=np.resize(list("abcdefgh"), 400))
    frame["y"] += frame.g.map(dict(zip("abcdefgh", [0, 2, -2, 1, -1, 2, -2, 0], strict=True)))
    result = infer.stability("y ~ .", frame, penalty_groups="terms", q=3)
    assert list(result.frequency.index) == [name for name in frame if name != "y"]
    assert {"g", "a2"} <= set(result.selected) and result.frequency.sum() == 3
    assert result.pfer == pytest.approx(9 / 7)


@pytest.mark.parametrize("family", ["multinomial", "mgaussian", "cox"])
def test_other_families(family, few_pairs):
    X, noise = arrays(study())
    score = 3 * X[:, 8] + noise
    y = {
        "multinomial": np.digitize(score, [-1, 1]),
        "mgaussian": np.column_stack([noise, score]),
        "cox": np.column_stack([np.exp(score), np.arange(400) % 4 > 0]),
    }[family]
    frequency = infer.stability(X, y, family=family, q=2).frequency
    assert frequency["x8"] == 1 and frequency.sum() == 2


def test_choices_from_the_data_see_only_their_half(few_pairs, halves):
    (X, y), seen = arrays(study()), []

    def without_the_strongest(x, y, weights):
        seen.append(y)
        return [3]

    result = infer.stability(X, y, q=3, exclude=without_the_strongest, n_jobs=1)
    assert_array_equal(seen[-4:], [y[weights > 0] for weights in halves])
    assert result.frequency["x3"] == 0 and result.pfer == pytest.approx(9 / 6)
    adaptive = infer.stability(X, y, q=12, penalty_factor="adaptive").frequency
    assert adaptive["x3"] == 1 and adaptive.sum() < 12  # each half's own lasso excludes some


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"q": 2, "cutoff": 0.8, "pfer": 1}, "at most two"),
        ({"cutoff": 0.5}, "cutoff must be.*above 0.5"),
        ({"q": 0}, "q must be at least 1"),
        ({"q": 13}, "there are 13, and q is 13"),
        ({"pfer": 0.01}, "at least 0.154"),
        ({"q": 5, "pfer": 1}, "above 1.*at least 1.92"),
        ({"dfmax": 3}, "cannot take dfmax"),
        ({"relax": True}, "cannot take relax"),
        ({"alpha": 0}, "alpha above 0"),
        ({"seed": -1}, "seed must be"),
        ({"cluster": np.arange(400) % 3}, "at least 4 clusters"),
        ({"family": "poisson"}, "too few rows hold an event"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        infer.stability(arrays(study())[0], 1.0 * (np.arange(400) == 7), **options)


def test_paths_that_are_cut_short_warn(few_pairs):
    with pytest.warns(ConvergenceWarning, match="4 of 4 halves"):
        infer.stability(*arrays(study("binomial")), family="binomial", q=10, maxit=2)


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("method", ["stability", "effects"])
def test_ctrl_c_stops_a_long_run(method, n_jobs):
    X, y = arrays(study(n=1000, p=300))
    options = {"q": 200} if method == "stability" else {"of": range(200)}
    before, started = threading.active_count(), time.monotonic()
    threading.Timer(0.15, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        getattr(infer, method)(X, y, n_jobs=n_jobs, **options)
    while threading.active_count() > before and time.monotonic() < started + 3:
        time.sleep(0.01)
    assert time.monotonic() < started + 3


def test_progress_bars(few_pairs, capsys):
    X, y = arrays(study())
    infer.stability(X, y)
    assert not capsys.readouterr().err
    infer.stability(X, y, progress=True)
    infer.effects(X, y, of=0, progress=True)
    printed = capsys.readouterr().err
    assert "infer.stability: 100%" in printed and "infer.effects: 100%" in printed
