cimport cython

from hglm._core.block cimport Block
from hglm._core.model cimport Model


@cython.final
cdef class RowModel(Model):
    cdef Block block
    cdef double[:, ::1] residual, weights
    cdef double[::1] residual_sum, weight_sum, mean
    cdef Py_ssize_t[::1] column_of, response_of
