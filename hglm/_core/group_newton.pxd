from hglm._core.model cimport Model


cdef int group_newton_step(Model model, const double* hessian, Py_ssize_t stride, double lam) except -1 nogil
