"""A heading and a table, for a terminal or a notebook."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from hglm._inputs.recipe import Recipe

_FORMATS = {"%Dev": "{:.2f}", "%Dev R": "{:.2f}"} | dict.fromkeys(
    ("Df", "Groups", "Index", "Nonzero"), "{:d}"
)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def describe_model(recipe: Recipe) -> dict[str, str]:
    """Return the lines that every printed result starts with."""
    penalty, groups = recipe.penalty, recipe.penalty.get("groups")
    heading = {"Call": recipe.call, "Family": recipe.family.heading(recipe.labels)}
    data = f"{_count(recipe.nobs, 'row')}, {_count(recipe.layout.n_features, 'predictor')}"
    if groups is not None:
        heading["Penalty"] = "group " + {1.0: "lasso", 0.0: "ridge"}.get(penalty["alpha"], "elastic net")
        data += f" in {_count(groups.max() + 1, 'group')}"
    elif (shape := penalty.get("shape", "lasso")) != "lasso":
        concavity = penalty.get("concavity")
        heading["Penalty"] = shape if concavity is None else f"{shape.upper()} (concavity {concavity:g})"
    if dropped := recipe.layout.dropped.size:
        data += f" ({_count(dropped, 'incomplete row')} dropped)"
    return heading | {"Data": data}


def _formatters(table: pd.DataFrame) -> dict[Any, Any]:
    def formatter(name: str) -> Any:
        def formatted(value: float) -> str:
            text = _FORMATS.get(name, "{:.4g}").format(value)
            return "0.00" if text == "-0.00" else text

        return formatted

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
