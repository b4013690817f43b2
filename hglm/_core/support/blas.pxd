# SciPy's BLAS and LAPACK with arguments by value. Matrices are column-major, and a symmetric one
# lives in its lower triangle.
from scipy.linalg.cython_blas cimport daxpy, ddot, dsyrk, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf


cdef inline double dot(int n, const double* x, const double* y) noexcept nogil:
    cdef int one = 1
    return ddot(&n, <double*> x, &one, <double*> y, &one)


cdef inline double sum_of(const double* values, Py_ssize_t padded_length) noexcept nogil:
    cdef Py_ssize_t i
    cdef double a = 0, b = 0, c = 0, d = 0
    for i in range(0, padded_length, 4):
        a, b, c, d = a + values[i], b + values[i + 1], c + values[i + 2], d + values[i + 3]
    return (a + b) + (c + d)


cdef inline void axpy(int n, double a, const double* x, double* y) noexcept nogil:
    cdef int one = 1
    daxpy(&n, &a, <double*> x, &one, y, &one)


cdef inline void add_syrk(int n, int k, const double* a, int lda, double* c, int ldc) noexcept nogil:
    """c += a a'"""
    cdef double unit = 1
    dsyrk("L", "N", &n, &k, &unit, <double*> a, &lda, &unit, c, &ldc)


cdef inline bint cholesky(int n, double* a, int lda) noexcept nogil:
    cdef int info
    dpotrf("L", &n, a, &lda, &info)
    return info == 0


cdef inline void solve_triangular(bint transpose, int n, const double* factor, int lda, double* b) noexcept nogil:
    cdef int one = 1
    cdef char trans = b"T" if transpose else b"N"
    dtrsv("L", &trans, "N", &n, <double*> factor, &lda, b, &one)


cdef inline void solve_by_cholesky(int n, const double* factor, int lda, double* b) noexcept nogil:
    """LAPACK's own routine would repack the factor, which takes longer than one solve."""
    solve_triangular(False, n, factor, lda, b)
    solve_triangular(True, n, factor, lda, b)


cdef inline void mirror(Py_ssize_t n, double* a, Py_ssize_t lda) noexcept nogil:
    """Fill in a symmetric matrix's other triangle."""
    cdef Py_ssize_t i, j
    for j in range(n):
        for i in range(j):
            a[j * lda + i] = a[i * lda + j]
