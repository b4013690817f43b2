"""The term from which the deviances of counts are built, without cancellation (Loader 2000)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from hglm._typing import Floats

_ABOVE_MINUS_ONE = np.nextafter(-1, 0)


def divergence(count: Floats | float, expected: Floats, excess: Floats) -> Floats:
    """Return ``count * log(count / expected) - excess``, where `excess` is ``count - expected``.

    Its rounding error is relative to the excess, and not to the count, which may be huge.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        result = np.asarray(excess / expected)  # in place from here on: the solver calls this often
        # The bound keeps the logarithm finite where the count is 0, or is lost beside the expected one.
        np.log1p(np.fmax(result, _ABOVE_MINUS_ONE, out=result), out=result)
    result *= count
    result -= excess
    return result
