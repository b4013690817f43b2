from cython cimport floating


cdef extern from "kernels.h" nogil:
    enum:
        PADDING "HGLM_PADDING"
        TILE_SPACING "HGLM_TILE_SPACING"
        PANEL "HGLM_PANEL"

    void prefetch "PREFETCH"(const void* address)

    ctypedef struct Prefetch:
        const char* next
        const char* end
        Py_ssize_t size, stride, lines, pace

    ctypedef struct Window:
        const void* data
        Py_ssize_t lines, items, line_stride
        const Py_ssize_t* line_index
        const Py_ssize_t* item_index
        bint lines_are_columns

    ctypedef struct Reader:
        void (*load_double)(
            const Window*, const double*, const double*, double*, Py_ssize_t, Py_ssize_t
        ) noexcept nogil
        void (*load_float)(
            const Window*, const double*, const double*, float*, Py_ssize_t, Py_ssize_t
        ) noexcept nogil
        void (*moments)(
            const Window*, const double*, const double*, const double*, double*, double*, double*
        ) noexcept nogil
        void (*centred_product)(const Window*, const double*, const double*, double*) noexcept nogil

    ctypedef double (*RowLoss)(
        Py_ssize_t, const double*, const double*, const double*, double*, double*
    ) noexcept nogil
    ctypedef double (*RowDual)(
        Py_ssize_t, const double*, const double*, const double*, const double*, const double*, double
    ) noexcept nogil

    ctypedef struct ColumnKernels:
        void (*combine)(
            const void*, Py_ssize_t, const Py_ssize_t*, Py_ssize_t, Py_ssize_t, const double*, double*
        ) noexcept nogil
        void (*combine_many)(
            const void*, Py_ssize_t, const Py_ssize_t*, Py_ssize_t, Py_ssize_t,
            const double*, Py_ssize_t, Py_ssize_t, double*, Py_ssize_t,
        ) noexcept nogil
        void (*dots)(
            const void*, Py_ssize_t, const Py_ssize_t*, Py_ssize_t, Py_ssize_t,
            const double*, Py_ssize_t, Py_ssize_t, double*, Py_ssize_t,
        ) noexcept nogil
        double (*weighted_square)(Py_ssize_t, const void*, const double*) noexcept nogil
        void (*weigh)(Py_ssize_t, const void*, const double*, double*) noexcept nogil
        void (*mirrored_lines)(const void*, Py_ssize_t, Py_ssize_t, const double*, double*) noexcept nogil

    ctypedef struct Kernels:
        const char* name
        Py_ssize_t strip_rows, strip_bytes
        ColumnKernels columns[2]
        void (*multiply_double)(
            Py_ssize_t, Py_ssize_t, Py_ssize_t, const double*, Py_ssize_t,
            const double*, Py_ssize_t, double*, Py_ssize_t, Prefetch*,
        ) noexcept nogil
        void (*multiply_float)(
            Py_ssize_t, Py_ssize_t, Py_ssize_t, const float*, Py_ssize_t,
            const float*, Py_ssize_t, float*, Py_ssize_t, Prefetch*,
        ) noexcept nogil
        void (*multiply_picked_double)(
            Py_ssize_t, Py_ssize_t, Py_ssize_t, const double*, Py_ssize_t, const Py_ssize_t*,
            const double*, Py_ssize_t, double*, Py_ssize_t,
        ) noexcept nogil
        void (*multiply_picked_float)(
            Py_ssize_t, Py_ssize_t, Py_ssize_t, const float*, Py_ssize_t, const Py_ssize_t*,
            const float*, Py_ssize_t, float*, Py_ssize_t,
        ) noexcept nogil
        void (*sum_by_code)(Py_ssize_t, const int*, const double*, const double*, Py_ssize_t, double*) noexcept nogil
        void (*float_dots)(Py_ssize_t, const float*, Py_ssize_t, const float*, double*, Py_ssize_t) noexcept nogil
        void (*subtract_multiples)(
            Py_ssize_t, const float*, Py_ssize_t, const double*, Py_ssize_t, double, float*
        ) noexcept nogil
        float (*class_gradient)(Py_ssize_t, const float*, const float*, const float*, const float*) noexcept nogil
        void (*class_move)(Py_ssize_t, const float*, const float*, float, float*, float*) noexcept nogil
        double (*multinomial)(
            Py_ssize_t, Py_ssize_t, Py_ssize_t, const double*, const double*, const double*, double*, double*
        ) noexcept nogil
        void (*multinomial_curvature)(
            Py_ssize_t, Py_ssize_t, Py_ssize_t, const double*, const double*, double*
        ) noexcept nogil
        void (*exp)(Py_ssize_t, const double*, double*) noexcept nogil
        void (*log)(Py_ssize_t, const double*, double*) noexcept nogil
        RowLoss gaussian, binomial, poisson
        RowDual binomial_dual, poisson_dual, multinomial_dual
        Reader readers[3]

    const Kernels* hglm_kernels(int rank)


cdef const Kernels* kernels


cdef inline void add_product(
    Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t depth, const floating* a, Py_ssize_t a_depth, const floating* b,
    Py_ssize_t b_stride, floating* out, Py_ssize_t out_stride, Prefetch* ahead,
) noexcept nogil:
    if floating is float:
        kernels.multiply_float(rows, columns, depth, a, a_depth, b, b_stride, out, out_stride, ahead)
    else:
        kernels.multiply_double(rows, columns, depth, a, a_depth, b, b_stride, out, out_stride, ahead)


cdef inline void add_picked_product(
    Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t depth, const floating* a, Py_ssize_t a_stride,
    const Py_ssize_t* index, const floating* b, Py_ssize_t b_stride, floating* out, Py_ssize_t out_stride,
) noexcept nogil:
    if floating is float:
        kernels.multiply_picked_float(rows, columns, depth, a, a_stride, index, b, b_stride, out, out_stride)
    else:
        kernels.multiply_picked_double(rows, columns, depth, a, a_stride, index, b, b_stride, out, out_stride)


cdef inline Py_ssize_t product_steps(Py_ssize_t rows, Py_ssize_t row_bytes, Py_ssize_t depth) noexcept nogil:
    """Count the steps of `add_product`. Fetches that are spread over fewer come in a burst, and stall it."""
    return max(depth * ((rows - 1) // kernels.strip_rows + 1) * ((row_bytes - 1) // kernels.strip_bytes + 1), 1)


cdef inline Prefetch fetching(const void* start, Py_ssize_t size, Py_ssize_t steps) noexcept nogil:
    """Spread the fetching of `size` bytes over so many steps of a product."""
    return Prefetch(<const char*> start, <const char*> start + size + 1, size + 1, 0, 0, (size + steps - 1) // steps)


cdef inline Py_ssize_t whole_lines(Py_ssize_t length, Py_ssize_t itemsize) noexcept nogil:
    """Pad a number of items to whole cache lines."""
    cdef Py_ssize_t per_line = PADDING * sizeof(double) // itemsize
    return (length + per_line - 1) // per_line * per_line


cdef inline Py_ssize_t padded(Py_ssize_t length) noexcept nogil:
    return (length + PADDING - 1) // PADDING * PADDING


cdef inline Py_ssize_t odd_lines(Py_ssize_t length) noexcept nogil:
    """Pad to an odd number of cache lines, so that the rows of a matrix spread over all the cache's sets."""
    return padded(length) | PADDING


cdef inline double* on_cache_line(void* memory) noexcept nogil:
    """Skip fewer than PADDING doubles, to the start of a cache line."""
    return <double*> memory + (-(<size_t> memory // sizeof(double)) & (PADDING - 1))
