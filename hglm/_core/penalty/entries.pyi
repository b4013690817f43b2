from typing import SupportsIndex

from hglm._typing import Array, Floats, Indices

def entry_lambdas(
    table: Array, first: SupportsIndex, second: SupportsIndex, share: float, weights: object
) -> Floats: ...
def first_violators(
    table: Array,
    weights: object,
    norms: Floats,
    corner: Indices,
    share: Floats,
    error: Floats,
    places: Indices,
    checked: Array,
) -> tuple[int, Indices]: ...
