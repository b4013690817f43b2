"""A symmetric matrix that grows and shrinks, in float64 or float32, and whose products divide among threads.

It is stored as the product kernels read it, so nothing is ever repacked or moved as it grows. Each PANEL rows make a
panel, which runs from the first column to the end of its diagonal block, one line of PANEL entries to a column:

    panel 0   x x
              x x
    panel 1   x x x x
              x x x x

Entries beyond the size are 0.
"""

cimport cython
from cython cimport floating
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from hglm._core.simd.dispatch cimport (
    Prefetch,
    add_picked_product,
    add_product,
    fetching,
    kernels,
    product_steps,
    whole_lines,
)
from hglm._core.support.blas cimport axpy
from hglm._core.support.team cimport task_count

from hglm._core import tuning

cdef double NS_PER_ENTRY = tuning.NS_PER_ENTRY, NS_PER_FLOP = tuning.NS_PER_FLOP

cdef enum:
    TIMES_VECTOR, TIMES_MATRIX, UPDATE

cdef enum:
    DEPTH = 128  # lines of a panel that stay in the first cache while its rows take turns
    LEAD = 16  # lines of a panel, by which fetching runs ahead of an update


cdef inline Py_ssize_t panels_for(Py_ssize_t size) noexcept nogil:
    return (size + PANEL - 1) // PANEL


