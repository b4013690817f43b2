"""The pass over a sparse matrix. SciPy's product with many vectors is ten times slower."""

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from hglm._core.simd cimport kernels

ctypedef fused index:
    int32_t
    int64_t

cdef enum:
    RUN = 256


def product(
    const double[::1] data, const index[::1] rows, const index[::1] starts, const double[:, ::1] vectors,
    double[:, ::1] out,
):
    """out = X' vectors, for X in compressed columns. The rows of `vectors` and `out` must be whole cache lines."""
    cdef Py_ssize_t picked[RUN]
    cdef Py_ssize_t i, j, at, count, width = vectors.shape[1]
    with nogil:
        for j in range(out.shape[0]):
            memset(&out[j, 0], 0, width * sizeof(double))
            at = starts[j]
            while at < starts[j + 1]:
                count = min(starts[j + 1] - at, <Py_ssize_t> RUN)
                for i in range(count):
                    picked[i] = rows[at + i]
                kernels.columns[0].combine(&vectors[0, 0], width, picked, count, width, &data[at], &out[j, 0])
                at += count
