"""A formula's text and a frame's column names to variables and terms. No data is read."""

import itertools
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from formulaic.parser.types import Token

from hglm._formula.outcomes import Outcomes, ResponseKind, Source, columns_of, label_of, spelling_of
from hglm._formula.syntax import (
    STRING,
    parse_terms,
    split_call,
    split_outside_brackets,
    split_sides,
    unquoted_name,
    with_composed_letters,
    without_comments,
)
from hglm._formula.terms import Expansion, Term, is_number
from hglm._formula.translation import Scope
from hglm._frames.collation import canonical
from hglm._frames.messages import spelled
from hglm._warnings import warn


@dataclass
class ParsedFormula:
    outcomes: Outcomes
    sources: list[Source]  # the variables that the terms use, in order of first mention
    terms: list[Term]
    intercept: bool
    through_dot: set[str]  # the columns that only `.` brought in


def parse_formula(formula: str, scope: Scope, reserved: Collection[str], n_rows: int) -> ParsedFormula:
    """Parse a formula, whose `.` leaves out the `reserved` columns."""
    try:
        left, right = split_sides(with_composed_letters(without_comments(formula, scope.columns)))
        return _Parser(scope, left).parse(right, reserved, n_rows)
    except ValueError as error:
        for name in sorted(scope.columns, key=len, reverse=True):
            bare = name.strip()
            if bare and bare in formula and spelled(name) not in formula and not bare.isdigit():
                raise ValueError(f"{error} The column {name!r} must be written {spelled(name)}.") from None
        raise


class _Parser:
    def __init__(self, scope: Scope, left: str) -> None:
        self.scope = scope
        kind, parts = _split_response(left)
        responses = [self._source(text) for _, text in parts]
        names = [name or label_of(source) for (name, _), source in zip(parts, responses, strict=True)]
        self.outcomes = Outcomes(kind, names, responses, offsets=[], strata=[])
        self.sources: list[Source] = []
        self.numbers: dict[Any, int] = {}  # each variable's position in `sources`, by its identity
        self.specials: dict[int, tuple[list[Source], list[Source]]] = {}  # where each goes, and its arguments

    def parse(self, right: str, reserved: Collection[str], n_rows: int) -> ParsedFormula:
        tree, tokens = parse_terms(right)
        texts = [token.token for token in tokens if not is_number(token)]
        special = {text: call for text in texts if (call := self._special(text))}
        outside = self.outcomes.responses + [part for _, parts in special.values() for part in parts]
        left_out = set(map(canonical, [*reserved, *columns_of(outside)]))
        dot = [name for name in self.scope.columns if canonical(name) not in left_out] if "." in texts else []

        variables: dict[str, list[int]] = {}
        for text in dict.fromkeys(texts):
            if text == ".":
                variables[text] = self._number_columns(dot)
            elif text in special:
                target, parts = special[text]
                variables[text] = [self._number(text, (id(target), *map(_identity, parts)))]
                self.specials[variables[text][0]] = special[text]
            else:
                summands = split_outside_brackets(text, "+") or [text]
                variables[text] = [self._number(self._source(summand)) for summand in summands]

        def variables_of(token: Token) -> list[int]:
            return variables[token.token]

        expansion = Expansion(tree, variables_of, self._scaled, n_rows)
        responses: set[Term] = {(self._number(source),) for source in self.outcomes.responses}
        terms = self._predictor_terms(expansion.terms, responses)
        used = sorted(set(itertools.chain.from_iterable(terms)))
        if used[-1] >= len(used):
            renumbered = dict(zip(used, itertools.count()))
            terms = [tuple(map(renumbered.__getitem__, term)) for term in terms]
        named = {at for text in variables.keys() - {"."} for at in variables[text]}
        return ParsedFormula(
            self.outcomes,
            [self.sources[variable] for variable in used],
            terms,
            expansion.intercept,
            {label_of(self.sources[at]) for at in variables.get(".", ()) if at not in named},
        )

    def _source(self, text: str) -> Source:
        if text.startswith("{") and text.endswith("}"):
            text = text[1:-1].strip()
        name = unquoted_name(text, self.scope.columns)
        if name is not None:
            return self.scope.require_column(name)
        expression = self.scope.translate(text)
        if not expression.columns:
            raise ValueError(f"{text} uses no column of the data. A column's name goes bare or in backticks.")
        return expression

    def _special(self, text: str) -> tuple[list[Source], list[Source]] | None:
        """Return the list that an offset() or strata() term belongs in, and its arguments."""
        function, arguments = split_call(text) or (None, [])
        if function not in ("offset", "strata"):
            return None
        if not arguments or any(name for name, _ in arguments) or (function == "offset" and arguments[1:]):
            raise ValueError(f"Cannot read {text}: offset() takes one variable, and strata() one or more.")
        target = self.outcomes.offsets if function == "offset" else self.outcomes.strata
        return target, [self._source(argument) for _, argument in arguments]

    def _number(self, source: Source, identity: Any = None) -> int:
        number = self.numbers.setdefault(identity or _identity(source), len(self.sources))
        if number == len(self.sources):
            self.sources.append(source)
        return number

    def _number_columns(self, names: list[str]) -> list[int]:
        by_identity = dict(zip(map(canonical, names), names, strict=True))
        new = {identity: name for identity, name in by_identity.items() if identity not in self.numbers}
        self.numbers.update(zip(new, itertools.count(len(self.sources))))
        self.sources += new.values()
        return [self.numbers[identity] for identity in by_identity]

    def _scaled(self, factor: str, variable: int) -> int:
        source = self.sources[variable]
        expression = self.scope.translate(f"{factor} * ({spelling_of(source)})")
        expression.text = f"{factor}:{label_of(source)}"
        return self._number(expression)

    def _predictor_terms(self, terms: list[Term], responses: set[Term]) -> list[Term]:
        """Move offsets and strata to the outcomes, and drop the response."""
        kept = []
        for term in terms:
            if term in responses:
                warn(f"The response {label_of(self.sources[term[0]])!r} is left out of the predictors.")
            elif not self.specials or self.specials.keys().isdisjoint(term):
                kept.append(term)
            elif len(term) == 1:
                target, parts = self.specials[term[0]]
                target.extend(parts)
            else:
                label = ":".join(label_of(self.sources[variable]) for variable in term)
                raise ValueError(f"offset() and strata() cannot be part of an interaction, as in {label}.")
        if not kept:
            raise ValueError("The formula has no predictors.")
        return kept


