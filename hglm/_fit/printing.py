"""A heading and a table, for a terminal or a notebook."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from hglm._inputs.recipe import Recipe

_FORMATS = {"%Dev": "{:.2f}", "%Dev R": "{:.2f}", "Df": "{:d}", "Index": "{:d}", "Nonzero": "{:d}"}


def describe_model(recipe: Recipe) -> dict[str, str]:
    """Return the lines that every printed result starts with."""
    data = (
        f"{recipe.nobs:,} rows, {recipe.layout.n_features:,} predictor{'s' * (recipe.layout.n_features > 1)}"
    )
    if dropped := recipe.layout.dropped.size:
        data += f" ({dropped:,} incomplete row{'s' * (dropped > 1)} dropped)"
    return {"Call": recipe.call, "Family": recipe.family.heading(recipe.labels), "Data": data}


def _formatters(table: pd.DataFrame) -> dict[Any, Any]:
    def formatter(name: str) -> Any:
        return lambda value: (
            _FORMATS.get(name, "{:.4g}").format(value).replace("-0.00", "0.00", name[0] == "%")
        )

    return {name: formatter(name) for name in table.columns}


def as_text(heading: dict[str, str], table: pd.DataFrame) -> str:
    """Return plain text."""
    width = max(map(len, heading)) + 2
    lines = [f"{name + ':':{width}}{text}" for name, text in heading.items()]
    body = (
        table.to_string(formatters=_formatters(table), col_space=7) if len(table) else "No step was solved."
    )
    return "\n".join([*lines, "", body])


def as_html(heading: dict[str, str], table: pd.DataFrame) -> str:
    """Return HTML in which names and labels are only ever text."""
    lines = "<br>".join(f"<b>{name}:</b> <code>{escape(text)}</code>" for name, text in heading.items())
    body = table.to_html(formatters=_formatters(table), border=0)
    return f'<div><p>{lines}</p><div style="max-height: 24em; overflow-y: auto">{body}</div></div>'
