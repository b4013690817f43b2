"""A block of any kind, followed by factors that are stored as one code for each row.

The indicators are neither scaled nor centred here: the block's coding scales them, and the intercept takes up their
means. The idea is that of the tabmat package. Factors with few levels are bundled: one byte names a row's cell of
their joint table, so a product visits the row once for them all.
"""

import numpy as np

cimport cython
from libc.string cimport memset

from hglm._core.matrix.block cimport Block, Picked, Rows
from hglm._core.simd.dispatch cimport Prefetch, fetching, kernels
from hglm._core.support.arena cimport Arena, address_of

from hglm._core import tuning

cdef double NS_PER_SPARSE_ENTRY = tuning.NS_PER_SPARSE_ENTRY

cdef enum:
    MOST_CELLS = 256
    VECTORS = 5  # over the rows, that an evaluation reads or writes

cdef struct Factor:
    const int* codes
    const double* values  # NULL for ones
    Py_ssize_t first  # among all the factors' levels

cdef struct Bundle:
    const unsigned char* codes
    const Py_ssize_t* levels  # of each of its factors, by cell
    Py_ssize_t cells, factors

ctypedef fused code:
    int
    unsigned char


def bundled(factors, most_cells):
    """Return lists of the numbers of factors whose joint tables are small."""
    bundles, cells = [], most_cells + 1
    for levels, number in sorted((factor.levels, number) for number, factor in enumerate(factors)):
        if factors[number].values is None and 0 < levels <= most_cells:
            if cells * levels > most_cells:
                bundles.append([])
                cells = 1
            bundles[len(bundles) - 1].append(number)
            cells *= levels
    return bundles