@cython.final
cdef class Symmetric(Job):
    """Tables of several vectors have a line for each variable, in whole cache lines, and the matrix's precision."""

    def __init__(self, Py_ssize_t largest, Team team, Meter meter):
        self.largest, self.team, self.meter, self.scratch = largest, team, meter, Buffer()
        self.arena, self.itemsize = Arena(), sizeof(double)
        self.panels = <char**> self.arena.indices(panels_for(largest))

    cdef int set_precision(self, bint rounded) except -1 nogil:
        cdef Py_ssize_t k, i, size = self.size
        cdef char** old = self.panels
        if rounded == self.is_rounded:
            return 0
        with gil:
            _owner, self.arena = self.arena, Arena()
            self.panels, self.size, self.allocated = <char**> self.arena.indices(panels_for(self.largest)), 0, 0
            self.is_rounded, self.itemsize = rounded, sizeof(float) if rounded else sizeof(double)
            self.resize(size)
            for k in range(panels_for(size)):
                for i in range((k + 1) * PANEL * PANEL):
                    if rounded:
                        (<float*> self.panels[k])[i] = <float> (<double*> old[k])[i]
                    else:
                        (<double*> self.panels[k])[i] = (<float*> old[k])[i]
        return 0

    cdef int resize(self, Py_ssize_t size) except -1 nogil:
        """Grow, with zeros."""
        cdef Py_ssize_t k, length
        for k in range(panels_for(self.size), panels_for(size)):
            length = (k + 1) * PANEL * PANEL * self.itemsize
            if k < self.allocated:
                memset(self.panels[k], 0, length)
            else:
                with gil:
                    self.panels[k], self.allocated = <char*> self.arena.zeros(length), k + 1
        self.size = size
        return 0

    cdef int assign(self, Symmetric other) except -1 nogil:
        cdef Py_ssize_t k
        self.size = 0
        self.set_precision(other.is_rounded)
        self.resize(other.size)
        for k in range(panels_for(self.size)):
            memcpy(self.panels[k], other.panels[k], (k + 1) * PANEL * PANEL * self.itemsize)
        return 0

    cdef void keep(self, const Py_ssize_t* kept, Py_ssize_t count) noexcept nogil:
        """Drop all but some rows and columns, given in increasing order."""
        cdef Py_ssize_t k
        for k in range(panels_for(count)):
            if self.is_rounded:
                close_up(self, <float*> self.panels[k], k * PANEL, kept, count)
            else:
                close_up(self, <double*> self.panels[k], k * PANEL, kept, count)
        self.size = count

    cdef void move_column(self, Py_ssize_t j, double* out) noexcept nogil:
        """Copy a column to `out`; or, if that is NULL, clear the column and its row."""
        if self.is_rounded:
            visit_column(self, <float*> address(self, j, 0), j, out)
        else:
            visit_column(self, <double*> address(self, j, 0), j, out)

    cdef void copy_rows(self, Py_ssize_t first, Py_ssize_t count, void* table, bint is_read) noexcept nogil:
        """Copy some rows, as far as column `first`, to or from a table."""
        cdef Py_ssize_t b, _line, run, done = 0, spacing = whole_lines(count, self.itemsize) * self.itemsize
        cdef char* own
        cdef char* other
        while done < count:
            run = min(count - done, PANEL - (first + done) % PANEL)
            own, other = address(self, first + done, 0), <char*> table + done * self.itemsize
            for _line in range(first):
                memcpy(other if is_read else own, own if is_read else other, run * self.itemsize)
                own, other = own + PANEL * self.itemsize, other + spacing
            done += run
        for b in range(first - first % PANEL, 0 if is_read else first):  # the mirror image in the diagonal block
            for done in range(min(count, PANEL - first % PANEL)):
                memcpy(address(self, b, first + done), address(self, first + done, b), self.itemsize)

    cdef int multiply(self, const double* vector, double* out) except -1 nogil:
        cdef Py_ssize_t task, room = PANEL * panels_for(self.size)
        cdef double cost = NS_PER_ENTRY * self.size * self.size * self.itemsize / (2 * sizeof(double))
        self.tasks = task_count(cost, panels_for(self.size) // 2)
        cdef double* padded_vector = self.scratch.reserve((self.tasks + 1) * room)
        cdef double* sums = padded_vector + room
        memcpy(padded_vector, vector, self.size * sizeof(double))
        memset(padded_vector + self.size, 0, ((self.tasks + 1) * room - self.size) * sizeof(double))
        self.vectors, self.out = padded_vector, sums
        self.launch(TIMES_VECTOR, cost)
        memcpy(out, sums, self.size * sizeof(double))
        for task in range(1, self.tasks):
            axpy(self.size, 1, sums + task * room, out)
        return 0

    cdef int multiply_many(self, const void* vectors, Py_ssize_t width, void* out) except -1 nogil:
        """Add the product with a table to another."""
        cdef double cost = <double> self.size * self.size * (2 * NS_PER_FLOP * width + NS_PER_ENTRY)
        cost *= self.itemsize / <double> sizeof(double)
        self.vectors, self.width, self.out = vectors, width, out
        self.tasks = task_count(cost, panels_for(self.size) // 2)
        return self.launch(TIMES_MATRIX, cost)

    cdef int add_terms(self, Terms terms) except -1 nogil:
        """The vectors are in the matrix's precision, and have zeros up to the end of a panel."""
        cdef double cost = <double> self.size * self.size * (NS_PER_FLOP * terms.count + NS_PER_ENTRY / 2)
        cost *= self.itemsize / <double> sizeof(double)
        self.terms, self.tasks = terms, task_count(cost, panels_for(self.size) // 2)
        self.scratch.reserve(self.team.threads * terms.count * PANEL)
        return self.launch(UPDATE, cost)

    cdef int launch(self, int operation, double cost) except -1 nogil:
        self.operation = operation
        if self.size:
            self.team.run(self, self.tasks)
        return self.meter.spend(cost)

    cdef Py_ssize_t edge(self, Py_ssize_t task) noexcept nogil:
        """A task's first panel, such that all have as much work."""
        cdef double share = <double> task / self.tasks
        return <Py_ssize_t> ((share if self.operation == TIMES_MATRIX else sqrt(share)) * panels_for(self.size) + 0.5)

    cdef int run(self, Py_ssize_t task, Py_ssize_t thread) except -1 nogil:
        cdef Py_ssize_t k, start = self.edge(task), stop = self.edge(task + 1)
        cdef double* scratch = self.scratch.data + thread * self.terms.count * PANEL
        if self.operation == TIMES_MATRIX:
            if self.is_rounded:
                multiply_rows(self, start, stop, <float*> self.out)
            else:
                multiply_rows(self, start, stop, <double*> self.out)
            return 0
        for k in range(start, stop):
            if self.operation == TIMES_VECTOR:
                kernels.columns[self.is_rounded].mirrored_lines(
                    self.panels[k], k * PANEL, min((k + 1) * PANEL, self.size), <const double*> self.vectors,
                    <double*> self.out + task * PANEL * panels_for(self.size),
                )
            elif self.is_rounded:
                update_panel(self, k, <float*> scratch)
            else:
                update_panel(self, k, scratch)
        return 0


cdef void close_up(
    Symmetric matrix, floating* panel, Py_ssize_t first, const Py_ssize_t* kept, Py_ssize_t count
) noexcept nogil:
    """Fill a panel from the rows that are kept. No entry is read after it has been overwritten."""
    cdef const floating* rows[PANEL]
    cdef Py_ssize_t a, b, height = min(<Py_ssize_t> PANEL, count - first)
    for a in range(height):
        rows[a] = <floating*> address(matrix, kept[first + a], 0)
    for b in range(first + height):
        for a in range(max(b - first, 0), height):
            panel[b * PANEL + a] = rows[a][kept[b] * PANEL]
        for a in range(b - first):
            panel[b * PANEL + a] = panel[(first + a) * PANEL + b - first]
        for a in range(height, PANEL):
            panel[b * PANEL + a] = 0
    memset(panel + (first + height) * PANEL, 0, (PANEL - height) * PANEL * sizeof(floating))


cdef void visit_column(Symmetric matrix, floating* row, Py_ssize_t j, double* out) noexcept nogil:
    cdef Py_ssize_t a, k, own = j // PANEL
    cdef floating* line
    if out == NULL:
        for a in range((own + 1) * PANEL):
            row[a * PANEL] = 0
    else:
        for a in range(own * PANEL):
            out[a] = row[a * PANEL]
    for k in range(own, panels_for(matrix.size)):
        line = <floating*> matrix.panels[k] + j * PANEL
        if out == NULL:
            memset(line, 0, PANEL * sizeof(floating))
        else:
            for a in range(min(<Py_ssize_t> PANEL, matrix.size - k * PANEL)):
                out[k * PANEL + a] = line[a]


cdef void multiply_rows(Symmetric matrix, Py_ssize_t start, Py_ssize_t stop, floating* out) noexcept nogil:
    """The rows of some panels go on, to the right of their diagonal blocks, as lines of the later panels."""
    cdef const floating* vectors = <const floating*> matrix.vectors
    cdef const floating* panel
    cdef Py_ssize_t k, first, depth, height, steps, width = matrix.width
    cdef Prefetch ahead
    for k in range(start, panels_for(matrix.size) if start < stop else 0):
        panel, height, first = <floating*> matrix.panels[k], min(<Py_ssize_t> PANEL, matrix.size - k * PANEL), 0
        while k < stop and first < k * PANEL + height:
            depth = min(<Py_ssize_t> DEPTH, k * PANEL + height - first)
            steps = product_steps(height, width * sizeof(floating), depth)
            ahead = fetching(panel + (first + depth) * PANEL, depth * PANEL * sizeof(floating), steps)
            add_product(
                height, width, depth, panel + first * PANEL, PANEL, vectors + first * width, width,
                out + k * PANEL * width, width, &ahead,
            )
            first += depth
        add_picked_product(
            (min(stop, k) - start) * PANEL, width, height, panel + start * PANEL * PANEL, PANEL, NULL,
            vectors + k * PANEL * width, width, out + start * PANEL * width, width,
        )


cdef void update_panel(Symmetric matrix, Py_ssize_t k, floating* scaled) noexcept nogil:
    cdef Terms terms = matrix.terms
    cdef const floating* vectors = <floating*> terms.vectors
    cdef floating* panel = <floating*> matrix.panels[k]
    cdef Py_ssize_t a, t, lines = min((k + 1) * PANEL, matrix.size)
    cdef Py_ssize_t width = whole_lines(lines - k * PANEL, sizeof(floating))
    cdef Py_ssize_t steps = product_steps(lines, width * sizeof(floating), terms.count)
    cdef Prefetch ahead = fetching(panel, lines * PANEL * sizeof(floating), steps)
    for t in range(terms.count):
        for a in range(width):
            scaled[t * PANEL + a] = <floating> (terms.factors[t] * vectors[t * terms.spacing + k * PANEL + a])
    ahead.next += LEAD * PANEL * sizeof(floating)
    add_product(lines, width, terms.count, vectors, terms.spacing, scaled, PANEL, panel, PANEL, &ahead)
