"""The plots, judged by what is drawn."""

import io
import pickle
from itertools import combinations

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from hglm import cv, hglm
from hglm._plots.names import spread, wrapped

matplotlib.use("Agg")
# Old versions of matplotlib call what new versions of pyparsing deprecate.
pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:.*deprecated.* use 'parse_:DeprecationWarning", "ignore::DeprecationWarning:matplotlib"
)

RNG = np.random.default_rng(0)
WIDE = RNG.normal(size=(60, 1200))
X = WIDE[:, :6]
Y = X @ [3, -2, 1, 0.5, -1, -0.5] + RNG.normal(size=60)
CLASSES = np.array(["$a$", "b", "c"])[np.digitize(Y, [-1.5, 1.5])]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def shown_names(ax):
    ax.figure.draw_without_rendering()
    return [text for text in ax.texts if text.get_visible()]


def legible_names(ax):
    """Return the names that are drawn, having checked that they are apart and inside the figure."""
    texts = shown_names(ax)
    boxes = [text.get_window_extent() for text in texts]
    assert boxes
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    return [text.get_text() for text in texts]


def top_axis(ax):
    """Return the data coordinate and the count at each tick along the top."""
    (top,) = ax.child_axes
    top.get_tightbbox()  # places it, for much less than a drawing costs
    pixels = top.transData.transform([(tick, 0) for tick in top.get_xticks()])
    counts = [int(label.get_text()) for label in top.get_xticklabels()]
    return ax.transData.inverted().transform(pixels)[:, 0], counts


def curve_of(ax, name):
    (colour,) = (text.get_color() for text in ax.texts if text.get_text() == name)
    (line,) = (line for line in ax.lines if line.get_color() == colour)
    return line


@pytest.mark.parametrize("xvar", ["lambda", "norm", "dev"])
def test_each_name_has_its_coefficients_and_the_top_axis_their_count(xvar):
    fit = hglm(X, Y)
    beta = fit.beta.toarray()
    x = {"lambda": fit.lambdas, "norm": np.abs(beta).sum(axis=0), "dev": fit.dev_ratio}[xvar]
    ax = fit.plot(xvar)
    for name, values in zip(fit.feature_names, beta, strict=True):
        assert_allclose(curve_of(ax, name).get_xydata(), np.column_stack([x, values]))
    places, counts = top_axis(ax)
    assert len(counts) >= 5
    assert counts == [fit.df[np.abs(x - place).argmin()] for place in places]
    assert counts[0] == 0, "models grow from left to right"


def test_names_follow_the_order_of_the_curves_ends():
    fit = hglm(X, Y)
    upwards = sorted(shown_names(fit.plot()), key=lambda text: text.get_window_extent().y0)
    assert [text.get_text() for text in upwards] == list(fit.coef().iloc[1:, -1].sort_values().index)


@pytest.mark.parametrize(
    "options",
    [{"nlambda": 20}, {"nlambda": 20, "alpha": 0}, {"lambdas": 0.1}, {"lambdas": [1, 0.9]}],
    ids=str,
)
def test_many_predictors_are_all_drawn_and_the_largest_named(options):
    fit = hglm(WIDE, Y, **options)
    ax = fit.plot()
    peaks = np.abs(fit.beta.toarray()).max(axis=1)
    largest = [f"x{j}" for j in np.argsort(-peaks)[:20] if peaks[j]]
    assert legible_names(ax) == largest
    grey = sum(len(collection.get_segments()) for collection in ax.collections)
    grey += sum(len(line.get_xdata()) for line in ax.lines if line.get_color() == "0.72")
    assert grey + len(largest) == np.count_nonzero(peaks)


def test_names_stay_apart_when_the_figure_shrinks_or_zooms():
    ax = hglm(WIDE, Y, nlambda=20).plot()
    ax.figure.set_size_inches(4, 2.2)
    assert 2 < len(legible_names(ax)) < 20
    ax.set_ylim(-0.5, 0.5)
    assert "x0" not in legible_names(ax)


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_long_names_fit_in_the_callers_figure(layout):
    names = [f"{'a long question ' * (4 * j)}number {j}" for j in range(6)]
    ax = Figure(layout=layout).subplots()
    assert hglm(pd.DataFrame(X, columns=names), Y).plot(ax=ax) is ax
    assert sorted(name[-1] for name in legible_names(ax)) == list("012345")
    assert not pyplot.get_fignums()


