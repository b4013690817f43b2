"""R's algebra of terms. A term is the sorted tuple of its variables' numbers."""

import math
from collections.abc import Callable, Container, Iterable
from typing import Any, TypeAlias

from formulaic.parser.types import ASTNode, Token

from hglm._frames.limits import check_expansion, check_memory
from hglm._frames.messages import spelled

Term: TypeAlias = tuple[int, ...]
Terms: TypeAlias = dict[Term, None]  # an ordered set


def is_number(node: Any) -> bool:
    return isinstance(node, Token) and node.kind is Token.Kind.VALUE and node.token != "."


def _joined(terms: Iterable[Term]) -> Term:
    return tuple(sorted({variable for term in terms for variable in term}))


def _products(left: Iterable[Term], right: Iterable[Term]) -> Terms:
    return {tuple(sorted({*first, *second})): None for first in left for second in right}


class Expansion:
    """Expand the tree of a right-hand side into terms, noting what it says of the intercept.

    `variables_of` gives the variables that an operand stands for: one, or many for `.`.
    `scaled` gives the variable that is a number times another, for formulaic's `2.5:x`.
    """

    def __init__(
        self,
        tree: Any,
        variables_of: Callable[[Token], list[int]],
        scaled: Callable[[str, int], int],
        n_rows: int,
    ) -> None:
        self._variables_of, self._scaled, self._n_rows = variables_of, scaled, n_rows
        self.intercept = True
        self.terms = sorted(self._expand(tree, adding=True), key=len)

    def _expand(self, node: Any, adding: bool) -> Terms:
        # A long sum is a deep tree: walk down its left edge, instead of recursing.
        summands = []
        while isinstance(node, ASTNode) and node.operator.symbol in ("+", "-"):
            left, right = node.args
            summands.append((node.operator.symbol, right))
            node = left
        terms = self._operation(node, adding) if isinstance(node, ASTNode) else self._operand(node, adding)
        for sign, summand in reversed(summands):
            if sign == "+":
                terms.update(self._expand(summand, adding))
            else:
                for term in self._expand(summand, not adding):
                    terms.pop(term, None)
        return terms

    def _operand(self, token: Token, adding: bool) -> Terms:
        if not is_number(token):
            return dict.fromkeys(zip(self._variables_of(token)))
        if token.token not in ("0", "1"):
            raise ValueError(
                f"The number {token.token} cannot be a term. Arithmetic goes inside I(), and a column "
                f"of that name goes in backticks: {spelled(token.token)}."
            )
        self.intercept = adding == (token.token == "1")
        return {}

    def _operation(self, node: Any, adding: bool) -> Terms:
        symbol, first, last = node.operator.symbol, node.args[0], node.args[-1]
        if symbol == "unary +":
            return self._expand(first, adding)
        if symbol == "unary -":
            self._expand(first, not adding)
            return {}
        if symbol == "^":
            return self._power(self._expand(first, adding), last)
        if is_number(first) or is_number(last):
            number, other = (first, last) if is_number(first) else (last, first)
            if symbol != ":" or number.token in ("0", "1"):
                raise ValueError(
                    f"In a formula, {symbol} joins terms, not numbers. Arithmetic goes inside I()."
                )
            terms = self._expand(other, adding)
            return {(self._scaled(number.token, term[0]), *term[1:]): None for term in terms}
        left, right = self._expand(first, adding), self._expand(last, adding)
        if symbol == "%in%":
            return _products(left, [_joined(right)])
        if symbol == "/":
            return left | _products([_joined(left)], right)
        shared = len(left.keys() & right.keys())
        self._check(len(left) * len(right) - math.comb(shared, 2))
        return _products(left, right) if symbol == ":" else left | right | _products(left, right)

    def _power(self, base: Terms, exponent: Any) -> Terms:
        if not is_number(exponent) or not exponent.token.isdigit() or int(exponent.token) < 1:
            raise ValueError("In a formula, ^ takes a positive whole number. Arithmetic goes inside I().")
        order = min(int(exponent.token), len(base))
        self._check(min(sum(math.comb(len(base), k + 1) for k in range(order)), 2 ** len(_joined(base)) - 1))
        terms = base
        for _ in range(order - 1):
            terms = _products(base, terms)
        return terms

    def _check(self, n_terms: int) -> None:
        check_expansion(self._n_rows, n_terms)
        check_memory(self._n_rows, n_terms)


def fully_coded(terms: list[Term], factors: Container[int], intercept: bool) -> set[tuple[int, int]]:
    """Return the (term position, factor) pairs that get a column for every level.

    A factor takes contrasts if the rest of its term lies within an earlier term. Without an
    intercept, the first factor of the model takes the intercept's place.
    """
    full = set()
    spanned: set[Term] = {()}
    first_is_due = not intercept
    for position, term in enumerate(terms):
        if len(term) == 1 and term[0] not in factors:
            spanned.add(term)
            continue
        rests = [term[:at] + term[at + 1 :] for at in range(len(term))]
        for variable, rest in zip(term, rests, strict=True):
            if variable in factors and (first_is_due or rest not in spanned):
                full.add((position, variable))
                first_is_due = False
        spanned.add(term)
        spanned.update(rests)
    return full
