"""``splits=``: the user's own pairs of training and test rows, or a scikit-learn splitter."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hglm._cv.folds import Draw, Split, refuse_beside
from hglm._warnings import warn

if TYPE_CHECKING:
    from hglm._inputs.arguments import CVArguments
    from hglm._inputs.training import Training
    from hglm._typing import Indices
    from hglm.families.base import Family


def read_splits(data: Training, family: Family, options: CVArguments) -> tuple[list[Draw], Indices | None]:
    """Return the splits as one draw and, if they are ordinary folds, each row's fold."""
    if "foldid" in data.extras:
        raise ValueError("give foldid or splits, but not both")
    refuse_beside("splits", ("nfolds", "seed", "repeats"), options)
    given, n_rows, dropped = options["splits"], data.weights.size, data.layout.dropped
    if isinstance(given, type):
        raise TypeError(f"splits must be an instance, such as {given.__name__}(), and not a class")
    if hasattr(given, "split") and not isinstance(given, str | bytes):
        # A splitter shares out the complete rows, unless it holds a fold for each row of the data.
        if len(getattr(given, "test_fold", ())) != n_rows + dropped.size:
            dropped = dropped[:0]
        pairs = list(given.split(*_shown_to_splitter(data, family)))
    else:
        if "groups" in data.extras:
            raise ValueError("groups is for random folds or a splitter, so it cannot be given with pairs")
        pairs = _listed_pairs(given)
    if not pairs:
        raise ValueError("splits holds no (train, test) pair; a generator can be used only once")

    # Each row's position among the complete rows, or -1.
    places = np.insert(np.arange(n_rows), dropped - np.arange(dropped.size), -1)
    splits = [_read_pair(f"split {number}", pair, places) for number, pair in enumerate(pairs)]
    for split in splits:
        if not split.training_weights(data.weights).any():
            raise ValueError(f"{split.name} of splits has no training row with any weight")
    if not any(data.weights[split.test].any() for split in splits):
        raise ValueError("splits has no test row with any weight")
    if leaking := [s.name for s in splits if s.train is not None and np.isin(s.test, s.train).any()]:
        warn(f"{leaking[0]} of splits is tested on rows that it is trained on, which flatters small lambdas")

    fold_of_row = np.zeros(n_rows, dtype=np.intp)
    times_tested = np.bincount(np.concatenate([split.test for split in splits]), minlength=n_rows)
    if (times_tested != 1).any() or any(split.train is not None for split in splits):
        return [Draw(splits, fold_of_row)], None
    for fold, split in enumerate(splits):  # as a partition, they can share work
        fold_of_row[split.test] = fold
    return [Draw.of_partition(fold_of_row, [split.name for split in splits])], fold_of_row


def _shown_to_splitter(data: Training, family: Family) -> tuple[Any, Any, Any]:
    """Return X, y and groups. Where rows have a class or an event status, y is that, to stratify by."""
    x, y = data.source.get("data", data.source.get("x")), data.response.y
    if isinstance(x, pd.DataFrame):
        x = x.iloc[np.delete(np.arange(len(x)), data.layout.dropped)] if data.layout.dropped.size else x
    elif not isinstance(x, np.ndarray):
        x = np.empty((len(y), 0))  # scikit-learn's splitters only count the rows, and would copy these
    strata, groups = family.fold_strata(y), data.extras.get("groups")
    shown = family.shown_response(y) if strata is None else np.unique(strata, return_inverse=True)[1]
    return x, shown, None if groups is None else np.asarray(groups)


def _listed_pairs(given: Any) -> list[Any]:
    if not isinstance(given, Iterable) or isinstance(given, str | bytes):
        raise TypeError(
            f"splits must be (train, test) pairs or a scikit-learn splitter, not {given!r}; "
            "for a number of folds use nfolds"
        )
    pairs = list(given)
    if len(pairs) == 2 and isinstance(pairs[0], Iterable) and np.isscalar(next(iter(pairs[0]), None)):
        return [pairs]  # one pair, without a list around it
    return pairs


def _read_pair(name: str, pair: Any, places: Indices) -> Split:
    try:
        train, test = pair
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} of splits must be a (train, test) pair; for each row's fold use foldid"
        ) from None
    train = _read_rows(f"the training rows of {name} in splits", train, places)
    test = _read_rows(f"the test rows of {name} in splits", test, places)
    if not np.diff(test).all():
        raise ValueError(f"the test rows of {name} in splits repeat a position; a mask must be boolean")
    is_the_rest = np.array_equal(train, np.delete(np.arange(places.max() + 1), test))
    return Split(name, test, None if is_the_rest else train)


def _read_rows(name: str, given: Any, places: Indices) -> Indices:
    """Return increasing positions among the complete rows, from positions or a mask in the data as given."""
    rows = np.arange(places.size)[given] if isinstance(given, slice) else np.asarray(given)
    if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "biu"):
        raise TypeError(
            f"{name} must be a vector of whole-number positions or a boolean mask, "
            f"not {rows.dtype} of shape {rows.shape}"
        )
    if rows.dtype == bool:
        if rows.size != places.size:
            raise ValueError(f"{name} are a mask of {rows.size}, but the data has {places.size} rows")
        rows = np.flatnonzero(rows)
    outside = rows[(rows < 0) | (rows >= places.size)]
    if outside.size:
        raise ValueError(f"{name} hold position {outside[0]}, but they run from 0 to {places.size - 1}")
    rows = places[rows.astype(np.intp)]
    if not (rows >= 0).any():
        raise ValueError(f"{name} are {'all incomplete' if rows.size else 'empty'}")
    return np.sort(rows[rows >= 0])
