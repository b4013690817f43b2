"""The product of a term's variables, as columns or as codes. The first varies fastest, as in R."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from hglm._design.blocks import Coded
from hglm._typing import Array, Floats, Indices


class CodedFactor(NamedTuple):
    codes: Array
    coding: list[sp.csc_array]  # their product is levels by columns


def row_products(first: Floats, second: Floats) -> Floats:
    """Multiply each column of one matrix by each of the other's."""
    return (first[:, None, :] * second[:, :, None]).reshape(len(first), first.shape[1] * second.shape[1])


def _sparse_row_products(first: sp.csr_array, second: sp.csr_array) -> sp.csc_array:
    counts = np.diff(first.indptr)
    sizes = counts * np.diff(second.indptr).astype(np.intp)
    starts = np.concatenate([[0], np.cumsum(sizes)])
    rows = np.repeat(np.arange(len(sizes)), sizes)
    in_second, in_first = np.divmod(np.arange(starts[-1]) - starts[rows], counts[rows])
    in_first, in_second = in_first + first.indptr[rows], in_second + second.indptr[rows]
    columns = first.indices[in_first] + first.shape[1] * second.indices[in_second]
    shape = (len(sizes), first.shape[1] * second.shape[1])
    return sp.csr_array((first.data[in_first] * second.data[in_second], columns, starts), shape).tocsc()


def _crossed(first: CodedFactor, second: CodedFactor) -> CodedFactor:
    """Return one factor, whose levels are the combinations that occur."""
    levels = np.intp(first.coding[0].shape[0])
    codes, occurring = pd.factorize(first.codes + levels * second.codes.astype(np.intp), sort=True)
    of_second, of_first = np.divmod(occurring, levels)
    coding = [_sparse_row_products(first.coding[0].tocsr()[of_first], second.coding[0].tocsr()[of_second])]
    # The Kronecker product of two matrix products is the product of their factors' Kronecker products.
    for ours, theirs in itertools.zip_longest(first.coding[1:], second.coding[1:]):
        ours = sp.eye_array(first.coding[-1].shape[1]) if ours is None else ours
        theirs = sp.eye_array(second.coding[-1].shape[1]) if theirs is None else theirs
        coding.append(sp.csc_array(sp.kron(theirs, ours, format="csc")))
    return CodedFactor(codes.astype(np.int32), coding)


def coded_parts(variables: Sequence[CodedFactor | Floats]) -> Iterator[tuple[Coded, Indices]]:
    """Yield a term's parts, one for each product of numeric columns, and their columns within the term."""
    factor = functools.reduce(_crossed, [found for found in variables if isinstance(found, CodedFactor)])
    widths = [(found.coding[-1] if isinstance(found, CodedFactor) else found).shape[1] for found in variables]
    columns = np.arange(math.prod(widths)).reshape(widths, order="F")
    numeric = {axis: found for axis, found in enumerate(variables) if not isinstance(found, CodedFactor)}
    for chosen in itertools.product(*(range(widths[axis]) for axis in numeric)):
        column_of = dict(zip(numeric, chosen, strict=True))
        vectors = [numeric[axis][:, column] for axis, column in column_of.items()]
        values = functools.reduce(np.multiply, vectors) if vectors else None
        own = columns[tuple(column_of.get(axis, slice(None)) for axis in range(len(variables)))]
        yield Coded(factor.codes, factor.coding[0].shape[0], factor.coding, values), own.ravel(order="F")
