"""An R or Python expression to Python source, in which columns are numbered placeholders.

A column's name never reaches the source, so no name can be run as code.
"""

import ast
import builtins
import copy
import inspect
import keyword
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hglm._formula.expression import INFIX, Expression, parse_source, placeholder
from hglm._formula.functions import CONSTANTS, FUNCTIONS
from hglm._formula.syntax import BACKTICKED, R_PACKAGE, STRING, unquoted_name
from hglm._frames.frames import as_pandas
from hglm._frames.messages import did_you_mean, listing

_LEXEME = re.compile(
    rf"""(?P<backticked>{BACKTICKED})
       | Q\(\s*(?P<quoted_name>{STRING})\s*\)
       | (?P<string>[rb]?(?:{STRING}))
       | (?P<range>(?:(?<=[(,=%])\s*-)?\d+\s*:\s*\d+(?![\w.]))
       | (?P<number>(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)L?
       | (?P<attribute>(?<=[])`'"])\.[\w.]+)
       | (?:{R_PACKAGE})?(?P<name>\.?[^\W\d][\w.]*)(?=\s*(?P<next>\(|=(?!=))?)
       | (?P<sign>%in%|%/%|%%|&&?|\|\|?|!=?|.)""",
    re.VERBOSE | re.DOTALL,
)
# R's logical operators bind as loosely as Python's words do, not as tightly as Python's signs.
_SIGNS = {
    **{"^": "**", "&": " and ", "&&": " and ", "|": " or ", "||": " or ", "!": " not ", "\n": " ", "\r": " "},
    **{sign: f" @{name}@ " for name, sign in INFIX.items()},
}
_LITERALS = {"TRUE": "True", "FALSE": "False", "NULL": "None"}
_SMOOTHS = ("s", "te", "lo", "rcs", "pspline")  # of R's mgcv, gam, rms and survival
# Other builtins, such as id and type, are more likely a missing column.
_BUILTIN_ARGUMENTS = ("bool", "float", "int", "len", "str")
_LIBRARIES = {"formulaic", "numpy", "pandas", "patsy", "scipy", "sklearn", "statistics", "statsmodels"}


def _is_users_own(function: Any) -> bool:
    """Tell a function that replaces ours on purpose from an import that happens to share its name."""
    return inspect.isfunction(function) and str(function.__module__).partition(".")[0] not in _LIBRARIES


class Scope:
    """What a name in a formula can mean: a column, something of the caller's, or a function of ours."""

    def __init__(self, columns: Mapping[str, int], n_rows: int | None, context: Mapping[str, Any]) -> None:
        self.columns, self._n_rows, self._context = columns, n_rows, context
        self.vectors: dict[str, Any] = {}  # the caller's arrays that stand in for columns

    def is_column(self, name: str) -> bool:
        if name in self.columns:
            return True
        value = as_pandas(self._context.get(name))
        is_data = isinstance(value, pd.Series | pd.DataFrame | pd.Categorical | np.ndarray | list)
        if not is_data or np.shape(value)[:1] != (self._n_rows,):
            return False
        if np.ndim(value) > 1:
            raise ValueError(
                f"The formula refers to the table {name!r}. Put the columns it needs in the data, "
                "and write their names alone, so that new data can supply them."
            )
        self.vectors[name] = value
        return True

    def unknown(self, name: str) -> ValueError:
        hint = did_you_mean(name, self.columns)
        if not hint:
            advice = " Was it read with the right sep=?" if len(self.columns) == 1 else ""
            hint = f" The data has {listing(list(self.columns)) or 'no columns'}.{advice}"
        return ValueError(f"The formula names {name!r}, which is not a column of the data.{hint}")

    def require_column(self, name: str) -> str:
        if not self.is_column(name):
            raise self.unknown(name)
        return name

    def translate(self, text: str) -> Expression:
        columns: list[str] = []
        names: dict[str, bool] = {}  # each other name, and whether it is called
        pieces = []
        open_subscripts = 0
        for lexeme in _LEXEME.finditer(text):
            column, piece = None, lexeme[0]
            if lexeme["backticked"]:
                column, piece = self.require_column(unquoted_name(piece, self.columns) or ""), ""
            elif lexeme["quoted_name"]:
                column, piece = self.require_column(ast.literal_eval(lexeme["quoted_name"])), ""
            elif lexeme["name"]:
                column, piece = self._read_name(lexeme["name"], lexeme["next"], names)
            elif lexeme["range"] and not open_subscripts:
                piece = f"seq({piece.replace(':', ',')})"
            elif lexeme["number"]:
                piece = lexeme["number"]
            elif lexeme["sign"]:
                open_subscripts += (piece in "[{") - (piece in "]}")
                piece = _SIGNS.get(piece, piece)
            if column is not None:
                columns += [column] * (column not in columns)
                piece = placeholder(columns.index(column)) + piece
            pieces.append(piece)
        source = "".join(pieces).strip()
        return Expression(text, source, columns, self._bind(text, source, names))

    def _read_name(self, name: str, following: str | None, names: dict[str, bool]) -> tuple[str | None, str]:
        """Return the column that a dotted name starts with, if any, and the source for the rest."""
        python_name = name.replace(".", "_")
        if following == "=":
            return None, python_name + "_" * keyword.iskeyword(python_name)
        if following == "(" and python_name in FUNCTIONS:
            names[python_name] = True
            return None, python_name
        parts = name.split(".")
        shortest = 2 if len(parts) > 1 and parts[0] in ("np", "contr") else 1
        for count in range(len(parts) - (following == "("), shortest - 1, -1):
            prefix = ".".join(parts[:count])
            if self.is_column(prefix):
                return prefix, name[len(prefix) :]
        if name not in _LITERALS and not keyword.iskeyword(name):
            names[name] = following == "("
        return None, _LITERALS.get(name, name)

    def _bind(self, text: str, source: str, names: dict[str, bool]) -> dict[str, Any]:
        """Return what the expression takes from the caller, after checking that every name is known."""
        try:
            nodes = list(ast.walk(parse_source(source)))
        except SyntaxError:
            nodes = []
        own = {node.arg for node in nodes if isinstance(node, ast.arg)}
        own |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        bindings = {}
        for name, is_called in names.items():
            root = name.partition(".")[0]
            value = self._context.get(root)
            is_ours = root in FUNCTIONS and (is_called or root != name) and not _is_users_own(value)
            if root in own or is_ours:
                continue
            if root in self._context and (callable(value) or not is_called or root != name):
                # Later changes to the caller's list or array must not change the model.
                is_mutable = isinstance(value, list | dict | np.ndarray)
                bindings[root] = copy.deepcopy(value) if is_mutable else value
            elif is_called and not hasattr(builtins, root):
                known = [
                    *FUNCTIONS,
                    *(column for column in self.columns if column != name),
                    *(key for key in self._context if callable(self._context[key])),
                ]
                advice = " For a smooth, use ns() or bs()." if name in _SMOOTHS else did_you_mean(name, known)
                raise ValueError(f"{text} calls {name!r}, which is not known.{advice}")
            elif not is_called and root not in (*CONSTANTS, *FUNCTIONS, *_BUILTIN_ARGUMENTS):
                raise self.unknown(name)
        if not nodes:
            raise ValueError(f"Cannot read {text!r} as an R or Python expression.")
        return bindings
