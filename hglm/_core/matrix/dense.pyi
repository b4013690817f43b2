import numpy as np

from hglm._typing import Array, Floats, Indices

NATIVE_TYPES: tuple[np.dtype, ...]

def is_by_column(X: Array) -> bool: ...
def add_moments(X: Array, center: Floats, weights: Floats, vector: Floats, out: Floats) -> None: ...
def product(
    X: Array,
    index: Indices | None,
    center: Floats,
    factor: Floats,
    vectors: Array,
    out: Array,
    transpose: bool,
    rows: Indices | None = None,
) -> None: ...
def grams(
    X: Array,
    index: Indices | None,
    center: Floats,
    extra: Floats,
    weights: Floats | None,
    groups: Indices | None,
    n_groups: int,
) -> Floats: ...
def pack(X: Array, index: Indices, center: Floats, factor: Floats, tiles: Array) -> None: ...
def group_grams(X: Array, index: Indices, starts: Indices, center: Floats, weights: Floats) -> Floats: ...
def load_rows(X: Array, index: Indices, center: Floats, out: Floats) -> None: ...