def _identity(source: Source) -> Any:
    """Return what makes two spellings the same variable, such as I(x^2) and I(x ** 2)."""
    if isinstance(source, str):
        return canonical(source)
    return tuple(map(canonical, [re.sub(rf"({STRING})|\s", r"\1", source.source), *source.columns]))


def _split_response(left: str) -> tuple[ResponseKind, list[tuple[str | None, str]]]:
    """Return the kind of response, and the name (if it has one) and text of each column."""
    function, arguments = split_call(left) or (None, [])
    if function == "cbind" and arguments:
        return "cbind", [(name and unquoted_name(name, ()), text) for name, text in arguments]
    if function == "Surv":
        return "surv", _survival_columns(left, arguments)
    summands = split_outside_brackets(left, "+") or []
    if len(summands) > 1 and all(_is_one_variable(summand) for summand in summands):
        return "cbind", [(None, summand) for summand in summands]
    return "plain", [(None, left)]


def _is_one_variable(text: str) -> bool:
    return bool(split_call(text)) or (
        unquoted_name(text, ()) is not None and not text.replace(".", "").isdigit()
    )


def _survival_columns(left: str, arguments: list[tuple[str | None, str]]) -> list[tuple[str | None, str]]:
    named = {name: text for name, text in arguments if name}
    positional = [text for name, text in arguments if not name]
    censoring = named.pop("type", "right").strip("'\"")
    texts = []
    for name in ("time", "time2", "event"):
        if name in named or positional:
            texts.append(named.pop(name) if name in named else positional.pop(0))
    if named or positional or len(texts) < 2 or censoring not in ("right", "counting"):
        raise ValueError(f"Cannot read {left}: write Surv(time, status) or Surv(start, stop, status).")
    return list(
        zip(("time", "status") if len(texts) == 2 else ("start", "stop", "status"), texts, strict=True)
    )
