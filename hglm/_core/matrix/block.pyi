from collections.abc import Sequence
from typing import Any

class Block:
    rows: int
    columns: int
    stored: int
    has_intercept: bool
    rounding: float
    def recoded(
        self, factors: Sequence[Any], orthonormalises: bool = False, rounded: bool = False
    ) -> Block: ...