def test_names_are_never_markup():
    names = [r"$\nonsense$", "_hidden", r"a\$b", "$x^2$", "50% & #1", "größe"]
    ax = hglm(pd.DataFrame(X, columns=names), Y).plot()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.StringIO(), format="svg")
    for name in names:
        assert f">{name.replace('&', '&amp;')}</text>" in svg.getvalue()


@pytest.mark.parametrize("lambdas", [0, [1, 0.01, 0]], ids=str)
def test_lambda_zero_is_in_view(lambdas):
    for ax in (hglm(X, Y, lambdas=lambdas).plot(), cv.hglm(X, Y, lambdas=lambdas).plot()):
        places, counts = top_axis(ax)
        assert (places[-1], counts[-1]) == (pytest.approx(0, abs=1e-9), 6)


def test_a_null_model_and_label_false_have_no_names():
    null = hglm(X, Y, lambdas=[100, 50]).plot()
    assert not null.texts
    assert null.get_ylim()[0] < 0 < null.get_ylim()[1]
    assert not hglm(X, Y).plot(label=False).texts


def test_each_class_has_a_panel_with_its_own_count():
    fit = hglm(X, CLASSES, family="multinomial", lambdas=[0.2, 0.1, 0.05])
    axes = fit.plot()
    assert [ax.get_title() for ax in axes] == ["$a$", "b", "c"]
    assert not axes[0].title.get_parse_math()
    for ax, block in zip(axes, fit.beta.values(), strict=True):
        assert top_axis(ax)[1] == np.count_nonzero(block.toarray(), axis=0).tolist()
    assert curve_of(axes[0], "x0").get_color() == curve_of(axes[2], "x0").get_color()
    given = Figure().subplots(3)
    assert list(fit.plot(ax=given)) == list(given)
    with pytest.raises(ValueError, match="3 Axes, one for each class or response, but holds 1"):
        fit.plot(ax=given[0])
    with pytest.raises(TypeError, match="not Figure"):
        fit.plot(ax=Figure())


def test_standardized_curves_do_not_depend_on_units():
    scaled = X * [1e4, 1, 1, 1e-3, 1, 1]
    fit = hglm(scaled, Y, relax=True, nlambda=20)
    beta = fit.coef(gamma=0.5).to_numpy()[1:] * scaled.std(axis=0)[:, None]
    ax = fit.plot("norm", standardized=True, gamma=0.5)
    assert ax.get_ylabel() == "Standardized coefficient"
    for name, values in zip(fit.feature_names, beta, strict=True):
        assert_allclose(curve_of(ax, name).get_xydata(), np.column_stack([np.abs(beta).sum(axis=0), values]))


def marks_of(ax):
    return {line.get_label(): line.get_xdata()[0] for line in ax.lines if line.get_label()[0] != "_"}


def test_s_is_marked_and_names_the_predictors_chosen_there():
    fit = hglm(WIDE[:, :40], Y, nlambda=30)
    step = fit.criteria().ebic.argmin()
    ax = fit.plot(s="ebic")
    assert marks_of(ax) == {f"lambda = {fit.lambdas[step]:.3g} (ebic)": fit.lambdas[step]}
    assert set(legible_names(ax)) == set(fit.selected("ebic").index)
    assert fit.df[step] + len(ax.collections[0].get_segments()) == 40
    between = fit.lambdas[2:4].mean()
    ax = fit.plot("dev", s=[between, fit.lambdas[-1]])
    assert_allclose(list(marks_of(ax).values()), [fit.dev_ratio[2:4].mean(), fit.dev_ratio[-1]])
    assert len(legible_names(ax)) == fit.df[-1] > 30, "the figure grows to hold them"
    assert not fit.plot(s=2 * fit.lambdas[0]).texts


