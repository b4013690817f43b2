"""The text of a formula: quotes, its two sides, the arguments of a call, and the tree of its terms."""

import re
from collections.abc import Container, Iterable, Iterator
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.algos.tokens_to_ast import tokens_to_ast
from formulaic.parser.types import Operator, OperatorResolver, Token

from hglm._frames.collation import canonical

BACKTICKED = r"`(?:\\.|[^`\\])*`"
STRING = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
R_PACKAGE = r"(?:base|stats|splines|survival)::"

_QUOTED = re.compile(f"{BACKTICKED}|{STRING}", re.DOTALL)
_QUOTED_OR_COMMENT = re.compile(rf"({BACKTICKED}|{STRING})|#[^\n]*", re.DOTALL)
_QUOTED_OR_BARE = re.compile(rf"({BACKTICKED}|{STRING})|[^`'\"]+", re.DOTALL)
_NAME = re.compile(rf"{BACKTICKED}|[\w.]+", re.DOTALL)
_CALL = re.compile(rf"(?:{R_PACKAGE})?([\w.]+)\s*\((.*)\)", re.DOTALL)
_KEYWORD = re.compile(rf"({_NAME.pattern})\s*=(?!=)(.*)", re.DOTALL)
# Names between two plus signs. They become one token, since a formula may list many thousands.
_PLAIN_SUM = re.compile(r"([\w)]\s*\+\s*)([^\W\d][\w.]*(?:\s*\+\s*[^\W\d][\w.]*)+)(?=\s*\+)")


def unquoted_name(text: str, columns: Container[str]) -> str | None:
    """Return the name that `text` spells, bare or in backticks, or None if it is more than a name."""
    if not _NAME.fullmatch(text):
        return None
    if not text.startswith("`"):
        return text
    unescaped = re.sub(r"\\([\\`])", r"\1", text[1:-1])
    return text[1:-1] if unescaped not in columns and text[1:-1] in columns else unescaped


def _mask_quotes(text: str) -> str:
    """Overwrite quoted parts with letters, keeping every position, so that no name is read as syntax."""
    return _QUOTED.sub(lambda quoted: "q" * len(quoted[0]), text)


def with_composed_letters(formula: str) -> str:
    """Join letters to their accents outside quotes, since a bare name cannot hold a combining mark."""
    return _QUOTED_OR_BARE.sub(lambda part: part[1] or canonical(part[0]), formula)


def without_comments(formula: str, columns: Iterable[str]) -> str:
    """Remove R's comments, unless a # may instead belong to a column's name that lacks its backticks."""
    if "#" not in formula:
        return formula
    unquoted = _mask_quotes(formula)
    if any("#" in name and name in unquoted for name in columns):
        return formula
    return _QUOTED_OR_COMMENT.sub(r"\1", formula)


def split_outside_brackets(text: str, separator: str) -> list[str] | None:
    """Split at a character, or return None if the brackets do not pair up."""
    parts, start, depth = [], 0, 0
    for mark in re.finditer(rf"[][(){{}}{separator}]", _mask_quotes(text)):
        depth += (mark[0] in "([{") - (mark[0] in ")]}")
        if depth < 0:
            return None
        if depth == 0 and mark[0] == separator:
            parts.append(text[start : mark.start()].strip())
            start = mark.end()
    return None if depth else [*parts, text[start:].strip()]


def split_call(text: str) -> tuple[str, list[tuple[str | None, str]]] | None:
    """Return the function and the (keyword, text) arguments, if all of `text` is one call."""
    call = _CALL.fullmatch(text)
    arguments = call and split_outside_brackets(call[2], ",")
    if not call or not arguments:
        return None
    keywords = [(_KEYWORD.fullmatch(argument), argument) for argument in arguments if argument]
    return call[1], [(named[1], named[2].strip()) if named else (None, text) for named, text in keywords]


def split_sides(formula: str) -> tuple[str, str]:
    sides = split_outside_brackets(formula, "~")
    if sides is None:
        raise ValueError(f"The brackets or quotes in the formula {formula!r} do not pair up.")
    if len(sides) != 2 or not all(sides):
        raise ValueError(f"A formula reads 'response ~ predictors', such as 'y ~ .', but got {formula!r}.")
    return sides[0], sides[1]


class _ROperators(OperatorResolver):
    """R's precedence: formulaic binds %in% as loosely as *, and a sign as loosely as a sum."""

    @property
    def operators(self) -> list[Operator]:
        infix = {"+": 1, "-": 1, "*": 2, "/": 2, "%in%": 3, ":": 4, "^": 6}
        return [
            *(Operator(sign, arity=2, precedence=rank, associativity="left") for sign, rank in infix.items()),
            *(Operator(f"unary {sign}", arity=1, precedence=5, fixity="prefix") for sign in "+-"),
        ]


_OPERATORS = _ROperators()


def _tokens(text: str) -> Iterator[Token]:
    """Yield formulaic's tokens, with operands as the user spelled them and one operator in each."""
    masked = re.sub(R_PACKAGE, lambda package: "q" * len(package[0]), _mask_quotes(text))
    masked = re.sub(r"(?<=\w)(\s+)\(", r"(\1", masked)  # R allows a space before a call's bracket
    end_of_sum = {names.start(2): names.end(2) for names in _PLAIN_SUM.finditer(masked)}
    masked = _PLAIN_SUM.sub(lambda names: names[1] + "q".ljust(len(names[2])), masked)
    operand_is_due = True
    for token in tokenize(masked):
        token.source = text
        start, end = token.source_start or 0, (token.source_end or 0) + 1
        if token.kind is not Token.Kind.OPERATOR:
            token.token = text[start : end_of_sum.get(start, end + (text[start] == "{"))]
            operand_is_due = token.token in ("(", "[")
            yield token
            continue
        signs = [f"%{token.token}%"] if text[start] == "%" else list(token.token.replace("**", "^"))
        for sign in signs:
            symbol = f"unary {sign}" if operand_is_due and sign in "+-" else sign
            yield Token(symbol, kind="operator", source=text, source_start=start, source_end=end - 1)
            operand_is_due = True


def parse_terms(text: str) -> tuple[Any, list[Token]]:
    """Return the tree of a right-hand side, and its operands in reading order. One may be a sum of names."""
    try:
        tokens = list(_tokens(text))
        tree = tokens_to_ast(tokens, _OPERATORS)
    except FormulaicError as error:
        unquoted = _mask_quotes(text)
        if "$" in unquoted:
            advice = "Name a column without its frame."
        elif re.search(r"\(\s*1\s*\|", unquoted):
            advice = "There are no random effects; a factor's levels are shrunk as any other column is."
        else:
            advice = "Arithmetic and comparisons go inside I()."
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error)).split("\n")[0]
        raise ValueError(f"Cannot read {text!r}: {reason} {advice}") from None
    if tree is None:
        raise ValueError("The formula has no predictors.")
    return tree, [token for token in tokens if token.kind not in (Token.Kind.OPERATOR, Token.Kind.CONTEXT)]
