"""Owns a solver's vectors. Making a NumPy array and a view for each would be a tenth of a small fit."""

cimport cython
from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree, PyMem_RawRealloc

from hglm._core.simd cimport PADDING, on_cache_line, padded


cdef void* address_of(array) except? NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    cdef void* address = view.buf
    PyBuffer_Release(&view)
    return address


@cython.final
cdef class Arena:
    """Vectors start on a cache line, are padded to whole ones, and live as long as the arena."""

    def __dealloc__(self):
        for i in range(self.count):
            PyMem_RawFree(self.allocations[i])
        PyMem_RawFree(self.allocations)

    cdef void* zeros(self, Py_ssize_t size) except NULL:
        cdef void** grown = <void**> PyMem_RawRealloc(self.allocations, (self.count + 1) * sizeof(void*))
        if grown == NULL:
            raise MemoryError
        self.allocations = grown
        cdef void* memory = PyMem_RawCalloc(1, size + (PADDING - 1) * sizeof(double))
        if memory == NULL:
            raise MemoryError
        self.allocations[self.count] = memory
        self.count += 1
        return on_cache_line(memory)

    cdef double* doubles(self, Py_ssize_t count) except NULL:
        return <double*> self.zeros(padded(count + 1) * sizeof(double))

    cdef Py_ssize_t* indices(self, Py_ssize_t count, Py_ssize_t value=0) except NULL:
        cdef Py_ssize_t* vector = <Py_ssize_t*> self.zeros((count + 1) * sizeof(Py_ssize_t))
        cdef Py_ssize_t i
        for i in range(count + 1):
            vector[i] = value
        return vector

    cdef unsigned char* flags(self, Py_ssize_t count) except NULL:
        return <unsigned char*> self.zeros(count + 1)
