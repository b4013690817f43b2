"""Simulated predictors and responses. The dense design is that of Larsson and Wallin (2022)."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse.linalg import norm

Floats = NDArray[np.float64]
CLASSES = 4
GAMMA_SHAPE = 2.0
WORDS_PER_DOCUMENT = 80


def equicorrelated(shape: tuple[int, int], correlation: float, rng: Generator) -> Floats:
    """Standard normal columns, in Fortran order."""
    X = rng.standard_normal(shape[::-1]).T
    X *= np.sqrt(1 - correlation)
    X += np.sqrt(correlation) * rng.standard_normal((shape[0], 1))
    return X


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
    if family == "multinomial":
        return np.digitize(noisy, np.quantile(noisy, np.arange(1, CLASSES) / CLASSES)).astype(float)
    return noisy if family == "gaussian" else (noisy > 0).astype(float)
