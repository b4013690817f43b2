cimport cython


cdef void* address_of(array) except? NULL


@cython.final
cdef class Arena:
    cdef void** latest  # each allocation starts with the address of the one before

    cdef void* zeros(self, Py_ssize_t size) except NULL
    cdef double* doubles(self, Py_ssize_t count) except NULL
    cdef Py_ssize_t* indices(self, Py_ssize_t count, Py_ssize_t value=*) except NULL
    cdef unsigned char* flags(self, Py_ssize_t count) except NULL


@cython.final
cdef class Buffer:
    cdef object owner
    cdef double* data
    cdef Py_ssize_t capacity

    cdef double* reserve(self, Py_ssize_t count) except NULL nogil