@cython.final
cdef class CodedBlock(Block):
    cdef Block plain
    cdef Arena arena
    cdef list owner
    cdef Factor* factors
    cdef Bundle* bundles
    cdef Py_ssize_t n_factors, n_bundles, levels

    def __init__(self, source, Block plain, factors):
        """Each factor has `codes` (contiguous int32, already checked), `levels`, and `values` or None."""
        self.plain, self.owner, self.arena = plain, [factors], Arena()
        self.factors = <Factor*> self.arena.zeros(len(factors) * sizeof(Factor))
        self.bundles = <Bundle*> self.arena.zeros(len(factors) * sizeof(Bundle))
        firsts = np.cumsum([0] + [factor.levels for factor in factors])
        is_alone = np.ones(len(factors), dtype=bool)
        # A long tile spreads the cost of the joint tables. A row takes its plain columns and a few vectors.
        tiles = tuning.TILE_BYTES // (plain.tile_rows * sizeof(double) * (plain.stored + VECTORS))
        tile_rows = plain.tile_rows * max(min(tiles, plain.stride // (tuning.MOST_TASKS * plain.tile_rows)), 1)
        for numbers in bundled(factors, min(MOST_CELLS, tile_rows // tuning.ROWS_PER_CELL)):
            self.add_bundle([factors[number] for number in numbers], firsts[numbers])
            is_alone[numbers] = False
        for number in np.flatnonzero(is_alone):
            codes, values = factors[number].codes, factors[number].values
            self.factors[self.n_factors] = Factor(<const int*> address_of(codes), NULL, firsts[number])
            if values is not None:
                self.factors[self.n_factors].values = <const double*> address_of(values)
            self.n_factors += 1
        self.levels = firsts[len(factors)]
        Block.__init__(self, plain.rows, plain.stored + self.levels, plain.has_intercept, source)
        self.all_or_none, self.tile_rows, self.scratch_size = plain.stored, tile_rows, plain.scratch_size
        self.rounding = plain.rounding

    cdef int add_bundle(self, factors, firsts) except -1:
        shape, codes = [factor.levels for factor in factors], 0
        for factor in factors:
            codes = codes * factor.levels + factor.codes
        codes = codes.astype(np.uint8)
        levels = np.ascontiguousarray(np.indices(shape).reshape(len(shape), -1) + firsts[:, None], dtype=np.intp)
        self.owner += [codes, levels]
        self.bundles[self.n_bundles] = Bundle(
            <unsigned char*> address_of(codes), <Py_ssize_t*> address_of(levels), levels.shape[1], len(shape)
        )
        self.n_bundles += 1
        return 0

    def reads_most(self):
        cdef double fixed = self.cost(Picked(NULL, self.levels, 1))
        return self.plain.has_cross and self.stored < self.rows and (
            self.cost(Picked(NULL, self.stored, 1)) <= tuning.NEARLY_FIXED_COST * fixed
        )

    def is_compressible(self):
        """Treatment contrasts give each level at most one entry."""
        return self.reads_most() and self.coding.count == 1 and self.coding.entries <= self.stored

    def compressed_columns(self):
        matrix = (self.source.stored_columns() @ self.coding.factors[0]).tocsc().sorted_indices()
        return np.append(matrix.data, 0), np.append(matrix.indices, 0).astype(np.intc), matrix.indptr.astype(np.intp)

    cdef double cost(self, Picked picked) noexcept nogil:
        cdef Py_ssize_t visits = (self.n_factors + self.n_bundles) * self.rows
        picked.count -= self.levels
        return self.plain.cost(picked) + NS_PER_SPARSE_ENTRY * picked.vectors * visits

    cdef int multiply(self, Rows rows, Picked picked, const double* coefficients, double* out) except -1 nogil:
        cdef Py_ssize_t f, _vector, count = picked.count - self.levels, stop = min(rows.stop, self.rows)
        for _vector in range(picked.vectors):
            self.plain.multiply(rows, Picked(picked.index, count, 1), coefficients, out)
            for f in range(self.n_factors):
                look_up(self.factors[f], rows.start, stop, coefficients + count, out)
            for f in range(self.n_bundles):
                look_up_cells(self.bundles[f], rows.start, stop, coefficients + count, out)
            coefficients, out = coefficients + picked.count, out + self.stride
        return 0

    cdef int correlate(self, Rows rows, Picked picked, const double* vectors, double* out) except -1 nogil:
        cdef Py_ssize_t f, _vector, count = picked.count - self.levels, stop = min(rows.stop, self.rows)
        for _vector in range(picked.vectors):
            self.plain.correlate(rows, Picked(picked.index, count, 1), vectors, out)
            for f in range(self.n_factors):
                tally(self.factors[f], rows.start, stop, vectors, out + count)
            for f in range(self.n_bundles):
                tally_cells(self.bundles[f], rows.start, stop, vectors, out + count)
            vectors, out = vectors + self.stride, out + picked.count
        return 0


cdef void look_up(Factor factor, Py_ssize_t start, Py_ssize_t stop, const double* table, double* out) noexcept nogil:
    cdef Py_ssize_t i
    table += factor.first
    if factor.values:
        for i in range(start, stop):
            out[i] += table[factor.codes[i]] * factor.values[i]
    else:
        add_entries(factor.codes + start, stop - start, table, out + start)


cdef void look_up_cells(
    Bundle bundle, Py_ssize_t start, Py_ssize_t stop, const double* table, double* out
) noexcept nogil:
    cdef double joint[MOST_CELLS]
    cdef Py_ssize_t i, f
    memset(joint, 0, bundle.cells * sizeof(double))
    for f in range(bundle.factors):
        for i in range(bundle.cells):
            joint[i] += table[bundle.levels[f * bundle.cells + i]]
    add_entries(bundle.codes + start, stop - start, joint, out + start)


cdef inline void add_entries(const code* codes, Py_ssize_t count, const double* table, double* out) noexcept nogil:
    cdef Py_ssize_t i = 0
    cdef double a, b, c, d
    while i + 4 <= count:
        a, b, c, d = table[codes[i]], table[codes[i + 1]], table[codes[i + 2]], table[codes[i + 3]]
        out[i], out[i + 1], out[i + 2], out[i + 3] = out[i] + a, out[i + 1] + b, out[i + 2] + c, out[i + 3] + d
        i += 4
    for i in range(i, count):
        out[i] += table[codes[i]]


cdef void tally(Factor factor, Py_ssize_t start, Py_ssize_t stop, const double* vector, double* sums) noexcept nogil:
    cdef Py_ssize_t i
    sums += factor.first
    if factor.values:
        for i in range(start, stop):
            sums[factor.codes[i]] += factor.values[i] * vector[i]
    else:
        add_by_code(factor.codes + start, stop - start, vector + start, sums, 0)


cdef void tally_cells(
    Bundle bundle, Py_ssize_t start, Py_ssize_t stop, const double* vector, double* sums
) noexcept nogil:
    cdef double joint[2 * MOST_CELLS]
    cdef Py_ssize_t i, f
    memset(joint, 0, 2 * bundle.cells * sizeof(double))
    add_by_code(bundle.codes + start, stop - start, vector + start, joint, bundle.cells)
    for f in range(bundle.factors):
        for i in range(bundle.cells):
            sums[bundle.levels[f * bundle.cells + i]] += joint[i] + joint[bundle.cells + i]


cdef inline void add_by_code(
    const code* codes, Py_ssize_t count, const double* vector, double* sums, Py_ssize_t apart
) noexcept nogil:
    """A sum must wait for the last one at its level, so odd rows may go to a second table, `apart` from the first."""
    cdef double* others = sums + apart
    cdef Py_ssize_t a, b, c, d, i = 0
    while i + 4 <= count:
        a, b, c, d = codes[i], codes[i + 1], codes[i + 2], codes[i + 3]
        sums[a] += vector[i]
        others[b] += vector[i + 1]
        sums[c] += vector[i + 2]
        others[d] += vector[i + 3]
        i += 4
    for i in range(i, count):
        sums[codes[i]] += vector[i]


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
    """Add each row of `lines`, weighted, to its level's row of `out`. Rows are whole cache lines."""
    if codes.shape[0] and lines.shape[1]:
        with nogil:
            kernels.sum_by_code(codes.shape[0], &codes[0], &weights[0], &lines[0, 0], lines.shape[1], &out[0, 0])


def line_products(const double[::1] weights, const double[:, ::1] lines, double[:, ::1] spare, double[:, ::1] out):
    """Add the weighted products of the first columns of `lines` with all of them. `spare` is as large as `lines`."""
    cdef Py_ssize_t i, j, count = weights.shape[0], width = lines.shape[1]
    cdef Prefetch ahead = fetching(&lines[0, 0], 0, 1)
    with nogil:
        for i in range(count):
            for j in range(out.shape[0]):
                spare[i, j] = weights[i] * lines[i, j]
        kernels.multiply_double(
            out.shape[0], width, count, &spare[0, 0], width, &lines[0, 0], width, &out[0, 0], width, &ahead
        )
