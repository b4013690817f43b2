"""The same columns for new data, from a spec in memory or from its stored state."""

import io
import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
import scipy.special
from formula_support import build, columns, cube, sample_frame
from numpy.testing import assert_allclose, assert_array_equal

from hglm._formula import ModelSpec

DATA = sample_frame()
MODEL = build("y ~ . - z + ns(x, df = 3) + factor(count):flag + offset(log(count))", DATA)


def test_columns_are_matched_by_name_and_unused_ones_are_ignored():
    new = DATA[["flag", "count", "group", "x"]].assign(when=pd.Timestamp("2020"))
    assert_allclose(MODEL.spec.transform(new).X, MODEL.X)


def test_absent_columns_are_listed():
    with pytest.raises(ValueError, match=r"no columns 'group', 'count'.*Did you mean 'Group'"):
        MODEL.spec.transform(DATA.drop(columns="count").rename(columns={"group": "Group"}))


def test_an_unseen_level_is_named():
    with pytest.raises(ValueError, match=r"'group' has levels that the fit has not seen: 'yes'.*mean 'Yes'"):
        MODEL.spec.transform(DATA.assign(group="yes"))


def test_levels_are_matched_by_label_whatever_the_new_dtype():
    reordered = DATA.astype({"group": pd.CategoricalDtype(["unused", "Yes", "no", "maybe"]), "flag": int})
    assert_allclose(MODEL.spec.transform(reordered.astype({"count": float})).X, MODEL.X)
    spec = build("y ~ v", DATA.assign(v=["1", "2", "a", "b"] * 10)).spec
    assert_array_equal(spec.transform(pd.read_csv(io.StringIO("v\n2\n1"))).X, [[1, 0, 0], [0, 0, 0]])


def test_a_numeric_column_that_turned_to_text_is_refused():
    with pytest.raises(ValueError, match="'x' holds numbers as text"):
        MODEL.spec.transform(DATA.assign(x="1,5"))


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA])
@pytest.mark.parametrize("name", ["x", "group", "count", "flag"])
def test_an_incomplete_row_is_marked_and_zeroed_even_alone(name, gap):
    new = DATA[:3].set_axis(["p", "q", "p"]).astype({name: object})
    new.iloc[1, new.columns.get_loc(name)] = gap
    found = MODEL.spec.transform(new)
    assert found.complete.tolist() == [True, False, True]
    assert list(found.index) == ["p", "q", "p"]
    assert_allclose(found.X, MODEL.X[:3] * found.complete[:, None])
    assert_allclose(found.offset, MODEL.offset[:3] * found.complete)
    assert MODEL.spec.transform({**DATA.iloc[0], name: gap}).complete.tolist() == [False]


def test_summaries_of_a_column_are_those_of_the_fit():
    spec = build("y ~ I(x - mean(x)) + I(z / z.std()) + I(x > np.median(x))", DATA).spec
    expected = columns(DATA.x - DATA.x.mean(), DATA.z / DATA.z.std(), DATA.x > DATA.x.median())
    assert_allclose(spec.transform(DATA[:1]).X, expected[:1])


def test_a_function_of_other_rows_warns():
    spec = build("y ~ x.rank()", DATA).spec
    with pytest.warns(UserWarning, match=r"x.rank\(\) depends on other rows"):
        spec.transform(DATA[:5])


def test_the_response_and_strata_are_read_only_when_they_can_be():
    spec = build("Surv(x, flag) ~ z + strata(group)", DATA).spec
    bare = spec.transform(DATA[["z"]])
    assert bare.response is bare.strata is bare.offset is None
    whole = spec.transform(DATA.assign(x=DATA.x.mask(DATA.index == 0)), response=True)
    assert_array_equal(whole.strata, DATA.group)
    assert_array_equal(whole.response["status"], DATA.flag)
    assert_array_equal(whole.complete, DATA.index > 0)


def test_the_state_is_plain_and_does_not_grow_with_the_rows():
    formula = "log(x) ~ group * bs(z, df = 4) + C(count, contr.poly) + cr(y, df=3) + poly(y, 2) + scale(z)"
    small, large = (pickle.dumps(build(formula, sample_frame(n)).spec.to_state()) for n in (40, 4000))
    assert len(small) == len(large)
    texts = {argument for _, argument, _ in pickletools.genops(small) if isinstance(argument, str)}
    assert not [text for text in texts if text.startswith(("formulaic", "hglm", "pandas", "scipy"))]


def test_functions_are_stored_by_path_and_constants_by_value():
    shift = [1.0]
    context = {"f": cube, "special": scipy.special, "expit": scipy.special.expit, "shift": shift}
    model = build("y ~ f(x + shift[0]) + special.erf(z) + expit(z)", DATA, context)
    shift[0] = 100.0
    state = pickle.loads(pickle.dumps(model.spec.to_state()))
    assert state["sources"][0]["imports"] == {"f": "formula_support:cube"}
    expected = columns((DATA.x + 1) ** 3, scipy.special.erf(DATA.z), scipy.special.expit(DATA.z))
    assert_allclose(ModelSpec.from_state(state).transform(DATA).X, expected)


@pytest.mark.parametrize(
    ("right", "value", "message"),
    [
        ("mine(x)", lambda x: x, "no import path"),
        ("I(x * mine.day)", pd.Timestamp("2020"), "not a plain value"),
    ],
)
def test_what_cannot_be_stored_is_refused_by_name(right, value, message):
    spec = build(f"y ~ {right}", DATA, {"mine": value}).spec
    with pytest.raises(TypeError, match=f"'mine'.*{message}"):
        spec.to_state()


def test_a_state_that_cannot_be_opened_says_why():
    state = build("y ~ f(x)", DATA, {"f": cube}).spec.to_state()
    with pytest.raises(ValueError, match="later release"):
        ModelSpec.from_state({**state, "version": 99})
    state["sources"][0]["imports"]["f"] = "formula_support:removed"
    with pytest.raises(ImportError, match="needs 'f'"):
        ModelSpec.from_state(state)


@pytest.mark.parametrize("dtype", [int, str])
def test_as_numeric_does_not_start_numbering_levels_on_new_data(dtype):
    data = DATA.assign(v=(10 * DATA["count"]).astype(dtype))
    spec = build("y ~ as.numeric(v)", data).spec
    for new in (data[:2].astype({"v": "category"}), data):
        assert_array_equal(spec.transform(new).X, columns(10 * DATA["count"][: len(new)]))


@pytest.mark.parametrize("call", ["as.numeric({})", "factor({}, labels = 1:3)", "interaction({}, flag)"])
def test_relevel_acts_inside_another_call_even_on_rows_without_the_reference(call):
    model = build("y ~ " + call.format("relevel(group, 'no')"), DATA)
    expected = build("y ~ " + call.format("factor(group, levels = c('no', 'maybe', 'Yes'))"), DATA).X
    assert_array_equal(model.X, expected)
    assert_array_equal(model.spec.transform(DATA[DATA.group != "no"]).X, expected[DATA.group != "no"])


def test_an_unseen_combination_is_named():
    spec = build("y ~ interaction(group, flag)", DATA[(DATA.group != "no") | DATA.flag]).spec
    with pytest.raises(ValueError, match=r"not seen: 'no\.False'"):
        spec.transform(DATA)
