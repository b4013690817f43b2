"""``penalty_groups``: the columns that enter and leave the model together."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from hglm._checks import as_labels, choice
from hglm._inputs.columns import listed_columns

if TYPE_CHECKING:
    from hglm._inputs.layout import Layout
    from hglm._typing import Floats, Indices, Mask


class Groups(NamedTuple):
    """A partition of the columns."""

    of_column: Indices  # numbered from 0, in the order of each group's first column
    names: list[str]


def read_groups(given: Any, layout: Layout) -> Groups:
    """Return the groups meant by "terms", by a label for each column, or by a dict of labels to columns."""
    if isinstance(given, str):
        choice("penalty_groups", given, ("terms",), "a label for each column, or a dict of labels to columns")
        if layout.spec is None:
            raise ValueError(
                'penalty_groups="terms" needs a formula; with x and y, give a label for each column'
            )
        return _from_members(layout.terms, layout)
    if isinstance(given, pd.Series) and not given.index.equals(pd.RangeIndex(layout.n_features)):
        codes, labels = as_labels("penalty_groups", given)
        given = {label: given.index[codes == code] for code, label in enumerate(labels.tolist())}
    if isinstance(given, Mapping):
        members = {
            label: np.flatnonzero(listed_columns(f"penalty_groups[{label!r}]", listed, layout))
            for label, listed in given.items()
        }
        return _from_members(members, layout)
    return _from_labels(given, layout)


def _from_labels(given: Any, layout: Layout) -> Groups:
    if isinstance(given, list | tuple) and any(np.ndim(label) for label in given):
        raise TypeError(
            "penalty_groups takes a label for each column; give lists of columns as a dict, "
            "such as {'first': [0, 1], 'second': [2, 3]}"
        )
    if np.shape(given) != (layout.n_features,):
        raise ValueError(
            f"penalty_groups has shape {np.shape(given)}, but the model has {layout.n_features} columns; "
            'give a label for each column, a dict of labels to columns, or "terms"'
        )
    codes, labels = as_labels("penalty_groups", given)
    return _renumbered(codes, labels.tolist())


def _from_members(members: Mapping[Any, Any], layout: Layout) -> Groups:
    """A column that no group lists is a group of its own, under its own name."""
    p, labels = layout.n_features, [*layout.feature_names, *members]
    codes = np.arange(p)
    for code, (label, columns) in enumerate(members.items(), start=p):
        if taken := [column for column in columns if codes[column] >= p]:
            column = taken[0]
            raise ValueError(
                f"penalty_groups puts column {labels[column]!r} in two groups, "
                f"{labels[codes[column]]!r} and {label!r}; groups cannot overlap"
            )
        codes[columns] = code
    return _renumbered(codes, labels)


def _renumbered(codes: Indices, labels: list[Any]) -> Groups:
    of_column, used = pd.factorize(codes)
    return Groups(of_column.astype(np.intp), [str(labels[code]) for code in used])


def shared_factors(factor: Floats, excluded: Mask, groups: Groups, layout: Layout) -> Floats:
    """Return each column's group's factor, on which the columns that are not excluded must agree."""
    kept = np.flatnonzero(~excluded)
    of_group = np.ones(len(groups.names))
    of_group[groups.of_column[kept]] = factor[kept]
    shared = of_group[groups.of_column]
    differs = ~excluded & ~np.isclose(factor, shared, rtol=1e-9, atol=0)
    if differs.any():
        column = differs.argmax()
        raise ValueError(
            f"penalty_factor must agree within each of the penalty_groups, but in group "
            f"{groups.names[groups.of_column[column]]!r} it is {factor[column]:g} for "
            f"{layout.feature_names[column]!r} and {shared[column]:g} for another column"
        )
    return shared
