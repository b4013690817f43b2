"""What the command line asked for."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

FEWEST_ROWS, FEWEST_COLUMNS = 80, 10


@dataclass(frozen=True)
class Options:
    only: tuple[str, ...] = ()
    skip: tuple[str, ...] = ()
    scale: float = 1.0
    seed: int = 0
    plots: Path = Path("docs/images")
    limit: float | None = None  # seconds; None leaves it to the suite
    cache: Path | None = None
    cases: int = 60

    def wants(self, name: str) -> bool:
        named = not self.only or any(part in name for part in self.only)
        return named and not any(part in name for part in self.skip)

    def chosen(self, names: Iterable[str]) -> list[str]:
        return list(filter(self.wants, names))

    def shape(self, n: int, p: int) -> tuple[int, int]:
        """Scale a problem, but not so far that there is nothing left to fit."""
        return (
            max(round(n * self.scale), min(n, FEWEST_ROWS)),
            max(round(p * self.scale), min(p, FEWEST_COLUMNS)),
        )

    def rng(self, repeat: int = 0) -> np.random.Generator:
        """Return a new generator, so that a row's data does not depend on which rows ran before it."""
        return np.random.default_rng([self.seed, repeat])
