"""Reading survival times: from a structured array, and up to rounding."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hglm._checks import as_floats

if TYPE_CHECKING:
    from hglm._typing import Array, Floats

# Neighbouring times are tied if their gap is within ROUNDING of a typical time, or within both of the others.
ROUNDING = 1e-12
COXPH_TOLERANCE = 1.5e-8  # of a typical time, or of their range if that is less, as it is for timestamps
LARGEST_CHANGE = 1e-5  # of the time itself, so that times of many magnitudes keep their order


def fields_as_columns(records: Array) -> Floats:
    """Return a structured array, such as scikit-survival's, as its times and then its status."""
    names = records.dtype.names
    assert names is not None
    if records.ndim != 1 or len(names) not in (2, 3) or any(records[name].ndim > 1 for name in names):
        raise ValueError(
            "a structured cox response has one record a row, of an event indicator and one or two times, "
            f"but this one has shape {records.shape} and the fields {list(names)}"
        )
    fields = {name: as_floats(f"the response's field {name!r}", records[name]) for name in names}
    binary = [name for name in names if np.isin(fields[name], (0, 1)).all()]
    boolean = [name for name in binary if records[name].dtype == bool]
    named = [name for name in binary if name.lower() in ("event", "status")]
    # A time may hold nothing but 0 and 1 too: every row may start at 0.
    with_events = [name for name in binary if fields[name].any()]
    candidates = boolean or named or with_events or binary
    if len(candidates) != 1:
        raise ValueError(
            f"cannot tell which of the response's fields {list(names)} is the event indicator; "
            "give that one, and no other, the dtype bool"
        )
    status = fields.pop(candidates[0])
    return np.column_stack([*sorted(fields.values(), key=np.sum), status])  # starts come before stops


def tie_rounded_times(times: Floats) -> Floats:
    """Replace times that differ only by rounding with the least of them, as R's ``coxph`` does.

    `times` has a column of stop times, after any of start times.
    """
    distinct = np.unique(times)
    size = np.maximum(np.abs(distinct), np.abs(distinct[distinct.size // 2]))
    noise = ROUNDING * size
    allowed = np.minimum(COXPH_TOLERANCE * np.minimum(size, np.ptp(distinct)), LARGEST_CHANGE * distinct)
    is_new = np.append(True, np.diff(distinct) > np.maximum(noise, allowed)[1:])
    if is_new.all() and distinct[0] >= 0:
        return times
    places = np.searchsorted(distinct, times)
    if times.shape[1] == 2:  # among many rows, a real interval can be this short by chance
        start, stop = places.T
        tie = np.cumsum(is_new)
        is_new[stop[(tie[start] == tie[stop]) & (distinct[stop] - distinct[start] > noise[stop])]] = True
    distinct[(distinct < 0) & (distinct >= -noise)] = 0
    return distinct[is_new][np.cumsum(is_new) - 1][places]
