"""What a fit remembers of its data's columns, so that it can read new data the same way."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hglm._formula import ModelSpec
    from hglm._typing import Array, Indices

INTERCEPT = "(Intercept)"


@dataclass
class Layout:
    """The model's columns, and where the values beside them came from."""

    n_features: int
    n_responses: int
    names: list[str] | None  # None for an array, whose columns are matched by position
    spec: ModelSpec | None
    response_kind: str
    beside: dict[str, str | None]  # weights, offset and strata if given: a column's name, or None for values
    strata_levels: Array | None
    dropped: Indices  # the incomplete rows

    @cached_property
    def feature_names(self) -> list[str]:
        return [f"x{column}" for column in range(self.n_features)] if self.names is None else self.names

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.feature_names)}

    @property
    def terms(self) -> Mapping[str, Sequence[int]]:
        return {} if self.spec is None else self.spec.terms
