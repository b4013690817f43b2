"""Evaluate a call from a formula, with R's treatment of logicals and missing values."""

import ast
import builtins
import functools
import inspect
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hglm._formula import operations
from hglm._formula.functions import CONSTANTS, FUNCTIONS, ROW_WISE
from hglm._frames.columns import content_of, require_numbers
from hglm._frames.table import Table

INFIX = {"_r_in": "%in%", "_r_modulo": "%%", "_r_quotient": "%/%"}

_ARITHMETIC: dict[Any, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    "_r_modulo": operator.mod,
    "_r_quotient": operator.floordiv,
}
_COMPARISONS: dict[Any, Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_LONGEST_SUMMARY = 32


def placeholder(number: int) -> str:
    return f"_column_{number}"


@functools.lru_cache(maxsize=1024)
def parse_source(source: str) -> ast.expr:
    return ast.parse(source, mode="eval").body


@dataclass
class Expression:
    """A call from a formula, and all that is needed to repeat it on other rows."""

    text: str  # as the user wrote it
    source: str  # Python, with a placeholder for each of `columns`
    columns: list[str]
    bindings: dict[str, Any]  # the caller's functions and constants
    # By position in `source`: the state of each transform, and each summary such as mean(x).
    states: dict[str, dict[str, Any]] = field(default_factory=dict)
    summaries: dict[str, Any] = field(default_factory=dict)
    is_fitted: bool = False
    is_row_wise: bool = True

    def evaluate(self, table: Table) -> Any:
        """Return the expression's value. The first call learns its knots, centres and summaries."""
        inputs = {name: table.column(name) for name in self.columns}
        try:
            with np.errstate(all="ignore"):
                value = _Evaluation(self, list(inputs.values()), table).visit(parse_source(self.source))
        except Exception as error:
            if isinstance(error, TypeError):
                for name, values in inputs.items():
                    if content_of(values) == "text":
                        require_numbers(name, values, f"Computing {self.text} failed: {error}")
            raise ValueError(f"Cannot compute {self.text}: {error}") from error
        self.is_fitted = True
        return value

    def calls(self, *functions: str) -> list[ast.Call]:
        """Return the calls of some functions, such as "lag" or "contr.SAS"."""
        nodes = ast.walk(parse_source(self.source))
        return [node for node in nodes if isinstance(node, ast.Call) and ast.unparse(node.func) in functions]

    def is_call_of(self, function: str) -> bool:
        return parse_source(self.source) in self.calls(function)

    def is_plainly_row_wise(self) -> bool:
        """Tell from the source alone that each row's value depends on that row only."""
        for node in ast.walk(parse_source(self.source)):
            if isinstance(node, ast.Subscript) or (isinstance(node, ast.keyword) and node.arg == "labels"):
                return False
            if isinstance(node, ast.Call) and (
                getattr(node.func, "id", None) not in ROW_WISE or self.bindings
            ):
                return False
        return True


class _Evaluation(ast.NodeVisitor):
    def __init__(self, expression: Expression, columns: list[pd.Series], table: Table) -> None:
        self.expression, self.table = expression, table
        inputs = {placeholder(number): operations.tidy(values) for number, values in enumerate(columns)}
        bindings = operations.with_canonical_text(expression.bindings)
        self.names = {**FUNCTIONS, **CONSTANTS, **bindings, **inputs}

    def generic_visit(self, node: Any) -> Any:
        return eval(compile(ast.Expression(node), "<formula>", "eval"), self.names)

    def visit_Constant(self, node: ast.Constant) -> Any:
        return operations.with_canonical_text(node.value)

    def visit_Name(self, node: ast.Name) -> Any:
        return self.names[node.id] if node.id in self.names else getattr(builtins, node.id)

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        return getattr(self.visit(node.value), node.attr)

    def visit_List(self, node: ast.List) -> Any:
        return self._items(node.elts)

    def visit_Tuple(self, node: ast.Tuple) -> Any:
        return tuple(self._items(node.elts))

    def visit_Slice(self, node: ast.Slice) -> Any:
        return slice(*(part and self.visit(part) for part in (node.lower, node.upper, node.step)))

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        return self.visit(node.value)[self.visit(node.slice)]

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        operand = self.visit(node.operand)
        if isinstance(node.op, ast.Not | ast.Invert):
            return operations.logical(operator.xor, operand, True)
        return operations.arithmetic(_ARITHMETIC[type(node.op)], operand)

    def visit_BoolOp(self, node: ast.BoolOp) -> Any:
        combine = operator.and_ if isinstance(node.op, ast.And) else operator.or_
        return functools.reduce(functools.partial(operations.logical, combine), self._items(node.values))

    def visit_Compare(self, node: ast.Compare) -> Any:
        if any(type(sign) not in _COMPARISONS for sign in node.ops):
            return self.generic_visit(node)
        values = self._items([node.left, *node.comparators])
        signs = [_COMPARISONS[type(sign)] for sign in node.ops]
        tests = map(operations.compare, signs, values, values[1:])
        return functools.reduce(functools.partial(operations.logical, operator.and_), tests)

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        if _infix_name(node):
            return self._product(node)
        if type(node.op) not in _ARITHMETIC:
            return self.generic_visit(node)
        return operations.arithmetic(
            _ARITHMETIC[type(node.op)], self.visit(node.left), self.visit(node.right)
        )

    def _product(self, node: Any) -> Any:
        """Evaluate `a * b %op% c %op% d`, where R binds each %op% more tightly than * and /."""
        start, steps = node.col_offset, []
        while node.col_offset == start and (name := _infix_name(node)):
            steps.append((name, self.visit(node.right)))
            node = node.left.left
        # A bracketed operand starts after the bracket, and so after its parent.
        is_product = node.col_offset == start and isinstance(getattr(node, "op", None), ast.Mult | ast.Div)
        value = self.visit(node.right if is_product else node)
        for name, right in reversed(steps):
            if name == "_r_in":
                value = operations.is_among(value, right)
            else:
                value = operations.arithmetic(_ARITHMETIC[name], value, right)
        if is_product:
            return operations.arithmetic(_ARITHMETIC[type(node.op)], self.visit(node.left), value)
        return value

    def visit_Call(self, node: ast.Call) -> Any:
        key = f"{node.col_offset}-{node.end_col_offset}"
        if key in self.expression.summaries:
            return self.expression.summaries[key]
        function, arguments = self.visit(node.func), self._items(node.args)
        keywords: dict[str, Any] = {}
        for keyword in node.keywords:
            value = self.visit(keyword.value)
            keywords.update({keyword.arg: value} if keyword.arg else value)
        if function is np.where and len(arguments) == 3:  # NumPy cannot test a missing logical
            function = FUNCTIONS["ifelse"]
        if isinstance(function, np.ufunc):
            arguments = [operations.as_number(argument) for argument in arguments]
        if _accepts(function, "_state"):
            keywords["_state"] = self.expression.states.setdefault(key, {})
        if _accepts(function, "_context"):
            keywords["_context"] = _Context(self)
        try:
            value = function(*arguments, **keywords)
        except TypeError as error:
            if inspect.isfunction(function) and error.__traceback__ and not error.__traceback__.tb_next:
                raise ValueError(str(error)) from error  # the call is at fault, and not the type of a column
            raise
        if not self.expression.is_fitted and function is not len and self._is_summary(value):
            self.expression.summaries[key] = value
        return value

    def _is_summary(self, value: Any) -> bool:
        if type(value) is np.ndarray and value.dtype.kind in "fiu" and value.ndim == 1:
            return len(value) != self.table.n_rows and len(value) <= _LONGEST_SUMMARY
        return isinstance(value, int | float | np.number)

    def _items(self, nodes: list[ast.expr]) -> list[Any]:
        items = []
        for node in nodes:
            items += list(self.visit(node.value)) if isinstance(node, ast.Starred) else [self.visit(node)]
        return items


class _Context(Mapping[str, Any]):
    """What a transform can look up by name. A column that it reads becomes one that new data must have."""

    def __init__(self, evaluation: _Evaluation) -> None:
        self._expression, self._table, self._names = evaluation.expression, evaluation.table, evaluation.names

    def __contains__(self, name: Any) -> bool:
        return name in self._table.positions or name in self._names

    def __getitem__(self, name: str) -> Any:
        if name in self._table.positions:
            if name not in self._expression.columns:
                self._expression.columns.append(name)
            return operations.tidy(self._table.column(name))
        if name not in self._names:
            raise KeyError(f"{name} is not in _context; give it to the function as an argument")
        return self._names[name]

    def __iter__(self) -> Iterator[str]:
        return iter({**self._names, **self._table.positions})

    def __len__(self) -> int:
        return len({**self._names, **self._table.positions})


def _infix_name(node: Any) -> str | None:
    """Recognise `a @name@ b`, which is how the source spells R's `a %op% b`."""
    if isinstance(node, ast.BinOp) and isinstance(node.left, ast.BinOp):
        name = getattr(node.left.right, "id", None)
        return name if name in INFIX else None
    return None


def _accepts(function: Any, argument: str) -> bool:
    """Recognise formulaic's convention: a transform may ask for a `_state` to learn in, or a `_context`."""
    if getattr(function, "__is_stateful_transform__", False):
        return True
    code = function.__code__ if inspect.isfunction(function) else None
    return code is not None and argument in code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
