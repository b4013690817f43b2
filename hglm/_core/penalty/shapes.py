"""The penalties, by name: each makes its kernel from the variables and the concavity gamma."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from hglm._core.penalty.elastic_net import ElasticNet
from hglm._core.penalty.spline import Spline

if TYPE_CHECKING:
    from hglm._core.penalty.base import Penalty
    from hglm._typing import Floats, Indices


class Variables(NamedTuple):
    """The coefficients of a block, group after group."""

    start: Indices  # (groups + 1,)
    column: Indices  # by variable
    response: Indices
    l1: Floats  # by group
    l2: Floats
    lower: Floats  # by variable
    upper: Floats


class Shape(NamedTuple):
    kernel: Callable[[Variables, float], Penalty]
    default_gamma: float | None = None  # None if it takes none
    least_gamma: float = 0.0  # above which one coordinate's problem is convex


def lasso(variables: Variables, gamma: float) -> Penalty:
    return ElasticNet(variables)


def mcp(variables: Variables, gamma: float) -> Penalty:
    """Zhang (2010), Ann. Statist. 38, eq. 2.1."""
    return Spline(variables, [(0, 1, -1 / gamma), (gamma, 0, 0)])


def scad(variables: Variables, gamma: float) -> Penalty:
    """Fan and Li (2001), JASA 96, eq. 2.7."""
    return Spline(variables, [(0, 1, 0), (1, gamma / (gamma - 1), -1 / (gamma - 1)), (gamma, 0, 0)])


# The default gammas are those of Breheny and Huang (2011).
SHAPES = {"lasso": Shape(lasso), "mcp": Shape(mcp, 3.0, 1.0), "scad": Shape(scad, 3.7, 2.0)}
