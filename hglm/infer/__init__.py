"""What can be reported after selection: `effects` gives intervals, and `stability` selection frequencies."""

from hglm.infer._effects import effects
from hglm.infer._stability import stability

__all__ = ["effects", "stability"]
