"""A path in one form, whichever solver found it."""

from __future__ import annotations

from typing import NamedTuple

from benchmarks.simulation import Floats


class Solution(NamedTuple):
    """K is the number of linear predictors."""

    lambdas: Floats
    a0: Floats  # (K, steps)
    beta: Floats  # (K, p, steps), on the scale of X

    def take(self, steps: slice) -> Solution:
        return Solution(*(values[..., steps] for values in self))