def test_the_legend_says_when_too_many_are_chosen_to_name():
    ax = hglm(WIDE[:, :100], Y, alpha=0, nlambda=5).plot(s=100, label=False)
    assert ax.get_legend().get_title().get_text() == "40 largest of 100 chosen"


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("blood pressure:household income", ["blood pressure:", "household income"]),
        ("age:sex:household_income", ["age:sex:", "household_income"]),
        ("region_of_residence[T.north]", ["region_of_residence", "[T.north]"]),
        ("serumCholesterolLevelAtEntry", ["serumCholesterol", "LevelAtEntry"]),
        ("x" * 25, ["x" * 20, "x" * 5]),
    ],
)
def test_long_names_break_at_a_colon_and_else_between_words(name, lines):
    assert wrapped(name, 20).splitlines() == lines


@pytest.mark.parametrize("standardize", [True, False])
def test_a_group_is_one_named_curve(standardize):
    labels = np.array(["first", "$rest$", "first", "$rest$", "one", "$rest$"])
    fit = pickle.loads(pickle.dumps(hglm(X, Y, penalty_groups=labels, standardize=standardize, nlambda=20)))
    ax, beta = fit.plot(), fit.beta.toarray()
    assert sorted(legible_names(ax)) == ["$rest$", "first", "one"]
    for label in set(labels):
        own = labels == label
        size = (X[:, own] @ beta[own]).std(axis=0) if standardize else np.linalg.norm(beta[own], axis=0)
        assert_allclose(curve_of(ax, label).get_ydata(), size, atol=1e-6)
    assert ax.child_axes[0].get_xlabel() == "Groups"
    assert top_axis(ax)[1][-1] == 3
    assert set(legible_names(fit.plot(s=fit.lambdas[1]))) == set(labels[beta[:, 1] != 0])


def test_steps_that_are_not_locally_convex_are_shaded():
    fit = hglm(WIDE[:, :80], Y, penalty="mcp", nlambda=30)
    ax, convex = fit.plot(), fit.diagnostics["convex"]
    assert 0 < convex.sum() < convex.size
    ax.figure.draw_without_rendering()
    spans = [patch.get_window_extent().padded(0.01) for patch in ax.patches]
    pixels = ax.transData.transform(np.column_stack([fit.lambdas, 0 * fit.lambdas]))[:, 0]
    assert [not any(span.containsx(pixel) for span in spans) for pixel in pixels] == convex.tolist()
    assert not hglm(X, Y).plot().patches


def test_the_error_curve_has_its_bars_and_both_lambdas():
    result = cv.hglm(X, Y, type_measure="mae")
    ax = result.plot()
    points, _, (bars,) = ax.containers[0].lines
    assert_allclose(points.get_xydata(), np.column_stack([result.lambdas, result.cvm]))
    assert_allclose(np.array(bars.get_segments())[:, :, 1], np.column_stack([result.cvlo, result.cvup]))
    marks = {line.get_label()[:10]: line.get_xdata()[0] for line in ax.lines}
    assert (marks["lambda.min"], marks["lambda.1se"]) == (result.lambda_min, result.lambda_1se)
    assert ax.get_ylabel() == "Mean absolute error"
    places, counts = top_axis(ax)
    assert counts == [result.nzero[np.abs(result.lambdas - place).argmin()] for place in places]


@pytest.mark.parametrize(("name", "options"), [("alpha", {}), ("gamma", {"relax": True})])
def test_several_curves_are_named_and_the_chosen_one_has_the_bars(name, options):
    result = cv.hglm(X, Y, **{name: [0, 0.5, 1]}, **options)
    ax = result.plot()
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend[:3] == [f"{name} = 0", f"{name} = 0.5", f"{name} = 1"]
    (bars,) = ax.containers
    assert_allclose(np.asarray(bars.lines[0].get_ydata(), dtype=float), result.cvm)


def test_spread_moves_boxes_as_little_as_it_can():
    assert_allclose(spread(np.array([9.0, 5, 5, 0]), np.ones(4), 0, 20), [9, 4.5, 5.5, 0.5])
    assert_allclose(spread(np.array([10.0, 10]), np.array([2.0, 4]), 0, 10), [5, 8])
