# SciPy's BLAS and LAPACK with arguments by value. Matrices are column-major, and a symmetric one
# lives in its lower triangle.
from scipy.linalg.cython_blas cimport daxpy, ddot, dgemm, dgemv, dsymv, dsyrk
from scipy.linalg.cython_lapack cimport dposv, dpotrf, dpotri


cdef inline double dot(int n, const double* x, const double* y) noexcept nogil:
    cdef int one = 1
    return ddot(&n, <double*> x, &one, <double*> y, &one)


cdef inline void axpy(int n, double a, const double* x, double* y) noexcept nogil:
    cdef int one = 1
    daxpy(&n, &a, <double*> x, &one, y, &one)


cdef inline void symv(int n, const double* a, int lda, const double* x, double* out) noexcept nogil:
    cdef int one = 1
    cdef double unit = 1, zero = 0
    dsymv("L", &n, &unit, <double*> a, &lda, <double*> x, &one, &zero, out, &one)


cdef inline void add_gemv(
    bint transpose, int m, int n, const double* a, int lda, const double* x, double* out
) noexcept nogil:
    cdef int one = 1
    cdef double unit = 1
    cdef char trans = b"T" if transpose else b"N"
    dgemv(&trans, &m, &n, &unit, <double*> a, &lda, <double*> x, &one, &unit, out, &one)


cdef inline void add_syrk(
    bint transpose, int n, int k, double scale, const double* a, int lda, double* c, int ldc
) noexcept nogil:
    """c += scale * a a', or scale * a' a."""
    cdef double unit = 1
    cdef char trans = b"T" if transpose else b"N"
    dsyrk("L", &trans, &n, &k, &scale, <double*> a, &lda, &unit, c, &ldc)


cdef inline void add_gemm(
    bint transpose_a, int m, int n, int k, const double* a, int lda, const double* b, int ldb, double* c, int ldc
) noexcept nogil:
    cdef double unit = 1
    cdef char trans = b"T" if transpose_a else b"N"
    dgemm(&trans, "N", &m, &n, &k, &unit, <double*> a, &lda, <double*> b, &ldb, &unit, c, &ldc)


cdef inline bint cholesky(int n, double* a, int lda) noexcept nogil:
    cdef int info
    dpotrf("L", &n, a, &lda, &info)
    return info == 0


cdef inline bint invert_cholesky(int n, double* a, int lda) noexcept nogil:
    cdef int info
    dpotri("L", &n, a, &lda, &info)
    return info == 0


cdef inline bint solve_definite(int n, double* a, int lda, double* b) noexcept nogil:
    """Overwrite b with the solution and a with its factor."""
    cdef int one = 1, info
    dposv("L", &n, &one, a, &lda, b, &n, &info)
    return info == 0


cdef inline void mirror(Py_ssize_t n, double* a, Py_ssize_t lda) noexcept nogil:
    """Fill in a symmetric matrix's other triangle."""
    cdef Py_ssize_t i, j
    for j in range(n):
        for i in range(j):
            a[j * lda + i] = a[i * lda + j]
