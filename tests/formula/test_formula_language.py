"""Names, the two sides of a formula, Python inside it, and what cannot be read."""

import math

import formulaic
import numpy as np
import pandas as pd
import pytest
from formula_support import build, columns, cube, sample_frame
from formulaic.transforms import stateful_transform
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

DATA = sample_frame()


def test_columns_and_terms_are_labelled():
    spec = build("y ~ group * x + flag + ns( z,df = 2) + factor(count) + x:flag", DATA).spec
    assert spec.feature_names == [
        *("group[T.no]", "group[T.Yes]", "x", "flag", "ns( z,df = 2)[1]", "ns( z,df = 2)[2]"),
        *("factor(count)[T.2]", "factor(count)[T.3]", "factor(count)[T.4]"),
        *("group[T.no]:x", "group[T.Yes]:x", "x:flag"),
    ]
    assert spec.terms == {
        "group": [0, 1],
        "x": [2],
        "flag": [3],
        "ns( z,df = 2)": [4, 5],
        "factor(count)": [6, 7, 8],
        "group:x": [9, 10],
        "x:flag": [11],
    }
    assert spec.variables == ["group", "x", "flag", "z", "count"]


def test_two_spellings_are_one_variable():
    assert build("y ~ I(x^2) + z + `z` + log(x) - I(x ** 2)", DATA).spec.feature_names == ["z", "log(x)"]


def test_full_contrasts_keep_every_level():
    model = build("y ~ group + flag + C(count, contr.sum)", DATA, contrasts="full")
    assert model.spec.feature_names[:5] == [
        "group[maybe]",
        "group[no]",
        "group[Yes]",
        "flag[False]",
        "flag[True]",
    ]
    assert_array_equal(model.X[:, :3], columns(*(DATA.group == level for level in ("maybe", "no", "Yes"))))
    assert model.X.shape[1] == 8


def test_dot_leaves_out_the_response_offsets_strata_and_named_arguments():
    model = build("log(x) ~ . + offset(log(count)) + strata(group)", DATA, extras={"foldid": "flag"})
    assert model.spec.feature_names == ["y", "z"]
    assert model.spec.variables == ["y", "z", "count"]
    assert_allclose(model.offset, np.log(DATA["count"]))
    assert_array_equal(model.strata, DATA.group)
    assert_array_equal(model.extras["foldid"], DATA.flag)


def test_offsets_add_up_and_strata_cross():
    model = build("y ~ x + offset(z) + offset(2 * count) + strata(group, flag)", DATA)
    assert_allclose(model.offset, DATA.z + 2 * DATA["count"])
    assert list(model.strata) == [f"group={g}, flag={f}" for g, f in zip(DATA.group, DATA.flag, strict=True)]


@pytest.mark.parametrize(
    ("left", "kind", "expected"),
    [
        ("cbind(count, 5 - count)", "cbind", {"count": DATA["count"], "5 - count": 5 - DATA["count"]}),
        ("cbind(a = y, `b c` = z)", "cbind", {"a": DATA.y, "b c": DATA.z}),
        ("y + log(x)", "cbind", {"y": DATA.y, "log(x)": np.log(DATA.x)}),
        ("Surv(x, count == 2)", "surv", {"time": DATA.x, "status": DATA["count"] == 2}),
        ("survival::Surv(event = count, time = x)", "surv", {"time": DATA.x, "status": DATA["count"]}),
        ("Surv(z, x, flag)", "surv", {"start": DATA.z, "stop": DATA.x, "status": DATA.flag}),
    ],
)
def test_responses_with_several_columns(left, kind, expected):
    model = build(f"{left} ~ group", DATA)
    assert model.response_kind == kind
    pd.testing.assert_frame_equal(model.response, pd.DataFrame(expected), check_dtype=False)


@pytest.mark.parametrize(
    ("left", "expected"),
    [
        ("y / count", DATA.y / DATA["count"]),
        ("y + 1", DATA.y + 1),
        ("-y^2", -(DATA.y**2)),
        ("group == 'no'", DATA.group == "no"),
        ("{y * 2}", DATA.y * 2),
        ("scale(y)", (DATA.y - DATA.y.mean()) / DATA.y.std()),
    ],
)
def test_the_left_side_is_arithmetic(left, expected):
    model = build(f"{left} ~ x", DATA)
    assert model.response_kind == "plain"
    assert_allclose(model.response.astype(float), expected)


def test_the_response_keeps_its_name_index_and_order_of_levels():
    data = DATA.astype({"group": pd.CategoricalDtype(["Yes", "no", "maybe"])}).set_axis(DATA.index[::-1])
    pd.testing.assert_series_equal(build("group ~ x", data).response, data.group)
    assert list(build("relevel(group, 'no') ~ x", data).response.cat.categories) == ["no", "Yes", "maybe"]


def test_the_response_is_never_its_own_predictor():
    with pytest.warns(UserWarning, match="response 'y' is left out"):
        assert build("y ~ x + y", DATA).spec.feature_names == ["x"]


