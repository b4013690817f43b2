"""The interface of a block: the standardised columns that the solver works on, however they are stored."""

import numpy as np

from libc.math cimport INFINITY

from hglm._core.simd.dispatch cimport padded

from hglm._core import tuning

cdef double NS_PER_ENTRY = tuning.NS_PER_ENTRY, NS_PER_PRODUCT = tuning.NS_PER_PRODUCT


cdef class Block:
    """Column 0 is all ones if `has_intercept`. A block is only read, so threads and folds can share it.

    Vectors over the rows are `stride` apart, and a run of rows starts at a multiple of `tile_rows`. The methods take
    stored columns, which are the solver's own unless there is a `coding`. A subclass says what it can do:

    rounding      the relative error of its entries
    is_streamed   a product reads every column, however few are asked for
    is_remote     a product is a call into Python, for all the rows
    all_or_none   the stored columns from here on must be asked for together, last and in order
    has_cross     it has `cross`, for a few rows of a Hessian at a time
    gram_cost     the nominal time of `source.gram(weights, threads)`, the whole weighted Gram matrix of the stored
                  columns; infinite if there is none
    gram_entries  how many entries that matrix holds
    """

    def __init__(self, rows, columns, has_intercept, source=None):
        self.rows, self.has_intercept, self.source = rows, has_intercept, source
        self.columns = self.stored = self.all_or_none = columns
        self.stride = self.tile_rows = padded(rows)
        self.gram_cost = self.gram_entries = INFINITY
        if source is not None:
            self.gram_cost, self.gram_entries = source.gram_cost, source.gram_entries

    def recoded(self, factors, orthonormalises=False, rounded=False):
        """Return these columns times a product of sparse matrices. This block must not be in use yet."""
        self.coding = Coding([*([] if self.coding is None else self.coding.factors), *factors], orthonormalises)
        self.columns = factors[len(factors) - 1].shape[1]
        return self

    def is_compressible(self):
        """Whether the solver's columns have few entries, and `compressed_columns` can list them."""
        return False

    def compressed_columns(self):
        """Return the arrays data, row and starts."""
        raise NotImplementedError

    def reads_most(self):
        """Whether a product with any of the columns costs most of what one with all of them does."""
        return False

    cdef double cost(self, Picked picked) noexcept nogil:
        """The nominal time of one product."""
        cdef double count = self.stored if self.is_streamed else picked.count
        cdef double reading = NS_PER_ENTRY / 2 if self.rounding else NS_PER_ENTRY
        return self.rows * count * max(reading, NS_PER_PRODUCT * picked.vectors)

    cdef int multiply(self, Rows rows, Picked picked, const double* coefficients, double* out) except -1 nogil:
        """out[v, rows] += X[rows, picked] coefficients[v]"""
        with gil:
            raise NotImplementedError

    cdef int correlate(self, Rows rows, Picked picked, const double* vectors, double* out) except -1 nogil:
        """out[v] += X[rows, picked]' vectors[v, rows]"""
        with gil:
            raise NotImplementedError

    cdef int squares(self, Picked picked, const double* weights, double* out) except -1 nogil:
        """Write each column's weighted sum of squares."""
        with gil:
            sums = self.source.squares(table(weights, 1, self.rows, self.rows)[0].copy())
            table(out, 1, picked.count, picked.count)[0] = sums[positions(picked)]
        return 0

    cdef Py_ssize_t cross_scratch(self) noexcept nogil:
        return 0

    cdef void cross(
        self, Rows rows, Picked left, Picked right, const double* weights, bint rounded, void* out
    ) noexcept nogil:
        """out[b, a] += the weighted product of right's column b and left's column a.

        `out` has whole cache lines. If it is `rounded`, it is in float32, and so may the arithmetic be.
        """


cdef object positions(Picked picked):
    return np.array(<Py_ssize_t[:picked.count]> <Py_ssize_t*> picked.index)


cdef object table(const double* data, Py_ssize_t lines, Py_ssize_t length, Py_ssize_t spacing):
    """View strided memory as a (lines, length) array."""
    cdef Py_ssize_t span = (lines - 1) * spacing + length
    flat = np.asarray(<double[:span]> <double*> data)
    return np.lib.stride_tricks.as_strided(flat, (lines, length), (spacing * flat.itemsize, flat.itemsize))
