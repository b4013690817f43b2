"""Reads a table of slopes, one for every column and step, for KKT violations."""

import numpy as np

from cython cimport floating
from libc.math cimport INFINITY, sqrt


def peak_pressure(
    const floating[:, ::1] slopes, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t responses, bint grouped,
    const double[::1] lower, const double[::1] upper,
):
    """Return each column's largest slope over these steps, in a direction that its limits leave open.

    A row of `slopes` runs over steps, and within a step over responses. Overflow counts as infinite.
    """
    peaks = np.empty(slopes.shape[0])
    cdef double[::1] out = peaks
    cdef Py_ssize_t j, step, at
    cdef floating high, low, entry, total, finite
    cdef bint may_rise, may_fall
    with nogil:
        for j in range(slopes.shape[0]):
            high = low = finite = 0
            may_rise, may_fall = upper[j] > 0, lower[j] < 0
            if grouped:
                for step in range(start, stop):
                    total = 0
                    for at in range(step * responses, (step + 1) * responses):
                        entry = slopes[j, at]
                        if (may_rise or not entry > 0) and (may_fall or not entry < 0):
                            total += entry * entry
                    high, finite = max(high, total), finite + total
                out[j] = sqrt(high)
            else:
                for at in range(start * responses, stop * responses):
                    entry = slopes[j, at]
                    high, low, finite = max(high, entry), min(low, entry), finite + entry
                out[j] = max(high if may_rise else 0, -low if may_fall else 0)
            if finite != finite:
                out[j] = INFINITY
    return peaks
