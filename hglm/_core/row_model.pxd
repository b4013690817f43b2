from hglm._core.block cimport DenseBlock, SparseBlock
from hglm._core.model cimport Model


cdef struct Entry:
    int row
    float value


cdef class RowModel(Model):
    cdef double[:, ::1] weights, image
    cdef double* by_response
    cdef Py_ssize_t* group_column
    cdef double* residual_sum
    cdef double* weight_sum
    cdef double* mean
    cdef Py_ssize_t* slot_column
    cdef Py_ssize_t* slot_response

    cdef int prepare(self) except -1 nogil
    cdef double take_column(self, Py_ssize_t slot, double* weighted_sum) noexcept nogil


cdef class DenseRowModel(RowModel):
    cdef DenseBlock block
    cdef double[:, ::1] residual


cdef class SparseRowModel(RowModel):
    cdef SparseBlock block
    cdef double[:, ::1] roots
    cdef float[:, ::1] change
    cdef unsigned char[::1] memory
    cdef Entry* copies
    cdef Py_ssize_t* starts
    cdef double* first_slope
    cdef double unit, per_unit
