from hglm._core.simd cimport Reader, Window


cdef struct Matrix:
    const char* data
    Py_ssize_t rows, columns, row_stride, column_stride, itemsize
    bint by_column
    const Reader* reader


cdef Matrix describe(X) except *
cdef Window window_on(
    const Matrix* matrix, bint by_column, Py_ssize_t row, Py_ssize_t rows, const Py_ssize_t* row_index,
    Py_ssize_t column, Py_ssize_t columns, const Py_ssize_t* column_index,
) noexcept nogil
