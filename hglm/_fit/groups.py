"""A fit's penalty groups along its path."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csc_array

if TYPE_CHECKING:
    from hglm._path.problem import Path
    from hglm._typing import Floats, Indices


def _by_group(groups: Indices, values: Floats) -> csc_array:
    """Return the groups by columns matrix that holds each column's value in its group's row."""
    return csc_array((values, groups, np.arange(groups.size + 1)), shape=(groups.max() + 1, groups.size))


def active_groups(groups: Indices, path: Path) -> Indices:
    """Return the number of groups with a non-zero coefficient at each step."""
    sizes = _by_group(groups, np.ones(groups.size)) @ sum(map(abs, path.beta[1:]), abs(path.beta[0]))
    return (sizes != 0).sum(axis=0)


def group_norms(groups: Indices, beta: csc_array, scale: Floats) -> csc_array:
    """Return, as groups by steps, the 2-norms of the coefficients times `scale`."""
    return csc_array((_by_group(groups, scale**2) @ beta.power(2)).sqrt())