@pytest.mark.parametrize(
    "right",
    [
        "{x + z ** 2} + np.log(x) + Q('z')",
        "center(x) + standardize(z) + 2.5:count",
        "(x + z + count) ** 2",
        "cr(x, df=4) + cc(z, df=3)",
        "bs(x, df=5, include_intercept=False, lower_bound=0, upper_bound=4)",
        "C(count, contr.treatment(base=3)) + C(flag, Treatment(True))",
        "C(count, contr.diff) + C(flag, levels=[True, False])",
        "C(count, {'odd': [1, -1, 1, -1]})",
        "np.where(x > 2, z, 0) + I((x > 2) & ~(z > 0)) + x.clip(upper=2) + {x[x > 2].mean() * z}",
        "x.map(lambda v: max(v, 2)) + I([v + 1 for v in z])",
        "hashed(count, levels=3)",
    ],
)
def test_formulaics_syntax_gives_formulaics_columns(right):
    expected = formulaic.model_matrix(right, DATA).to_numpy(dtype=float)[:, 1:]
    assert_allclose(build(f"y ~ {right}", DATA).X, expected, atol=1e-12)


def test_a_long_sum_keeps_its_order_and_its_neighbours():
    data = pd.DataFrame(np.eye(3, 3000)).add_prefix("v")
    names = list(data.columns[:0:-1])
    model = build("v0 ~ v1:" + " + ".join(names) + ":v2 - v7", data)
    assert model.spec.feature_names == [*(n for n in names[1:-1] if n != "v7"), "v1:v2999", "v1:v2"]


def test_the_callers_functions_constants_and_vectors():
    outside = np.arange(40.0)
    context = {"cube": cube, "power": 2, "outside": outside, "x": "hidden by the column"}
    model = build("y ~ cube(x) + I(z^power) + outside", DATA, context)
    assert_allclose(model.X, columns(DATA.x**3, DATA.z**2, outside))
    assert model.spec.variables == ["x", "z", "outside"]


def test_an_import_or_a_variable_does_not_hide_a_formula_function_but_the_callers_own_does():
    model = build("y ~ log(x) + scale(z) + sqrt(x)", DATA, {"log": math.log, "scale": 3, "sqrt": cube})
    assert_allclose(model.X, columns(np.log(DATA.x), (DATA.z - DATA.z.mean()) / DATA.z.std(), DATA.x**3))


def test_a_stateful_transform_of_the_callers_keeps_its_state():
    @stateful_transform
    def from_first(values, _state=None):
        return values - _state.setdefault("first", values[0])

    spec = build("y ~ from_first(x)", DATA, {"from_first": from_first}).spec
    assert_allclose(spec.transform(DATA[5:]).X[:, 0], DATA.x[5:] - DATA.x[0])


def test_a_function_cannot_change_the_data_or_misalign_the_rows():
    def sort_and_spoil(values):
        ordered = values.sort_values()
        values[:] = 0
        return ordered

    data = DATA.copy()
    assert_array_equal(build("y ~ f(x)", data, {"f": sort_and_spoil}).X[:, 0], DATA.x)
    pd.testing.assert_frame_equal(data, DATA)


def test_small_integers_do_not_overflow():
    data = pd.DataFrame({"y": [1.0, 2, 3], "a": np.int8([100, 90, -128]), "b": [2**40, 2**41, 2**42]})
    assert_allclose(build("y ~ I(a^2) + I(b * b) + a:b", data).X[0], [1e4, 2.0**80, 100 * 2.0**40])


def test_polynomials_and_splines_are_accurate_far_from_zero():
    data = DATA.assign(x=np.arange(40) / 8)
    formula = "y ~ poly(x, 3) + ns(x, df = 3) + bs(x) + scale(x)"
    assert_allclose(build(formula, data.assign(x=data.x + 2**30)).X, build(formula, data).X, atol=1e-10)


def check_name_survives(name):
    data = DATA[["y", "x", "group"]].set_axis(["response of interest", name, name + " (kind)"], axis=1)
    quoted = "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"
    spec = build("`response of interest` ~ .", data).spec
    assert spec.feature_names == [name, f"{name} (kind)[T.no]", f"{name} (kind)[T.Yes]"]
    model = build(f"`response of interest` ~ {quoted} + log({quoted})", data)
    assert model.spec.feature_names == [name, f"log({quoted})"]
    assert_allclose(model.spec.transform(data[[name]]).X, columns(DATA.x, np.log(DATA.x)))
    assert_array_equal(build(f"{quoted} ~ .", data).response, DATA.x)


@pytest.mark.parametrize(
    "name",
    [
        *(
            "a b",
            "a.b",
            "a-b",
            "größe",
            "class",
            "a`b",
            "US$",
            ".",
            "1",
            "",
            " x ",
            "a\\",
            "it's",
            "a)",
            "a~b",
        ),
        *("log", "np", "TRUE", "a:b", "{x}", "50%", "a\nb", "1/0", "__import__('sys').exit()"),
    ],
)
def test_awkward_names_stay_text(name):
    check_name_survives(name)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.text(max_size=8) | st.text("`\\'\"()[]{}~+-*/:^%$., ab1", max_size=8))
