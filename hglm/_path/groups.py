"""Orthonormalises each penalty group, so that its penalty is the plain 2-norm of its new coefficients.

That norm is then the root mean square of the group's centred contribution, however the group is coded (Simon
and Tibshirani 2012, Statist. Sinica 22). The change of basis is a coding, so a factor keeps its codes.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse as sp

from hglm._core import tuning
from hglm._design.coding import encode
from hglm._path.weights import PenaltyWeights, elastic_net, scaled_factors

if TYPE_CHECKING:
    from hglm._design import Workers
    from hglm._path.columns import Columns
    from hglm._path.problem import Problem
    from hglm._typing import Floats, Indices


class Spread(NamedTuple):
    """The design's columns vary about `mean` by `sd`, under these weights of its rows."""

    weights: Floats
    mean: Floats
    sd: Floats
    uncentred: Floats  # what the solver's columns hold of the means, before `factor`


class Entries(NamedTuple):
    """Some entries of a sparse matrix."""

    rows: Indices
    columns: Indices
    values: Floats


class Grouping(NamedTuple):
    columns: Columns
    weights: PenaltyWeights
    numbers: Indices  # the user's number for each of the solver's groups
    units: Floats  # what the penalty multiplies each group's norm by, before its weight


def as_matrix(parts: list[Entries], shape: tuple[int, int]) -> sp.csc_array:
    rows, columns, values = (
        np.concatenate([np.ravel(a) for a in arrays]) for arrays in zip(*parts, strict=True)
    )
    return sp.csc_array((values, (rows, columns)), shape=shape)


def entries(rows: Indices, columns: Indices, values: Floats) -> Entries:
    return Entries(*np.broadcast_arrays(rows, columns, values))


def inverse_roots(correlations: Floats) -> tuple[Floats, Indices]:
    """Return R with R'CR = I and its ranks, for a stack of matrices C. R's columns past the rank are 0.

    They lie in the range of C, so a rank-deficient group gets its least-norm coefficients.
    """
    values, vectors = np.linalg.eigh(correlations)
    values, vectors = values[:, ::-1], vectors[:, :, ::-1]
    is_kept = values > tuning.GROUP_RANK_TOL * values[:, :1]
    return vectors * np.where(is_kept, 1 / np.sqrt(np.abs(values) + tuning.TINY), 0)[:, None], is_kept.sum(
        axis=1
    )


def disjoint_root(ratio: Floats) -> tuple[Floats, Floats, Floats, int]:
    """Return the same as diag(d) + U V', and its rank, for columns of which no two share a row.

    `ratio` is mean over sd. Then C = D (I - u u') D, with D^2 = 1 + ratio^2 and u = ratio / D.
    """
    d = 1 / np.sqrt(1 + ratio**2)
    u = ratio * d
    share = float(u @ u)
    if 1 - share > tuning.GROUP_RANK_TOL * len(u):
        root = np.sqrt(1 - share)
        return d, (d * u)[:, None], u[:, None] / (root * (1 + root)), len(u)
    # Some combination of the columns is constant. Projecting it off also sends u to 0.
    constant = d * u / np.linalg.norm(d * u)
    return d, constant[:, None], -(d * constant)[:, None], len(u) - 1


