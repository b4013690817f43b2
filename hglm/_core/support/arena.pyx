"""Memory that starts on a cache line, since a vector load that straddles two costs double."""

import numpy as np

cimport cython
from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree

from hglm._core.simd.dispatch cimport PADDING, on_cache_line, padded


cdef void* address_of(array) except? NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    cdef void* address = view.buf
    PyBuffer_Release(&view)
    return address


cdef object aligned(allocate, tuple shape):
    cdef Py_ssize_t length, start, size = 1
    for length in shape:
        size *= length
    if size < 2048:  # too small to care
        return allocate(shape)
    spare = allocate(size + PADDING)
    cdef double* memory = <double*> address_of(spare)
    start = on_cache_line(memory) - memory
    return spare[start:start + size].reshape(shape)


def aligned_zeros(*shape):
    return aligned(np.zeros, shape)


def aligned_empty(*shape):
    return aligned(np.empty, shape)


def aligned_table(Py_ssize_t rows, Py_ssize_t columns, dtype):
    """Return room for at least this many columns, in rows of whole cache lines."""
    cdef Py_ssize_t size = columns * dtype.itemsize
    return aligned(np.empty, (rows, padded((size + 7) // 8))).view(dtype)


@cython.final
cdef class Arena:
    """Owns vectors of a fixed length, zeroed and padded to whole cache lines."""

    def __dealloc__(self):
        cdef void** memory
        while self.latest:
            memory, self.latest = self.latest, <void**> self.latest[0]
            PyMem_RawFree(memory)

    cdef void* zeros(self, Py_ssize_t size) except NULL:
        cdef void** memory = <void**> PyMem_RawCalloc(1, size + PADDING * sizeof(double))
        if memory == NULL:
            raise MemoryError
        memory[0], self.latest = self.latest, memory
        return on_cache_line(<double*> memory + 1)

    cdef double* doubles(self, Py_ssize_t count) except NULL:
        return <double*> self.zeros(padded(count + 1) * sizeof(double))

    cdef Py_ssize_t* indices(self, Py_ssize_t count, Py_ssize_t value=0) except NULL:
        cdef Py_ssize_t* vector = <Py_ssize_t*> self.zeros((count + 1) * sizeof(Py_ssize_t))
        cdef Py_ssize_t i
        for i in range(count + 1 if value else 0):
            vector[i] = value
        return vector

    cdef unsigned char* flags(self, Py_ssize_t count) except NULL:
        return <unsigned char*> self.zeros(count + 1)


@cython.final
cdef class Buffer:
    """Scratch space whose length is not known in advance."""

    cdef double* reserve(self, Py_ssize_t count) except NULL nogil:
        """Return room for `count` doubles and their padding. If it has to grow, it comes back zeroed."""
        if count >= self.capacity:
            with gil:
                self.owner = None
                self.capacity = count + count // 4 + 1
                self.owner = np.zeros(self.capacity + 2 * PADDING)
                self.data = on_cache_line(address_of(self.owner))
        return self.data
