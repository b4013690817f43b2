"""Counts a path's work, for the cost model and `maxit`, and lets Python in now and then."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.pyport cimport PY_SSIZE_T_MAX

cdef double REPORT_EVERY = 4e7  # nominal nanoseconds


@cython.final
cdef class Meter:
    """Work is in nominal nanoseconds, counted and never timed, so that a fit is reproducible."""

    def __init__(self, pass_limit, callback=None):
        self.pass_limit, self.callback = pass_limit, callback
        self.next_report = REPORT_EVERY

    def unlimited(self):
        """Return a meter for work that `maxit` does not count."""
        other = Meter(PY_SSIZE_T_MAX, self.callback)
        other.show_progress(self.steps_done)
        return other

    def report(self):
        PyErr_CheckSignals()
        if self.callback is not None:
            self.callback(self.steps_done)

    cdef int spend(self, double work) except -1 nogil:
        self.work += work
        if self.work >= self.next_report:
            self.next_report = self.work + REPORT_EVERY
            with gil:
                self.report()
        return 0

    cdef void count_pass(self) noexcept nogil:
        self.passes += 1

    cpdef void show_progress(self, Py_ssize_t steps_done) noexcept nogil:
        self.steps_done = steps_done

    cdef bint exhausted(self) noexcept nogil:
        return self.passes >= self.pass_limit
