from hglm._core.model cimport Model


cdef int minimise_groups(
    Model model, const double* hessian, Py_ssize_t stride, double lam, double tolerance
) except -1 nogil
