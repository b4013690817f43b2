cimport cython
from cpython.pythread cimport PyThread_type_lock


cdef class Job:
    cdef int run(self, Py_ssize_t task, Py_ssize_t thread) except -1 nogil


@cython.final
cdef class Team:
    cdef readonly Py_ssize_t threads
    cdef list helpers
    cdef void* job
    cdef Py_ssize_t started, tasks, next_task
    cdef PyThread_type_lock* locks

    cdef int run(self, Job job, Py_ssize_t tasks) except -1 nogil
    cdef int start(self, Py_ssize_t count) except -1
    cdef void work(self, Py_ssize_t thread) noexcept nogil


cdef Py_ssize_t task_count(double work, Py_ssize_t most) noexcept nogil