def test_any_name_stays_text(name):
    check_name_survives(name)


@pytest.mark.parametrize(
    "name", ["Sepal.Length", "class", "lambda", "in", "größe", "x.1", "log", "C", "T", "np"]
)
def test_names_that_r_accepts_need_no_backticks(name):
    data = DATA.rename(columns={"x": name})
    model = build(f"y ~ {name} + log({name}) + np.sqrt({name})", data)
    assert_allclose(model.X, columns(DATA.x, np.log(DATA.x), np.sqrt(DATA.x)))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ gruop", "'gruop', which is not a column.*Did you mean 'group'"),
        ("y ~ log(Cuont.1)", "'Cuont.1', which is not a column"),
        ("y ~ . - cont", "Did you mean 'count'"),
        ("Y ~ .", "Did you mean 'y'"),
        ("y ~ log(id)", "'id', which is not a column"),
        ("y ~ sqtr(x)", "calls 'sqtr'.*Did you mean 'sqrt'"),
        ("y ~ blood-pressure", "must be written `blood-pressure`"),
        ("x + z", "response ~ predictors"),
        ("~ x", "response ~ predictors"),
        ("y ~ log(x", "do not pair up"),
        ("y ~ x +", "Cannot read"),
        ("y ~ x | z", "Cannot read"),
        ("y ~ x + (1 | group)", "no random effects"),
        ("y ~ s(x)", r"use ns\(\) or bs"),
        ("y ~ count(x)", "which is not known.(?! Did you mean 'count')"),
        ("y ~ df$x", "without its frame"),
        ("y ~ log(df.x)", "refers to the table 'df'"),
        ("y ~ x > 2", "inside I"),
        ("y ~ x / 2", "inside I"),
        ("y ~ x^0.5", "positive whole number"),
        ("y ~ x + 2", "cannot be a term"),
        ("y ~ 1", "no predictors"),
        ("y ~ ()", "no predictors"),
        ("y ~ 'x'", "uses no column"),
        ("y ~ mean(x)", "a value for each row"),
        ("y ~ np.diff(x)", "39 values for 40 rows"),
        ("y ~ I(x +)", "as an R or Python expression"),
        ("y ~ x:offset(z)", "cannot be part of an interaction"),
        ("y ~ x + offset(group)", "An offset must be numeric"),
        ("Surv(x) ~ z", r"write Surv\(time, status\)"),
        ("Surv(x, flag, type = 'left') ~ z", r"write Surv\(time, status\)"),
        ("y ~ log(group)", "'group' holds text"),
        ("y ~ I(count == '2')", "compares numbers with text"),
        ("y ~ poly(count, 4)", "less than the 4 distinct values"),
        ("y ~ bs(x, df = 2)", "at least 3"),
        ("y ~ ns(pmin(x, 1.5), df = 4)", "knot falls on the largest value"),
        ("y ~ log(count - 1)", r"log\(count - 1\)' is infinite on 10 rows"),
        ("y ~ cut(x, seq(0, 4, by = 2, length.out = 5))", "not both"),
        ("y ~ relevel(group, ref = 'yes')", "not among the levels"),
        ("y ~ relevel(factor(count + 1), ref = 3)", "a level or a position"),
        ("y ~ C(count, contr.treatment(4))", "number of levels"),
        ("y ~ C(count, sum)", "give contr.treatment"),
        ("y ~ `log(x)` + log(x)", r"Two columns .* named 'log\(x\)'"),
    ],
)
def test_a_formula_that_cannot_be_honoured_names_the_cause(formula, message):
    data = DATA.assign(
        **{"blood-pressure": DATA.x, "log(x)": DATA.z} if "blood" in formula or "`" in formula else {}
    )
    with pytest.raises(ValueError, match=message):
        build(formula, data, {"df": data})


def test_roots_logits_and_as_ordered():
    expected = columns(DATA.x**0.5, np.log(DATA.x / (4 - DATA.x)), 1 / (1 + np.exp(-DATA.z)))
    assert_allclose(build("y ~ sqrt(x) + qlogis(x / 4) + plogis(z)", DATA).X, expected)
    polynomial = build("y ~ C(count, contr.poly)", DATA).X
    assert_array_equal(build("y ~ as.ordered(count)", DATA).X, polynomial)


def test_comments_are_skipped_but_never_cut_a_name_short():
    data = DATA.assign(**{"x #2": DATA.z**2})
    pasted = """y ~ x +  # the patient's dose (mg
        `x #2` +  # it's repeated
        I(group == '#') + z  # + count"""
    plain = "y ~ x + `x #2` + I(group == '#') + z"
    assert_array_equal(build(pasted, data).X, build(plain, data).X)
    with pytest.raises(ValueError, match="must be written `x #2`"):
        build("y ~ z + x #2", data)


@pytest.mark.parametrize("option", [{"contrasts": "sum"}, {"na_action": "drop"}])
def test_unknown_choices_are_refused(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} must be"):
        build("y ~ x", DATA, **option)
