from hglm._core.simd cimport Reader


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


cdef struct Extra:
    # Columns that follow the matrix's in a Gram matrix.
    const double* data
    Py_ssize_t row_stride, columns


cdef Matrix describe(X, const Py_ssize_t[::1] index, const double[::1] center, const double[::1] factor) except *
cdef void load(
    const Matrix* matrix, Tile tile, const Py_ssize_t* row_index, double* out, Py_ssize_t row_step,
    Py_ssize_t column_step,
) noexcept nogil
cdef int accumulate_gram(
    const Matrix* matrix, Extra extra, const double* weights, const Py_ssize_t* groups, Py_ssize_t n_groups,
    double* out, Py_ssize_t out_stride,
) except -1 nogil
