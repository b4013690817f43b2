"""Simulated predictors and responses. The dense design is that of Larsson and Wallin (2022)."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse.linalg import norm
from scipy.special import expit, ndtri

Floats = NDArray[np.float64]
GAMMA_SHAPE = 2.0
LINKAGE = 0.9  # the latent correlation of neighbouring variants
WORDS_PER_DOCUMENT = 80


def equicorrelated(shape: tuple[int, int], correlation: float, rng: Generator) -> Floats:
    """Standard normal columns, in Fortran order."""
    X = rng.standard_normal(shape[::-1]).T
    X *= np.sqrt(1 - correlation)
    X += np.sqrt(correlation) * rng.standard_normal((shape[0], 1))
    return X


def chained(shape: tuple[int, int], correlation: float, rng: Generator) -> Floats:
    """Standard normal columns in Fortran order, each correlated with the one before."""
    columns = rng.standard_normal(shape[::-1])
    columns[1:] *= np.sqrt(1 - correlation**2)
    for previous, column in pairwise(columns):
        column += correlation * previous
    return columns.T


def genotypes(shape: tuple[int, int], rng: Generator, copies: float = 0.0) -> NDArray[np.int8]:
    """Allele counts of linked variants. A share `copies` repeat their neighbour in all but a row or so."""
    n, p = shape
    threshold = ndtri(rng.uniform(0.02, 0.5, p))
    X = np.zeros(shape, np.int8, order="F")
    for _ in range(2):
        X += chained(shape, LINKAGE, rng) < threshold
    for column in 1 + np.flatnonzero(rng.random(p - 1) < copies):
        X[:, column] = X[:, column - 1]
        X[rng.integers(n, size=rng.poisson(1)), column] = 1
    return X


def table(rows: int, levels: Sequence[int], numbers: int, rng: Generator) -> pd.DataFrame:
    """A frame as `read_csv` gives it: text columns whose levels follow Zipf's law, and some numbers."""
    factors = {}
    for position, count in enumerate(levels):
        frequency = 1 / (np.arange(count) + 3.0)
        labels = np.array([f"k{level:05}" for level in range(count)], dtype=object)
        factors[f"f{position}"] = labels[rng.choice(count, rows, p=frequency / frequency.sum())]
    return pd.DataFrame(factors | {f"x{k}": rng.standard_normal(rows) / 4 for k in range(numbers)})


def model_matrix(frame: pd.DataFrame) -> sp.csc_array:
    """The design of `y ~ .`, for numbers and for text whose case does not affect its order."""
    blocks = []
    for _, column in frame.items():
        if pd.api.types.is_numeric_dtype(column):
            blocks.append(sp.csc_array(column.to_numpy(float)[:, None]))
        else:
            codes = pd.factorize(column, sort=True)[0]
            blocks.append(sp.csc_array((np.ones(codes.size), (np.arange(codes.size), codes)))[:, 1:])
    return sp.hstack(blocks, format="csc")


def documents(shape: tuple[int, int], rng: Generator) -> sp.csc_array:
    """Tf-idf rows of unit length, over words whose frequencies follow Zipf's law."""
    n, p = shape
    frequency = 1 / (np.arange(p) + 20.0)
    words = rng.choice(p, size=n * WORDS_PER_DOCUMENT, p=frequency / frequency.sum())
    X = sp.csc_array((np.ones(words.size), (np.arange(n).repeat(WORDS_PER_DOCUMENT), words)), shape=shape)
    X = X @ sp.diags_array(np.log((1 + n) / (1 + np.diff(X.indptr))))
    return sp.csc_array(sp.diags_array(1 / norm(X, axis=1)) @ X).sorted_indices()


def document_signal(X: sp.csc_array, count: int, rng: Generator) -> Floats:
    """Normal coefficients on a tenth of the commonest words."""
    common = min(10 * count, X.shape[1])
    words = rng.choice(common, common // 10, replace=False)
    return X[:, words] @ rng.standard_normal(words.size)


def spaced_signal(X: Any, count: int) -> Floats:
    """Unit coefficients on equally spaced columns."""
    columns = np.linspace(0, X.shape[1] - 1, min(count, X.shape[1])).astype(int)
    return np.asarray(X[:, columns].sum(axis=1), dtype=float)


def response(family: str, signal: Floats, signal_to_noise: float, rng: Generator) -> Floats:
    """Draw y. Where the family fixes the noise, `signal_to_noise` plays no part."""
    unit = (signal - signal.mean()) / signal.std()
    if family == "poisson":
        return rng.poisson(np.exp(0.5 + 0.8 * unit)).astype(float)
    if family == "gamma":
        return rng.gamma(GAMMA_SHAPE, np.exp(0.8 * unit) / GAMMA_SHAPE)
    if family == "cox":
        event, censoring = rng.exponential(np.exp(-unit)), rng.exponential(3, unit.size)
        return np.column_stack([np.minimum(event, censoring), event <= censoring])
    noisy = signal.std() * (unit + rng.standard_normal(unit.size) / np.sqrt(signal_to_noise))
    return noisy if family == "gaussian" else (noisy > 0).astype(float)


def without_rare_classes(classes: NDArray[Any]) -> Floats:
    """A small sample may have classes of one row, which no solver takes. They join the commonest."""
    _, codes, counts = np.unique(classes, return_inverse=True, return_counts=True)
    merged = np.where(counts[codes] > 1, codes, counts.argmax())
    return np.unique(merged, return_inverse=True)[1].astype(float)


def outcome(X: Any, count: int, family: str, rng: Generator, responses: int = 1) -> Floats:
    """Draw y from `count` columns with normal coefficients, so that many effects are weak."""
    support = rng.choice(X.shape[1], min(count, X.shape[1]), replace=False)
    signal = X[:, support] @ rng.standard_normal((support.size, responses))
    signal = (signal - signal.mean(axis=0)) / np.maximum(signal.std(axis=0), 1e-12)
    if family == "multinomial":
        return without_rare_classes(np.argmax(1.5 * signal + rng.gumbel(size=signal.shape), axis=1))
    if family == "binomial":
        return (rng.random(len(signal)) < expit(2 * signal[:, 0])).astype(float)
    if family == "poisson":
        return rng.poisson(np.exp(-1 + 0.5 * signal[:, 0].clip(-4, 4))).astype(float)
    if family in ("cox", "gamma"):
        return response(family, signal[:, 0].clip(-4, 4), 2, rng)
    return np.squeeze(signal + rng.standard_normal(signal.shape) / np.sqrt(2))
