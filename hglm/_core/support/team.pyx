"""Threads that share the large products of one solve.

How a job is cut into tasks depends only on its size, and sums are taken in the order of the tasks. So the answer is
the same from run to run, and for any number of threads.
"""

import threading

cimport cython
from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree
from cpython.pythread cimport (
    NOWAIT_LOCK,
    WAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_release_lock,
)

from hglm._core import tuning

cdef double SHORTEST_TASK = tuning.SHORTEST_TASK
cdef Py_ssize_t MOST_TASKS = tuning.MOST_TASKS, SPINS = tuning.SPINS

cdef enum:
    COUNTER = 0  # then each helper has a lock to wake it, and one that says it is done


cdef Py_ssize_t task_count(double work, Py_ssize_t most) noexcept nogil:
    """A power of two, so that the tasks divide evenly among the usual numbers of threads."""
    cdef Py_ssize_t count = 1
    while 2 * count <= min(most, MOST_TASKS) and work >= 2 * count * count * SHORTEST_TASK:
        count *= 2
    return count


cdef void wait_on(PyThread_type_lock lock) noexcept nogil:
    cdef Py_ssize_t _spin
    for _spin in range(SPINS):
        if PyThread_acquire_lock(lock, NOWAIT_LOCK):
            return
    PyThread_acquire_lock(lock, WAIT_LOCK)


cdef class Job:
    cdef int run(self, Py_ssize_t task, Py_ssize_t thread) except -1 nogil:
        """Do one task, with the scratch space of `thread`, which is below the number of tasks.

        Only the task of a job that has no other may call Python, or raise.
        """
        with gil:
            raise NotImplementedError


@cython.final
cdef class Team:
    """Helpers start with the first job that is worth sharing, and end when the `with` block does."""

    def __cinit__(self, Py_ssize_t threads):
        self.threads, self.helpers = min(threads, MOST_TASKS), []
        self.locks = <PyThread_type_lock*> PyMem_RawCalloc(2 * self.threads, sizeof(PyThread_type_lock))
        if self.locks == NULL:
            raise MemoryError
        for i in range(2 * self.threads - 1):
            self.locks[i] = PyThread_allocate_lock()
            if self.locks[i] == NULL:
                raise MemoryError
            if i != COUNTER:
                PyThread_acquire_lock(self.locks[i], WAIT_LOCK)

    def __dealloc__(self):
        for i in range(2 * self.threads if self.locks else 0):
            if self.locks[i]:
                PyThread_free_lock(self.locks[i])
        PyMem_RawFree(self.locks)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.job = NULL
        for thread in range(1, self.started + 1):
            PyThread_release_lock(self.locks[2 * thread - 1])
        for helper in self.helpers:
            helper.join()
        self.helpers, self.started = [], 0

    cdef int start(self, Py_ssize_t count) except -1:
        while self.started < count:
            helper = threading.Thread(target=self.serve, args=(self.started + 1,), name="hglm", daemon=True)
            try:
                helper.start()
            except RuntimeError:  # the interpreter is shutting down, or has no thread to spare
                self.threads = self.started + 1
                return 0
            self.helpers.append(helper)
            self.started += 1
        return 0

    def serve(self, Py_ssize_t thread):
        with nogil:
            while True:
                wait_on(self.locks[2 * thread - 1])
                if self.job == NULL:
                    break
                self.work(thread)
                PyThread_release_lock(self.locks[2 * thread])

    cdef int run(self, Job job, Py_ssize_t tasks) except -1 nogil:
        cdef Py_ssize_t task, thread, helpers = min(self.threads, tasks) - 1
        if helpers <= 0:
            for task in range(tasks):
                job.run(task, 0)
            return 0
        if self.started < helpers:
            with gil:
                self.start(helpers)
            helpers = min(helpers, self.started)
        self.job, self.tasks, self.next_task = <void*> job, tasks, 0
        for thread in range(1, helpers + 1):
            PyThread_release_lock(self.locks[2 * thread - 1])
        self.work(0)
        for thread in range(1, helpers + 1):
            if not PyThread_acquire_lock(self.locks[2 * thread - 1], NOWAIT_LOCK):  # or it has not even woken
                wait_on(self.locks[2 * thread])
        return 0

    cdef void work(self, Py_ssize_t thread) noexcept nogil:
        cdef Py_ssize_t task
        while True:
            wait_on(self.locks[COUNTER])
            task = self.next_task
            self.next_task += 1
            PyThread_release_lock(self.locks[COUNTER])
            if task >= self.tasks:
                return
            (<Job> self.job).run(task, thread)
