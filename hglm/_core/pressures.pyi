from hglm._typing import Array, Floats, Indices

def pressures_along(first: Array, second: Array, share: float, terms: Floats, grouped: bool) -> Floats: ...
def first_violators(
    slopes: Array,
    terms: Floats,
    norms: Floats,
    grouped: bool,
    corner: Indices,
    share: Floats,
    error: Floats,
    places: Indices,
    checked: Array,
) -> tuple[int, Indices]: ...
