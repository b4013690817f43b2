"""The problems that the suites share, by name. A number that ends a name is the columns' correlation."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchmarks import simulation
from benchmarks.options import Options
from benchmarks.r_data import read_from_r
from benchmarks.simulation import Floats


@dataclass(frozen=True)
class Case:
    """Data, and the model to fit to it."""

    X: Any
    y: Floats
    family: str
    alpha: float = 1.0
    folds: int = 0
    relax: bool = False


@dataclass(frozen=True)
class Simulated:
    family: str
    shape: tuple[int, int]
    correlation: float = 0.4
    signals: int = 20
    signal_to_noise: float = 2.0
    sparse: bool = False
    alpha: float = 1.0
    folds: int = 0
    relax: bool = False

    def make(self, options: Options, repeat: int = 0) -> Case:
        shape, rng = options.shape(*self.shape), options.rng(repeat)
        X: Any
        if self.sparse:
            X = simulation.documents(shape, rng)
            signal = simulation.document_signal(X, self.signals, rng)
        else:
            X = simulation.equicorrelated(shape, self.correlation, rng)
            signal = simulation.spaced_signal(X, self.signals)
        y = simulation.response(self.family, signal, self.signal_to_noise, rng)
        return Case(X, y, self.family, self.alpha, self.folds, self.relax)


@dataclass(frozen=True)
class FromR:
    family: str
    package: str

    def make(self, options: Options) -> Case | None:
        data = read_from_r(self.package)
        if data is None:
            print(f"Skipping a row: it needs R with the package {self.package}.", file=sys.stderr)
            return None
        X, y = data
        n, p = options.shape(*X.shape)
        rows = np.sort(options.rng().permutation(len(y))[:n])
        return Case(np.asfortranarray(X[rows, :p]), y[rows], self.family)


def wide(family: str, **changes: Any) -> Simulated:
    return replace(Simulated(family, (400, 40_000)), **changes)


def tall(family: str, **changes: Any) -> Simulated:
    return replace(Simulated(family, (10_000, 100), signals=5, signal_to_noise=1), **changes)


WORKLOADS: dict[str, Simulated | FromR] = {
    "wide-gaussian-0": wide("gaussian", correlation=0),
    "wide-gaussian-0.8": wide("gaussian", correlation=0.8),
    "wide-binomial-0.4": wide("binomial"),
    "wide-poisson-0.4": wide("poisson"),
    "tall-gaussian-0.8": tall("gaussian", correlation=0.8),
    "tall-binomial-0.8": tall("binomial", correlation=0.8),
    "huge-gaussian-0.4": tall("gaussian", shape=(463_715, 90), signals=20),
    "square-binomial-0.4": tall("binomial", shape=(2000, 500), signals=20),
    "text-gaussian": Simulated("gaussian", (8000, 30_000), signals=300, sparse=True),
    "real-leukaemia-binomial": FromR("binomial", "ALL"),
    "real-spam-binomial": FromR("binomial", "kernlab"),
    "real-visits-poisson": FromR("poisson", "AER"),
    "cv-wide-gaussian-0.4": wide("gaussian", shape=(200, 20_000), folds=10),
    "cv-tall-gaussian-0.4": tall("gaussian", shape=(100_000, 100), folds=10),
    "cv-tall-binomial-0.4": tall("binomial", folds=10),
}
SINGLE_FITS = tuple(name for name in WORKLOADS if not name.startswith("cv-"))
CROSS_VALIDATIONS = tuple(name for name in WORKLOADS if name.startswith("cv-"))
DENSE_SAMPLE = ("wide-gaussian-0", "wide-binomial-0.4", "tall-binomial-0.8", "huge-gaussian-0.4")


def cases(names: Iterable[str], options: Options) -> Iterator[tuple[str, Case]]:
    """Yield the chosen workloads that are available, one at a time."""
    for name in options.chosen(names):
        if (case := WORKLOADS[name].make(options)) is not None:
            yield name, case
