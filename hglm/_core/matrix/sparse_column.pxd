# One column of a matrix in compressed columns, and its products.
from hglm._core.simd.dispatch cimport prefetch

cdef enum:
    FAR = 64  # entries ahead, to fetch

cdef struct Column:
    const double* data
    const int* row
    Py_ssize_t length


cdef inline Column column_of(const double* data, const int* row, const Py_ssize_t* starts, Py_ssize_t j) noexcept nogil:
    return Column(data + starts[j], row + starts[j], starts[j + 1] - starts[j])


cdef inline double dot(Column column, const double* vector) noexcept nogil:
    cdef const double* data = column.data
    cdef const int* row = column.row
    cdef Py_ssize_t at = 0
    cdef double a = 0, b = 0, c = 0, d = 0
    while at + 4 <= column.length:
        prefetch(data + at + FAR)
        a, b = a + data[at] * vector[row[at]], b + data[at + 1] * vector[row[at + 1]]
        c, d = c + data[at + 2] * vector[row[at + 2]], d + data[at + 3] * vector[row[at + 3]]
        at += 4
    while at < column.length:
        a, at = a + data[at] * vector[row[at]], at + 1
    return (a + b) + (c + d)


cdef inline void add_column(Column column, double scale, double* out) noexcept nogil:
    cdef const double* data = column.data
    cdef const int* row = column.row
    cdef Py_ssize_t at = column.length & 1
    if at:
        out[row[0]] += scale * data[0]
    while at < column.length:
        out[row[at]] += scale * data[at]
        out[row[at + 1]] += scale * data[at + 1]
        at += 2
