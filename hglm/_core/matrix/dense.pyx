"""Passes over a dense matrix in either order, a cache-sized tile at a time, centring it on the way.

Each function takes float64, float32 or int8 data whose rows or columns are contiguous.
"""

import numpy as np

from cython cimport floating
from libc.math cimport sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memset

from hglm._core.support.arena cimport address_of
from hglm._core.support.blas cimport add_syrk, mirror
from hglm._core.simd.dispatch cimport (
    PADDING,
    TILE_SPACING,
    Prefetch,
    Window,
    add_product,
    kernels,
    odd_lines,
    on_cache_line,
    padded,
    product_steps,
)

from hglm._core.support.arena import aligned_zeros

NATIVE_TYPES = (np.dtype(np.float64), np.dtype(np.float32), np.dtype(np.int8))

cdef enum:
    LONGEST_RUN = 512  # of a tile, along the matrix's contiguous direction
    TILE_ENTRIES = 4096
    MOST_LINES = 48
    PACKED_TOGETHER = 64  # columns; as rows are turned into them, the lines being written stay cached
    GRAM_DEPTH = 128  # rows in one update of a Gram matrix
    WIDEST_OWN_GRAM = 320  # beyond this, BLAS's blocking pays for itself


cdef struct Extra:
    # Columns that follow the matrix's in a Gram matrix.
    const double* data
    Py_ssize_t row_stride, columns


def is_by_column(X):
    """Whether the entries of a column lie closer together than those of a row."""
    return X.shape[1] == 1 or (X.shape[0] > 1 and abs(X.strides[0]) <= abs(X.strides[1]))


cdef Matrix describe(X, const Py_ssize_t[::1] index, const double[::1] center, const double[::1] factor) except *:
    """The caller keeps the arguments alive. `index` may be None."""
    cdef Matrix matrix
    matrix.data, matrix.itemsize = <const char*> address_of(X), X.itemsize
    matrix.rows, matrix.columns = len(X), center.shape[0]
    matrix.row_stride, matrix.column_stride = X.strides
    matrix.row_stride //= matrix.itemsize
    matrix.column_stride //= matrix.itemsize
    matrix.by_column = is_by_column(X)
    cdef Py_ssize_t along = 0 if matrix.by_column else 1
    if X.shape[along] > 1 and X.strides[along] != X.itemsize:
        raise ValueError("neither the rows nor the columns are contiguous")
    matrix.reader = &kernels.readers[<int> NATIVE_TYPES.index(X.dtype)]
    matrix.index = NULL
    if index is not None:
        matrix.index = &index[0]
    matrix.center, matrix.factor = &center[0], &factor[0]
    return matrix


cdef Window window_on(const Matrix* matrix, Tile tile, const Py_ssize_t* row_index) noexcept nogil:
    cdef const Py_ssize_t* index = matrix.index + tile.column if matrix.index else NULL
    cdef const char* corner = matrix.data + matrix.itemsize * (
        tile.row * matrix.row_stride + (0 if index else tile.column * matrix.column_stride)
    )
    if matrix.by_column:
        return Window(corner, tile.columns, tile.rows, matrix.column_stride, index, row_index, True)
    return Window(corner, tile.rows, tile.columns, matrix.row_stride, row_index, index, False)


