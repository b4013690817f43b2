"""Printing, plotting and storing the results of `infer`."""

import io
import pickle

import pytest
from infer_support import study
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from hglm import infer

MARKUP = r"$\bad$ <b>"


@pytest.fixture(scope="module")
def results():
    frame = study(n=1000, p=20).rename(columns={"a2": MARKUP})
    return infer.effects("y ~ .", frame, of=["treat", 3]), infer.stability("y ~ .", frame)


def test_printing_shows_the_numbers_and_names_as_text(results):
    effects, stable = results
    assert f"{effects.summary().estimate.iloc[0]:.4g}" in repr(effects) and "2 of 19: 'a0', 'a1'" in repr(
        effects
    )
    assert "until 3 of 21 predictors" in repr(stable) and "at most 0.857 expected" in repr(stable)
    for result in results:
        assert MARKUP in repr(result) and "&lt;b&gt;" in result._repr_html_()


def test_plots_draw_the_tables(results):
    (effects, stable), figure = results, Figure()
    left, right = figure.subplots(1, 2)
    assert effects.plot(level=0.8, ax=left) is left and stable.plot(ax=right) is right
    figure.savefig(io.BytesIO(), format="png")  # which fails if a name is read as mathtext
    table = effects.summary(0.8)
    assert [label.get_text() for label in left.get_yticklabels()] == ["treat", MARKUP]
    assert_allclose([ends[:, 0] for ends in left.collections[0].get_segments()], table[["lower", "upper"]])
    assert_allclose(left.lines[-1].get_xdata(), table.estimate)
    names = [label.get_text() for label in right.get_yticklabels()]
    assert_allclose([bar.get_width() for bar in right.patches], stable.frequency[names])
    assert set(names[:-10]) == set(stable.selected) and right.lines[0].get_xdata()[0] == 0.75


def test_stored_results_are_small_versioned_and_the_same(results):
    for result in results:
        stored = pickle.dumps(result)
        assert len(stored) < 2000 and b"pandas" not in stored and repr(pickle.loads(stored)) == repr(result)
        with pytest.raises(ValueError, match="later release"):
            pickle.loads(stored).__setstate__(result.__getstate__() | {"version": 2})


def test_changing_what_is_returned_leaves_the_result_alone(results):
    effects, stable = results
    before, table, frequency = list(map(repr, results)), effects.summary(), stable.frequency
    table.iloc[:] = frequency.iloc[:] = 0
    effects.controls.clear()
    assert list(map(repr, results)) == before and effects.controls
