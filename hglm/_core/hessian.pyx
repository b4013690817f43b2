"""The loss's Hessian in the coefficients: X' W X, for any block and any Hessian W in eta."""

from libc.stdlib cimport free, malloc
from libc.string cimport memset

from hglm._core.blas cimport mirror
from hglm._core.block cimport entries
from hglm._core.point cimport Point, column_of
from hglm._core.simd cimport on_cache_line, padded

cdef enum:
    WIDEST_PANEL = 32
    PANEL_ENTRIES = 4_000_000
    ENTRIES_PER_RUN = 1_000_000  # between two chances for an interrupt

cdef double NS_PER_PRODUCT = 0.06, NS_PER_SPARSE_PRODUCT = 1


cdef double hessian_cost(Point point, const Py_ssize_t* variables, Py_ssize_t count) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(count):
        total += entries(point.block, column_of(point, variables[i]))
    if point.block.is_remote and point.loss.diagonal:  # one more pass, wherever it runs
        return total
    if point.block.has_gram:
        return total * (1 + NS_PER_PRODUCT * count / 2)
    return count * (point.stride + NS_PER_SPARSE_PRODUCT * total / 2)


cdef int fill_hessian(
    Point point, const double* curvature, const Py_ssize_t* variables, Py_ssize_t known, Py_ssize_t count,
    double* out, Py_ssize_t out_stride,
) except -1 nogil:
    """Complete the symmetric matrix of `count` variables, of which the first `known` are there already.

    The rows of `out` must be padded.
    """
    cdef Py_ssize_t width, a, b
    cdef double* scratch
    if known == count:
        return 0
    if point.block.has_gram and point.loss.diagonal and point.responses == 1:
        if point.block.streamed or 3 * known < count:
            return fill_by_gram(point, curvature, variables, count, out, out_stride)
    width = min(<Py_ssize_t> WIDEST_PANEL, count - known, 1 + PANEL_ENTRIES // (point.responses * point.stride))
    scratch = <double*> malloc(8 * ((1 + width * point.responses) * point.stride + (width + 2) * count + 16))
    if scratch == NULL:
        with gil:
            raise MemoryError
    try:
        a = known
        while a < count:
            b = min(a + width, count)
            fill_panel(point, curvature, variables, a, b, on_cache_line(scratch), out, out_stride)
            a = b
    finally:
        free(scratch)
    return 0


cdef int fill_by_gram(
    Point point, const double* weights, const Py_ssize_t* columns, Py_ssize_t count, double* out,
    Py_ssize_t out_stride,
) except -1 nogil:
    cdef Py_ssize_t a, stop, start = 0, height = point.block.tile_rows
    cdef double cost = hessian_cost(point, columns, count) / point.stride
    height *= 1 + ENTRIES_PER_RUN // (height * count)
    for a in range(count):
        memset(out + a * out_stride, 0, padded(count) * sizeof(double))
    while start < point.stride:
        stop = min(start + height, point.stride)
        point.block.gram(start, stop, columns, count, weights, out, out_stride)
        point.meter.spend(cost * (stop - start))
        start = stop
    mirror(count, out, out_stride)
    return 0


cdef int fill_panel(
    Point point, const double* curvature, const Py_ssize_t* variables, Py_ssize_t first, Py_ssize_t stop,
    double* scratch, double* out, Py_ssize_t out_stride,
) except -1 nogil:
    """Fill in the variables from `first` to `stop`, against all up to `stop`."""
    cdef Py_ssize_t a, b, k, column, found, width = stop - first, stride = point.stride
    cdef Py_ssize_t responses = point.responses
    cdef double one = 1, entry
    cdef double* panel = scratch + stride  # W x, by response and then by variable
    cdef double* products = panel + responses * width * stride
    cdef Py_ssize_t* columns = <Py_ssize_t*> (products + width * stop)
    cdef Py_ssize_t* places = columns + stop + 1
    if point.loss.diagonal and responses > 1:
        memset(panel, 0, responses * width * stride * sizeof(double))
    for a in range(width):
        column = variables[first + a] // responses
        memset(scratch, 0, stride * sizeof(double))
        point.block.multiply(0, stride, &column, 1, &one, scratch)
        point.loss.apply_curvature(
            curvature, scratch, variables[first + a] % responses, panel + a * stride, width * stride
        )
    for k in range(responses):
        found = 0
        for b in range(stop):
            columns[found], places[found] = column_of(point, variables[b]), b
            found += variables[b] - columns[found] * responses == k
        memset(products, 0, width * found * sizeof(double))
        point.block.correlate(
            0, stride, columns, found, panel + k * width * stride, stride, width, products, found
        )
        for b in range(found):
            for a in range(width):
                entry = products[a * found + b]
                out[(first + a) * out_stride + places[b]] = out[places[b] * out_stride + first + a] = entry
    return point.meter.spend(hessian_cost(point, variables, stop) * 2 * width / stop)
