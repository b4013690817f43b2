"""A block of any kind, followed by factors that are stored as one code for each row.

The indicators are neither scaled nor centred here: the block's coding scales them, and the intercept takes up their
means. The idea is that of the tabmat package.
"""

cimport cython

from hglm._core.matrix.block cimport Block, Picked, Rows
from hglm._core.support.arena cimport Arena, address_of

from hglm._core import tuning

cdef double NS_PER_SPARSE_ENTRY = tuning.NS_PER_SPARSE_ENTRY


cdef struct Factor:
    const int* codes
    const double* values  # NULL for ones
    Py_ssize_t first  # among all the factors' levels


@cython.final
cdef class CodedBlock(Block):
    cdef Block plain
    cdef Arena arena
    cdef object owner
    cdef Factor* factors
    cdef Py_ssize_t n_factors, levels

    def __init__(self, source, Block plain, factors):
        """Each factor has `codes` (contiguous int32, already checked), `levels`, and `values` or None."""
        self.plain, self.owner, self.arena, self.n_factors = plain, factors, Arena(), len(factors)
        self.factors = <Factor*> self.arena.zeros(self.n_factors * sizeof(Factor))
        for i, factor in enumerate(factors):
            self.factors[i].codes, self.factors[i].first = <const int*> address_of(factor.codes), self.levels
            if factor.values is not None:
                self.factors[i].values = <const double*> address_of(factor.values)
            self.levels += factor.levels
        Block.__init__(self, plain.rows, plain.stored + self.levels, plain.has_intercept, source)
        self.all_or_none, self.tile_rows, self.scratch_size = plain.stored, plain.tile_rows, plain.scratch_size

    cdef double cost(self, Picked picked) noexcept nogil:
        picked.count -= self.levels
        return self.plain.cost(picked) + NS_PER_SPARSE_ENTRY * picked.vectors * self.n_factors * self.rows

    cdef int multiply(self, Rows rows, Picked picked, const double* coefficients, double* out) except -1 nogil:
        cdef Py_ssize_t f, _vector, count = picked.count - self.levels, stop = min(rows.stop, self.rows)
        for _vector in range(picked.vectors):
            self.plain.multiply(rows, Picked(picked.index, count, 1), coefficients, out)
            for f in range(self.n_factors):
                look_up(self.factors[f], rows.start, stop, coefficients + count, out)
            coefficients, out = coefficients + picked.count, out + self.stride
        return 0

    cdef int correlate(self, Rows rows, Picked picked, const double* vectors, double* out) except -1 nogil:
        cdef Py_ssize_t f, _vector, count = picked.count - self.levels, stop = min(rows.stop, self.rows)
        for _vector in range(picked.vectors):
            self.plain.correlate(rows, Picked(picked.index, count, 1), vectors, out)
            f = 0
            while f < self.n_factors:
                if f + 1 < self.n_factors and not (self.factors[f].values or self.factors[f + 1].values):
                    tally_two(self.factors[f], self.factors[f + 1], rows.start, stop, vectors, out + count)
                    f += 2
                else:
                    tally(self.factors[f], rows.start, stop, vectors, out + count)
                    f += 1
            vectors, out = vectors + self.stride, out + picked.count
        return 0


cdef void look_up(Factor factor, Py_ssize_t start, Py_ssize_t stop, const double* table, double* out) noexcept nogil:
    cdef Py_ssize_t i
    table += factor.first
    if factor.values:
        for i in range(start, stop):
            out[i] += table[factor.codes[i]] * factor.values[i]
    else:
        for i in range(start, stop):
            out[i] += table[factor.codes[i]]


cdef void tally(Factor factor, Py_ssize_t start, Py_ssize_t stop, const double* vector, double* out) noexcept nogil:
    cdef Py_ssize_t i
    out += factor.first
    if factor.values:
        for i in range(start, stop):
            out[factor.codes[i]] += vector[i] * factor.values[i]
    else:
        for i in range(start, stop):
            out[factor.codes[i]] += vector[i]


cdef void tally_two(
    Factor one, Factor other, Py_ssize_t start, Py_ssize_t stop, const double* vector, double* out
) noexcept nogil:
    """A sum must wait for the last one at its level; two factors' waits overlap."""
    cdef Py_ssize_t i
    cdef double value
    cdef double* first = out + one.first
    cdef double* second = out + other.first
    for i in range(start, stop):
        value = vector[i]
        first[one.codes[i]] += value
        second[other.codes[i]] += value


def cross_table(
    const int[::1] first, const int[::1] second, Py_ssize_t width, const double[::1] weights, double[::1] out
):
    """Add each row's weight to `out[first * width + second]`, or without `second` to `out[first]`."""
    cdef Py_ssize_t i
    cdef bint is_pair = second is not None
    with nogil:
        if is_pair:
            for i in range(first.shape[0]):
                out[first[i] * width + second[i]] += weights[i]
        else:
            tally(Factor(&first[0], NULL, 0), 0, first.shape[0], &weights[0], &out[0])


def level_sums(const int[::1] codes, const double[::1] weights, const double[:, ::1] lines, double[:, ::1] out):
    """Add each row of `lines`, weighted, to its level's row of `out`."""
    cdef Py_ssize_t i, j, width = lines.shape[1]
    cdef const double* line
    cdef double* sums
    cdef double weight
    with nogil:
        for i in range(codes.shape[0] if width else 0):
            line, sums, weight = &lines[i, 0], &out[codes[i], 0], weights[i]
            for j in range(width):
                sums[j] += weight * line[j]