cdef Prefetch prefetch(const Matrix* matrix, Tile tile, Py_ssize_t iterations) noexcept nogil:
    """Plan to fetch a tile over so many iterations of the product kernel."""
    tile.rows, tile.columns = min(tile.rows, matrix.rows - tile.row), min(tile.columns, matrix.columns - tile.column)
    if matrix.index or tile.rows <= 0 or tile.columns <= 0:
        return Prefetch(matrix.data, matrix.data + 1, 1, 0, 0, 0)
    cdef Window window = window_on(matrix, tile, NULL)
    cdef const char* start = <const char*> window.data
    cdef Py_ssize_t size = window.items * matrix.itemsize, lines = window.lines
    if window.items == window.line_stride:
        size, lines = size * lines, 1
    cdef Py_ssize_t pace = min(size * lines // iterations + 1, <Py_ssize_t> 64)
    return Prefetch(start, start + size, size, window.line_stride * matrix.itemsize, lines - 1, pace)


cdef void load(
    const Matrix* matrix, Tile tile, const Py_ssize_t* row_index, double* out, Py_ssize_t row_step,
    Py_ssize_t column_step,
) noexcept nogil:
    """Write a standardised tile; `row_index` picks its rows, counting from the tile's first."""
    load_as(matrix, tile, row_index, out, row_step, column_step)


cdef inline void load_as(
    const Matrix* matrix, Tile tile, const Py_ssize_t* row_index, floating* out, Py_ssize_t row_step,
    Py_ssize_t column_step,
) noexcept nogil:
    cdef Window window = window_on(matrix, tile, row_index)
    cdef const double* center = matrix.center + tile.column
    cdef const double* factor = matrix.factor + tile.column
    if matrix.by_column:
        row_step, column_step = column_step, row_step
    if floating is double:
        matrix.reader.load_double(&window, center, factor, out, row_step, column_step)
    else:
        matrix.reader.load_float(&window, center, factor, out, row_step, column_step)


def add_moments(X, const double[::1] center, const double[::1] weights, const double[::1] vector, double[:, ::1] out):
    """With d = X - center, add weights'd, weights'(d * d) and vector'd to the rows of `out`."""
    cdef Matrix matrix = describe(X, None, center, center)
    cdef Tile tile = Tile(0, matrix.rows, 0, 0)
    cdef Window window
    with nogil:
        while tile.column < matrix.columns:
            tile.columns = min(matrix.columns - tile.column, <Py_ssize_t> 8192)
            window = window_on(&matrix, tile, NULL)
            matrix.reader.moments(
                &window, &center[tile.column], &weights[0], &vector[0], &out[0, tile.column],
                &out[1, tile.column], &out[2, tile.column],
            )
            tile.column += tile.columns


def product(
    X, const Py_ssize_t[::1] index, const double[::1] center, const double[::1] factor,
    const floating[:, ::1] vectors, floating[:, ::1] out, bint transpose, const Py_ssize_t[::1] rows=None,
):
    """out = Z vectors, or Z' vectors, for Z = (X[rows, index] - center) * factor, in the vectors' precision.

    The rows of `vectors` and `out` must be whole cache lines.
    """
    cdef Matrix matrix = describe(X, index, center, factor)
    cdef bint picks_rows = rows is not None
    if picks_rows:
        matrix.rows = rows.shape[0]
    cdef Py_ssize_t count = vectors.shape[1], along = matrix.rows if matrix.by_column else matrix.columns
    if count * sizeof(floating) % 64 or out.shape[1] != count:
        raise ValueError("the vectors are not padded")
    along = padded((along - 1) // (1 + (along - 1) // LONGEST_RUN) + 1)
    # Sums reach memory once per tile, so a tile is deep in the direction that is summed over.
    cdef Py_ssize_t least = 8 if transpose == matrix.by_column else 48
    cdef Py_ssize_t across = min(max(TILE_ENTRIES // along // PADDING * PADDING, least), <Py_ssize_t> MOST_LINES)
    cdef Py_ssize_t spacing = TILE_SPACING
    cdef Py_ssize_t height = along if matrix.by_column else across, width = across if matrix.by_column else along
    cdef Py_ssize_t row_step = 1 if matrix.by_column else spacing, column_step = spacing if matrix.by_column else 1
    cdef Py_ssize_t iterations = product_steps(height, count * sizeof(floating), width)
    cdef Py_ssize_t lines = min(across, padded(matrix.columns if matrix.by_column else matrix.rows))
    cdef double[::1] memory = aligned_zeros(spacing * lines * sizeof(floating) // 8)
    cdef floating* loaded = <floating*> &memory[0]
    cdef Tile tile = Tile(0, 0, 0, 0), following, picked
    cdef Prefetch ahead
    with nogil:
        while tile.column < matrix.columns:
            tile.rows, tile.columns = min(height, matrix.rows - tile.row), min(width, matrix.columns - tile.column)
            following = Tile(tile.row + height, height, tile.column, width)
            if following.row >= matrix.rows:
                following.row, following.column = 0, tile.column + width
            ahead = prefetch(&matrix, Tile(0, 0, 0, 0) if picks_rows else following, iterations)
            if picks_rows:
                picked = Tile(0, tile.rows, tile.column, tile.columns)
                load_as(&matrix, picked, &rows[tile.row], loaded, row_step, column_step)
            else:
                load_as(&matrix, tile, NULL, loaded, row_step, column_step)
            if transpose:
                if tile.row == 0:
                    memset(&out[tile.column, 0], 0, tile.columns * count * sizeof(floating))
                add_product(
                    tile.columns, count, tile.rows, loaded, row_step, &vectors[tile.row, 0], count,
                    &out[tile.column, 0], count, &ahead,
                )
            else:
                if tile.column == 0:
                    memset(&out[tile.row, 0], 0, tile.rows * count * sizeof(floating))
                add_product(
                    tile.rows, count, tile.columns, loaded, column_step, &vectors[tile.column, 0], count,
                    &out[tile.row, 0], count, &ahead,
                )
            tile = following


def grams(
    X, const Py_ssize_t[::1] index, const double[::1] center, const double[:, ::1] extra,
    const double[::1] weights, const Py_ssize_t[::1] groups, Py_ssize_t n_groups,
):
    """Return Z' diag(weights) Z for each group of rows, where Z = [X[:, index] - center, extra].

    `index`, `weights` and `groups` may be None.
    """
    cdef double[::1] ones = np.ones(center.shape[0])
    cdef Matrix matrix = describe(X, index, center, ones)
    cdef Py_ssize_t group, size = matrix.columns + extra.shape[1]
    cdef const double* weight_data = NULL
    cdef const Py_ssize_t* group_data = NULL
    if weights is not None:
        weight_data = &weights[0]
    if groups is not None:
        group_data = &groups[0]
    result = aligned_zeros(n_groups, size, padded(size))
    cdef double[:, :, ::1] out = result
    with nogil:
        accumulate_gram(
            &matrix, Extra(&extra[0, 0], extra.shape[1], extra.shape[1]), weight_data, group_data, n_groups,
            &out[0, 0, 0], padded(size),
        )
        for group in range(n_groups):
            mirror(size, &out[group, 0, 0], padded(size))
    return result[:, :, :size]


cdef int accumulate_gram(
    const Matrix* matrix, Extra extra, const double* weights, const Py_ssize_t* groups, Py_ssize_t n_groups,
    double* out, Py_ssize_t out_stride,
) except -1 nogil:
    """Add to the upper triangles, and to the padding of their rows; see `grams`."""
    cdef Py_ssize_t size = matrix.columns + extra.columns, spacing = odd_lines(size)
    cdef Py_ssize_t depth = GRAM_DEPTH if size <= WIDEST_OWN_GRAM else 2 * GRAM_DEPTH
    cdef Py_ssize_t height = depth if groups == NULL else n_groups * depth // 2
    cdef Py_ssize_t iterations = product_steps(size, padded(size) * sizeof(double) // 2, height)  # of a triangle
    cdef Py_ssize_t group, start, count, i, j, row
    cdef Py_ssize_t picked[2 * GRAM_DEPTH]
    cdef Tile tile = Tile(0, 0, 0, matrix.columns)
    cdef Prefetch ahead
    cdef double root
    cdef double* target
    cdef void* memory = calloc(depth * spacing + PADDING, sizeof(double))
    cdef double* loaded = on_cache_line(memory)
    if memory == NULL:
        with gil:
            raise MemoryError
    while tile.row < matrix.rows:
        ahead = prefetch(matrix, Tile(tile.row + height, height, 0, matrix.columns), iterations)
        for group in range(n_groups):
            start, target = 0, out + group * size * out_stride
            while start < min(height, matrix.rows - tile.row):
                count = 0
                while count < depth and start < min(height, matrix.rows - tile.row):
                    picked[count] = start
                    count += groups == NULL or groups[tile.row + start] == group
                    start += 1
                tile.rows = count
                load(matrix, tile, picked if groups else NULL, loaded, spacing, 1)
                for i in range(count):
                    row = tile.row + picked[i]
                    for j in range(extra.columns):
                        loaded[i * spacing + matrix.columns + j] = extra.data[row * extra.row_stride + j]
                    if weights:
                        root = sqrt(weights[row])
                        for j in range(size):
                            loaded[i * spacing + j] *= root
                if size > WIDEST_OWN_GRAM:
                    add_syrk(size, count, loaded, spacing, target, out_stride)
                    continue
                for i in range(0, size, 8):
                    kernels.multiply_double(
                        min(<Py_ssize_t> 8, size - i), padded(size) - i, count, loaded + i, spacing, loaded + i,
                        spacing, target + i * (out_stride + 1), out_stride, &ahead,
                    )
        tile.row += height
    free(memory)
    return 0


def group_grams(
    X, const Py_ssize_t[::1] index, const Py_ssize_t[::1] starts, const double[::1] center, const double[::1] weights
):
    """Return Z' diag(weights) Z, flattened, for each run of Z = X[:, index] - center that `starts` marks."""
    cdef double[::1] ones = np.ones(center.shape[0])
    cdef Matrix matrix = describe(X, index, center, ones)
    sizes = np.diff(starts)
    cdef Py_ssize_t together = max(sizes.max(), PACKED_TOGETHER), height = min(padded(matrix.rows), LONGEST_RUN)
    cdef Py_ssize_t[::1] every = np.arange(together)
    cdef double[:, ::1] loaded = aligned_zeros(together, height)
    cdef double[::1] roots = np.sqrt(weights), out = np.zeros(sizes @ sizes)
    cdef Py_ssize_t i, j, group, last, size, at
    cdef Tile tile = Tile(0, 0, 0, 0)
    with nogil:
        while tile.row < matrix.rows:
            tile.rows, group, at = min(height, matrix.rows - tile.row), 0, 0
            memset(&loaded[0, 0], 0, together * height * sizeof(double))
            while group + 1 < starts.shape[0]:
                last = group + 1
                while last + 1 < starts.shape[0] and starts[last + 1] - starts[group] <= together:
                    last += 1
                tile.column, tile.columns = starts[group], starts[last] - starts[group]
                load(&matrix, tile, NULL, &loaded[0, 0], 1, height)
                for j in range(tile.columns):
                    kernels.columns[0].weigh(tile.rows, &loaded[j, 0], &roots[tile.row], &loaded[j, 0])
                for i in range(group, last):
                    j, size = starts[i] - tile.column, starts[i + 1] - starts[i]
                    kernels.columns[0].dots(
                        &loaded[j, 0], height, &every[0], size, padded(tile.rows), &loaded[j, 0], height, size,
                        &out[at], size,
                    )
                    at += size * size
                group = last
            tile.row += height
    return np.asarray(out)


def load_rows(X, const Py_ssize_t[::1] index, const double[::1] center, double[:, :] out):
    """Write X[:, index] - center into `out`, whose rows are contiguous."""
    cdef double[::1] ones = np.ones(center.shape[0])
    cdef Matrix matrix = describe(X, index, center, ones)
    with nogil:
        load(&matrix, Tile(0, matrix.rows, 0, matrix.columns), NULL, &out[0, 0], out.strides[0] // sizeof(double), 1)


def pack(X, const Py_ssize_t[::1] index, const double[::1] center, const double[::1] factor, floating[:, :, :] tiles):
    """Write (X[:, index] - center) * factor into `tiles[run of rows, column, row]`."""
    cdef Matrix matrix = describe(X, index, center, factor)
    cdef Py_ssize_t height = tiles.shape[2]
    cdef Tile tile = Tile(0, 0, 0, 0)
    with nogil:
        while tile.row < matrix.rows:
            tile.rows, tile.column = min(matrix.rows - tile.row, height), 0
            while tile.column < matrix.columns:
                tile.columns = min(matrix.columns - tile.column, <Py_ssize_t> PACKED_TOGETHER)
                load_as(&matrix, tile, NULL, &tiles[tile.row // height, tile.column, 0], 1, height)
                tile.column += tile.columns
            tile.row += height
