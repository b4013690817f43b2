"""The cost model's rates, measured again on stand-ins for the work that each one prices."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from benchmarks.options import Options
from benchmarks.report import figure, print_table
from benchmarks.timing import best_time
from hglm import families
from hglm._core import tuning
from hglm._design import as_design
from hglm._design.workers import SERIAL

REPEAT_SECONDS = 0.2
METHOD = (
    "Nanoseconds on one thread, beside the values in `hglm/_core/tuning.py`. Only the ratios between the "
    "rates matter. Python cannot call most of the solver's loops, so these are near relatives of them."
)
Trial = tuple[Callable[[], object], float]  # a call, and the units of work in it


def entry(options: Options) -> Trial:
    """NumPy: a large matrix times a vector"""
    X = options.rng().random(options.shape(2000, 20_000))
    return partial(np.dot, X, X[0]), X.size


def product(options: Options) -> Trial:
    """hglm: a cached matrix times 16 vectors"""
    X = np.asfortranarray(options.rng().random((1000, 1000)))
    return partial(as_design(X).products, X[0].copy(), X[1].copy(), X[:, :16].copy("C")), 16 * X.size


def cross(options: Options) -> Trial:
    """hglm: one triangle of a weighted Gram matrix"""
    X = np.asfortranarray(options.rng().random(options.shape(20_000, 200)))
    call = partial(as_design(X).grams, X[0].copy(), X[:, :1].copy("C"), X[:, 0], None, SERIAL)
    return call, X.size * X.shape[1] / 2


def flop(options: Options) -> Trial:
    """BLAS: a product of square matrices"""
    X, Y = options.rng().random((2, 800, 800))
    return partial(np.dot, X, Y), 2 * len(X) ** 3


def sparse_matrix(options: Options, columns: int, mean_length: int) -> sp.csc_array:
    rng, rows = options.rng(), 20_000
    starts = np.append(0, rng.poisson(mean_length, options.shape(rows, columns)[1]).cumsum())
    indices = rng.integers(rows, size=starts[-1], dtype=np.int32)
    X = sp.csc_array(
        (rng.random(starts[-1]), indices, starts.astype(np.int32)), shape=(rows, len(starts) - 1)
    )
    X.sum_duplicates()
    return X


def sparse_entry(options: Options) -> Trial:
    """SciPy: long sparse columns times a vector"""
    X = sparse_matrix(options, 2000, 500)
    return partial(X.T.dot, np.ones(X.shape[0])), X.nnz


def column(options: Options) -> Trial:
    """SciPy: the same, with two entries a column"""
    X = sparse_matrix(options, 200_000, 2)
    return partial(X.T.dot, np.ones(X.shape[0])), X.shape[1]


def assembled(options: Options) -> Trial:
    """SciPy: a sparse Gram matrix, with sorted indices"""
    X = sparse_matrix(options, 3000, 40)
    return lambda: (X.T @ X).sorted_indices(), (X.T @ X).nnz


def slot(options: Options) -> Trial:
    """NumPy: the vector work of a preconditioned iteration"""
    x, direction, residual, image, diagonal = options.rng().random((5, 20_000))

    def iterate() -> object:
        length = 1 / (direction @ image)
        left = residual - length * image
        scaled = left * diagonal
        return x + length * direction, scaled + (left @ scaled) * direction

    return iterate, len(x)


def loss_trial(family: families.Family, rows: int) -> Trial:
    y = np.ones((rows, 1))
    return partial(family.loss(y, np.full(rows, 1 / rows)).value, np.linspace(-2, 2, rows)[:, None]), rows


def row(options: Options) -> Trial:
    """hglm: the binomial loss, with its buffers"""
    return loss_trial(families.Binomial(), 10_000)


def callback(options: Options) -> Trial:
    """hglm: the probit loss, on one row"""
    return loss_trial(families.Binomial(link="probit"), 1)


def callback_row(options: Options) -> Trial:
    """hglm: the probit loss, on many rows"""
    return loss_trial(families.Binomial(link="probit"), 50_000)


TRIALS = {
    f"NS_PER_{trial.__name__.upper()}": trial
    for trial in (
        entry,
        product,
        cross,
        flop,
        sparse_entry,
        column,
        assembled,
        slot,
        row,
        callback,
        callback_row,
    )
}


def measure(name: str, options: Options) -> list[object]:
    call, units = TRIALS[name](options)
    with threadpool_limits(1):
        measured = 1e9 * best_time(call, REPEAT_SECONDS).seconds / units
    present = getattr(tuning, name)
    return [f"`{name}`", TRIALS[name].__doc__, f"{present:g}", figure(measured), figure(measured / present)]


def run(options: Options) -> None:
    header = ["Rate", "Measured on", "Present", "Measured", "Measured / present"]
    print_table(
        "The cost model's rates", METHOD, header, (measure(name, options) for name in options.chosen(TRIALS))
    )
