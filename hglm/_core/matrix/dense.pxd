from hglm._core.simd.dispatch cimport Reader, Window


cdef struct Matrix:
    # Stands for (data[:, index] - center) * factor; an index of NULL means the first `columns` columns.
    const char* data
    Py_ssize_t rows, columns, row_stride, column_stride, itemsize
    bint by_column
    const Reader* reader
    const Py_ssize_t* index
    const double* center
    const double* factor


cdef struct Tile:
    Py_ssize_t row, rows, column, columns


cdef Matrix describe(X, const Py_ssize_t[::1] index, const double[::1] center, const double[::1] factor) except *
cdef Window window_on(const Matrix* matrix, Tile tile, const Py_ssize_t* row_index) noexcept nogil
cdef void load(
    const Matrix* matrix, Tile tile, const Py_ssize_t* row_index, double* out, Py_ssize_t row_step,
    Py_ssize_t column_step,
) noexcept nogil
