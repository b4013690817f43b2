"""Markdown tables, and the way figures are written in them."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Sequence

MISSING = "n/a"


def print_note(text: str) -> None:
    print(f"\n{textwrap.fill(text, 110, break_on_hyphens=False)}", flush=True)


def print_table(title: str, method: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print each row as soon as it is measured; a table without rows prints nothing."""
    for index, row in enumerate(rows):
        if index == 0:
            print(f"\n### {title}")
            print_note(method)
            print(f"\n| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}")
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def figure(value: float, unit: str = "") -> str:
    """Three significant digits, or all the whole ones."""
    if not math.isfinite(value):
        return MISSING
    decimals = max(2 - math.floor(math.log10(abs(value))), 0) if value else 0
    return f"{value:,.{decimals}f} {unit}".rstrip()


def duration(seconds: float) -> str:
    return figure(seconds, "s") if abs(seconds) >= 1 else figure(1000 * seconds, "ms")


def size(n_bytes: float) -> str:
    return figure(n_bytes / 1e9, "GB") if n_bytes >= 1e9 else figure(n_bytes / 1e6, "MB")


def small(value: float) -> str:
    return MISSING if math.isnan(value) else f"{value:.1e}" if value else "0"


def dimensions(shape: Sequence[int]) -> str:
    return " x ".join(f"{length:,}" for length in shape)
