"""The passes over the rows that involve the loss, here or wherever a piece of X lies."""

import numpy as np

cimport cython

from hglm._core.loss.base cimport Loss
from hglm._core.matrix.block cimport Block
from hglm._core.matrix.row_pass cimport Plan, RowPass
from hglm._core.matrix.selection cimport Selection
from hglm._core.support.blas cimport axpy, sum_of
from hglm._core.support.meter cimport Meter
from hglm._core.support.team cimport Team

from hglm._core import tuning


@cython.final
cdef class Evaluation(RowPass):
    """Takes the image for eta, and writes the residual and the curvature to the plan's vectors.

    Its totals are the loss and, if the plan ends there, the sums of the residual and of the curvature.
    """

    cdef Loss loss

    def __init__(self, Block block, Team team, Meter meter, Loss loss):
        cost = loss.overhead + tuning.NS_PER_ROW * loss.responses * loss.stride
        RowPass.__init__(self, block, team, meter, loss.by_row, cost)
        self.loss = loss

    cdef int between(self, Py_ssize_t start, Py_ssize_t stop, double* total) except -1 nogil:
        cdef double* residual = <double*> self.plan.vectors
        cdef double* curvature = residual + self.loss.responses * self.loss.stride
        self.loss.evaluate(start, stop, self.plan.image, residual, curvature, total)
        if self.plan.backward == NULL:
            total[1] += sum_of(residual + start, stop - start)
            total[2] += sum_of(curvature + start, stop - start)
        return 0


@cython.final
cdef class Shift(RowPass):
    """Moves eta by the one coefficient, and the residual along with it. They lie as they do for `Evaluation`."""

    cdef int between(self, Py_ssize_t start, Py_ssize_t stop, double* total) except -1 nogil:
        cdef double* residual = <double*> self.plan.vectors
        cdef double* eta = self.plan.image
        cdef double shift = self.plan.coefficients[0]
        cdef Py_ssize_t i
        if shift:
            for i in range(start, stop):
                eta[i] += shift
            axpy(stop - start, -shift, residual + self.block.stride + start, residual + start)
        return 0


@cython.final
cdef class DualSums(RowPass):
    """Takes the image for eta, the vectors for the residual, and the one coefficient for its shrink factor."""

    cdef Loss loss

    def __init__(self, Block block, Team team, Meter meter, Loss loss):
        has_sums = loss.has_conjugate and not loss.quadratic
        cost = tuning.NS_PER_ROW * loss.responses * loss.stride if has_sums else 0
        RowPass.__init__(self, block, team, meter, True, cost)
        self.loss = loss

    cdef int between(self, Py_ssize_t start, Py_ssize_t stop, double* total) except -1 nogil:
        total[0] += self.loss.dual_sum(start, stop, self.plan.image, self.plan.vectors, self.plan.coefficients[0])
        return 0


def evaluate_rows(make_loss, Block block, const double[::1] coefficients, offset):
    """Return in one vector eta, and every column's products with the residual and then with the curvature."""
    cdef Loss loss = make_loss()
    cdef Py_ssize_t rows = block.rows, columns = block.columns
    cdef Py_ssize_t[::1] every = np.arange(columns)
    cdef double[::1] out = np.empty(block.stride + 2 * columns), vectors = np.empty(2 * block.stride)
    cdef double[::1] laid_out
    cdef Selection selection = Selection(block, 1)
    cdef Evaluation evaluation = Evaluation(block, Team(1), Meter(1), loss)
    cdef Plan plan = Plan(<void*> selection, &coefficients[0], NULL, &out[0], <void*> selection, &vectors[0], 2)
    if offset is not None:
        laid_out = loss.by_response(offset[:, None])
        plan.offset = &laid_out[0]
    with nogil:
        selection.assign(&every[0], NULL, columns)
        evaluation.execute(plan)
        evaluation.collect(0, &out[rows])
        evaluation.collect(1, &out[rows + columns])
    return np.asarray(out)[:rows + 2 * columns]
