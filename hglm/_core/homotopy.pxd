from hglm._core.solver cimport Solver


cdef double next_knot(Solver solver, double highest, double lowest) except -1 nogil
