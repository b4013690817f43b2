"""Refuse a design that cannot be built, before any work is spent on it."""

import functools
import math
import os

MAX_EXPANSION = 1_000_000


@functools.cache
def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows has no sysconf
        return math.inf


def _too_large(n_rows: int, n_columns: int, limit: str) -> ValueError:
    size = f" ({8 * n_rows * n_columns / 1e9:,.1f} GB for {n_rows:,} rows)" if n_rows else ""
    return ValueError(
        f"The formula expands to {n_columns:,} columns{size}, more than {limit}. "
        "Name the interactions that matter, or choose fewer columns first."
    )


def check_expansion(n_rows: int, n_columns: int) -> None:
    """Limit the columns that one interaction or power makes."""
    if n_columns > MAX_EXPANSION:
        raise _too_large(n_rows, n_columns, f"the limit of {MAX_EXPANSION:,}")


def check_memory(n_rows: int, n_columns: int) -> None:
    if 8 * n_rows * n_columns > _physical_memory():
        raise _too_large(n_rows, n_columns, f"this machine's {_physical_memory() / 1e9:,.1f} GB of memory")
