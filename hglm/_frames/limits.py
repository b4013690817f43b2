"""Refuse a design that cannot be built, before any work is spent on it."""

from hglm._resources import available_memory

MAX_EXPANSION = 1_000_000
_ALWAYS_FITS = 1 << 20  # entries; asking the system would cost a small fit more than building them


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
    if n_rows * n_columns > _ALWAYS_FITS and 8 * n_rows * n_columns > (memory := available_memory()):
        raise _too_large(n_rows, n_columns, f"the {memory / 1e9:,.1f} GB of memory available")
