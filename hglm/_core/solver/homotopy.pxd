from hglm._core.solver.solver cimport Solver


cdef double next_knot(Solver solver, double highest, double lowest, double* scratch) except -1 nogil
