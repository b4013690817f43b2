"""The functions of a formula that make factors."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from formulaic import transforms

from hglm._formula.factors import Factor
from hglm._formula.operations import float_vector
from hglm._frames.labels import level_text, plain_level, recode
from hglm._warnings import warn


def _plain_levels(values: Any) -> list[Any]:
    return [plain_level(value) for value in ([values] if np.isscalar(values) else values)]


def _with_levels(found: Factor, levels: Any, labels: Any = None) -> Factor:
    levels = _plain_levels(levels)
    labels = levels if labels is None else _plain_levels(labels)
    if len(labels) != len(levels):
        raise ValueError(f"there are {len(labels)} labels for {len(levels)} levels.")
    code_of = {label: code for code, label in enumerate(dict.fromkeys(labels))}  # equal labels merge levels
    codes = recode(recode(found.codes, found.codes_among(levels)), [code_of[label] for label in labels])
    return Factor(codes, list(code_of), "given")


def factor(
    x: Any, levels: Any = None, labels: Any = None, *, ordered: bool = False, _state: dict[str, Any]
) -> Factor:
    """Make a factor. One that the formula calls `ordered` takes polynomial contrasts, as in R."""
    found = Factor.of(x)
    if labels is not None and levels is None:
        if not _state:
            _state["levels"] = found.releveled().levels
        levels = _state["levels"]
    if levels is not None:
        found = _with_levels(found, levels, labels)
    return replace(found, contrasts=transforms.ContrastsRegistry.poly) if ordered else found


def ordered(x: Any, levels: Any = None, labels: Any = None, *, _state: dict[str, Any]) -> Factor:
    return factor(x, levels, labels, ordered=True, _state=_state)


def relevel(x: Any, ref: Any) -> Factor:
    return replace(Factor.of(x), reference=plain_level(ref))


def with_contrasts(
    x: Any, contrasts: Any = None, *, levels: Any = None, spans_intercept: bool = True
) -> Factor:
    """Make a factor with chosen contrasts: this is C()."""
    found = Factor.of(x) if levels is None else _with_levels(Factor.of(x), levels)
    if contrasts is None:
        contrasts = found.contrasts
    elif isinstance(contrasts, str):
        contrasts = getattr(transforms.ContrastsRegistry, contrasts.removeprefix("contr."))
    return replace(found, contrasts=contrasts if spans_intercept else "full")


def fused(x: Any) -> Factor:
    """Code an ordered variable by its steps, so that the lasso fuses neighbours (Tibshirani et al. 2005)."""
    return replace(Factor.of(x).releveled(), contrasts="fused")


def interaction(*columns: Any, sep: str = ".", _state: dict[str, Any]) -> Factor:
    """Make one factor of the combinations that occur, with the first column's levels varying fastest."""
    factors = [Factor.of(column) if _state else Factor.of(column).releveled() for column in columns]
    codes = np.array([found.codes for found in reversed(factors)])
    is_present = (codes >= 0).all(axis=0)
    present = codes[:, is_present]
    inverse = np.zeros(present.shape[1], dtype=np.intp)
    for found, own in zip(reversed(factors), present, strict=True):  # sorting whole rows is far slower
        inverse = pd.factorize(inverse * len(found.levels) + own, sort=True)[0]
    combinations = np.empty((len(factors), inverse.max(initial=-1) + 1), dtype=np.intp)
    combinations[:, inverse] = present
    levels = [
        sep.join(level_text(found.levels[code]) for found, code in zip(factors, column[::-1], strict=True))
        for column in combinations.T.tolist()
    ]
    if len(set(levels)) < len(levels):
        raise ValueError("two combinations would get the same name. Choose another sep.")
    combined = np.full(codes.shape[1], -1)
    combined[is_present] = inverse
    # Every partition of a Dask frame must give the levels in the order found on the whole.
    in_order = list(dict.fromkeys(_state.setdefault("levels", levels) + levels))
    return replace(_with_levels(Factor(combined, levels), in_order), origin="categorical")


def hashed(x: Any, levels: int, contrasts: Any = None, *, spans_intercept: bool = False) -> Factor:
    if contrasts is not None and not spans_intercept:
        warn("hashed() has a column for every bucket, and so no contrasts, unless spans_intercept = TRUE.")
    found = Factor.of(x)
    texts = [level_text(level) for level in found.levels]
    buckets: Any = np.asarray(transforms.hashed(texts, levels)) if texts else []
    found = Factor(recode(found.codes, buckets), list(range(levels)), "given")
    return with_contrasts(found, contrasts, spans_intercept=spans_intercept)


def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    *,
    _state: dict[str, Any],
) -> Factor:
    """Bin numbers at the given breaks, or into that many intervals of equal width."""
    x = float_vector(x)
    if not _state:
        if np.ndim(breaks) == 0:
            lower, upper = np.nanmin(x), np.nanmax(x)
            breaks = np.linspace(lower, upper, int(breaks) + 1)
            breaks[[0, -1]] += np.array([-1, 1]) * (upper - lower) / 1000
        _state["breaks"] = np.sort(np.asarray(breaks, dtype=float))
    breaks = _state["breaks"]
    if len(breaks) < 2 or not (np.diff(breaks) > 0).all():
        raise ValueError("it needs two or more distinct breaks.")
    codes = np.searchsorted(breaks, x, side="left" if right else "right") - 1
    for digits in range(3, 18):
        ends = [f"{end:.{digits}g}" for end in breaks]
        if len(set(ends)) == len(ends):
            break
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(ends)]
    if include_lowest:
        outermost = 0 if right else len(names) - 1
        codes[x == breaks[0 if right else -1]] = outermost
        names[outermost] = f"[{names[outermost][1:-1]}]"
    codes[codes >= len(names)] = -1
    return _with_levels(Factor(codes, names), names, labels)
