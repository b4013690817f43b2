cdef extern from "kernels.h" nogil:
    enum: PADDING "HGLM_PADDING"

    ctypedef struct Window:
        const void* data
        Py_ssize_t lines, items, line_stride, item_stride
        const Py_ssize_t* line_index
        const Py_ssize_t* item_index
        bint lines_are_columns

    ctypedef struct Reader:
        void (*load_double)(const Window*, const double*, const double*, double*, Py_ssize_t) noexcept nogil
        void (*load_float)(const Window*, const double*, const double*, float*, Py_ssize_t) noexcept nogil
        void (*moments)(
            const Window*, const double*, const double*, const double*, double*, double*, double*
        ) noexcept nogil

    ctypedef double (*RowLoss)(
        Py_ssize_t, const double*, const double*, const double*, double*, double*
    ) noexcept nogil
    ctypedef double (*RowDual)(
        Py_ssize_t, const double*, const double*, const double*, const double*, double
    ) noexcept nogil

    ctypedef struct Kernels:
        const char* name
        void (*combine)(
            const double*, Py_ssize_t, const Py_ssize_t*, Py_ssize_t, Py_ssize_t, const double*, double*
        ) noexcept nogil
        void (*dots)(
            const double*, Py_ssize_t, const Py_ssize_t*, Py_ssize_t, Py_ssize_t,
            const double*, Py_ssize_t, Py_ssize_t, double*, Py_ssize_t,
        ) noexcept nogil
        void (*add_product)(Py_ssize_t, double, const double*, const double*, double*) noexcept nogil
        void (*exp)(Py_ssize_t, const double*, double*) noexcept nogil
        void (*log)(Py_ssize_t, const double*, double*) noexcept nogil
        RowLoss gaussian, binomial, poisson
        RowDual binomial_dual, poisson_dual
        Reader readers[3]

    const Kernels* hglm_kernels(int rank)


cdef const Kernels* kernels


cdef inline Py_ssize_t padded(Py_ssize_t length) noexcept nogil:
    return (length + PADDING - 1) // PADDING * PADDING
