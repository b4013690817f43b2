from hglm._core.point cimport Point


cdef double hessian_cost(Point point, const Py_ssize_t* variables, Py_ssize_t count) noexcept nogil
cdef int fill_hessian(
    Point point, const double* curvature, const Py_ssize_t* variables, Py_ssize_t known, Py_ssize_t count,
    double* out, Py_ssize_t out_stride,
) except -1 nogil