def orthonormal_coding(
    columns: Columns, spread: Spread, members: Indices, starts: Indices, workers: Workers
) -> tuple[list[sp.csc_array], Indices, Indices]:
    """Return the coding, and each group's new width and its rank. `members` lists the groups' columns."""
    design, sizes, p = columns.design, np.diff(starts), len(columns)
    to_solver = 1 / (spread.sd[members] * columns.factor[members])  # from standardised coefficients
    is_disjoint = sizes >= tuning.LARGE_GROUP
    for group in np.flatnonzero(is_disjoint):
        is_disjoint[group] = design.are_disjoint(members[starts[group] : starts[group + 1]])
    is_dense = (sizes > 1) & ~is_disjoint
    ranks, places = sizes.copy(), np.arange(len(members))
    singles = starts[:-1][sizes == 1]
    parts, low_rank, spare = [Entries(members[singles], singles, to_solver[singles])], [], len(members)
    is_used = np.ones(len(members), dtype=bool)
    if is_dense.any():
        chosen = members[is_dense.repeat(sizes)]
        edges = np.append(0, np.cumsum(sizes[is_dense]))
        flat = design.group_grams(chosen, edges, spread.mean[chosen], spread.weights, workers)
        offsets = np.cumsum(np.where(is_dense, sizes**2, 0)) - sizes**2
        for size in np.unique(sizes[is_dense]):
            groups = np.flatnonzero(is_dense & (sizes == size))
            at = starts[groups, None] + np.arange(size)
            sd = spread.sd[members[at]]
            covariances = flat[offsets[groups, None] + np.arange(size**2)].reshape(-1, size, size)
            roots, ranks[groups] = inverse_roots(covariances / sd[:, :, None] / sd[:, None])
            parts.append(entries(members[at][:, :, None], at[:, None], roots * to_solver[at][:, :, None]))
            is_used[at] = np.arange(size) < ranks[groups, None]
    for group in np.flatnonzero(is_disjoint):
        at = places[starts[group] : starts[group + 1]]
        own = members[at]
        d, left, right, ranks[group] = disjoint_root(spread.mean[own] / spread.sd[own])
        parts += [
            Entries(own, at, d * to_solver[at]),
            entries(own, np.array(spare), left[:, 0] * to_solver[at]),
        ]
        low_rank.append(entries(np.array(spare), at, right[:, 0]))
        spare += 1
    coding = [as_matrix(parts, (p, spare))]
    if low_rank:
        coding.append(as_matrix([entries(places, places, np.ones(1)), *low_rank], (spare, len(members))))
    coding[-1] = coding[-1][:, np.flatnonzero(is_used)]
    return coding, np.where(is_disjoint, sizes, ranks), ranks


def group_columns(
    problem: Problem, columns: Columns, spread: Spread, ridge_scale: float, workers: Workers
) -> Grouping | None:
    """Return the problem in its groups' own coordinates, or None if no two usable columns share a group."""
    if problem.groups is None:
        return None
    usable = np.flatnonzero((spread.sd > 0) & ~problem.excluded)
    members = usable[np.argsort(problem.groups[usable], kind="stable")]
    numbers, heads, sizes = np.unique(problem.groups[members], return_index=True, return_counts=True)
    if not len(members) or np.bincount(problem.groups).max() == 1:
        return None
    starts = np.append(heads, len(members))
    if problem.standardize:
        coding, widths, ranks = orthonormal_coding(columns, spread, members, starts, workers)
        units = np.ones(len(sizes))
    else:  # the columns need only share a scale
        units = np.minimum.reduceat(columns.factor[members], heads)
        scales = units.repeat(sizes) / columns.factor[members]
        coding = [
            as_matrix([Entries(members, np.arange(len(members)), scales)], (len(columns), len(members)))
        ]
        widths, ranks = sizes, np.bincount(problem.groups, ~problem.excluded)[numbers]
    left_over, new_starts = spread.uncentred * columns.factor, np.append(0, np.cumsum(widths))
    if problem.standardize:
        norms = np.sqrt(1 + np.add.reduceat(encode(coding, left_over) ** 2, new_starts[:-1]))
    else:
        norms = np.sqrt(np.add.reduceat((columns.norms[members] * scales) ** 2, heads))
    lasso_l1 = (scaled_factors(problem)[members[heads]] * np.sqrt(ranks) * units).repeat(widths)
    l1, l2 = elastic_net(problem, lasso_l1, units.repeat(widths), ridge_scale)
    unlimited = np.full(len(l1), np.inf)
    counts = sizes.repeat(widths).astype(float)
    weights = PenaltyWeights(
        l1, l2, -unlimited, unlimited, new_starts, counts, problem.family.grouped, lasso_l1=lasso_l1
    )
    coded = replace(
        columns,
        norms=norms.repeat(widths),
        means=encode(coding, columns.means),
        coding=coding,
        orthonormalises=problem.standardize,
        shared_block=None,
    )
    return Grouping(coded, weights, numbers, units)
