"""From text to pycparser's syntax tree, with the origin of every node."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from pycparser import c_ast, c_lexer, c_parser

from pomprs.errors import ModelError
from pomprs.language.snippets import limits
from pomprs.language.snippets.datatypes import TYPE_NAMES
from pomprs.language.snippets.preprocess import PREDEFINED, preprocess
from pomprs.language.snippets.text import Origin, Token, stray, tokenize

Syntax: TypeAlias = Any
"""A node of pycparser's tree. Its `coord` has been replaced by an `Origin`."""

FUNCTION_BODY = "__function_body"
_CLOSER = {"(": ")", "[": "]", "{": "}"}
_BEFORE_A_FUNCTION = {"*", "void", "char", "short", "int", "long", "float", "double", "unsigned", "_Bool"}
_DEEPEST_TYPE = 5


@dataclass(frozen=True)
class Unit:
    """Declarations at the level of a file, and what they pass on to the text that follows them."""

    items: tuple[Syntax, ...] = ()
    macros: Mapping[str, object] = field(default_factory=dict)
    type_names: frozenset[str] = frozenset()


@functools.lru_cache(maxsize=16)
def parse_globals(text: str, title: str = "globals") -> Unit:
    tokens, macros = _expanded(tokenize(text, title), {})
    items = _parse(tokens, frozenset(TYPE_NAMES), "", "") if tokens else []
    names = frozenset(item.name for item in items if isinstance(item, c_ast.Typedef))
    return Unit(tuple(items), macros, names)


def parse_body(pieces: Sequence[tuple[str, str]], before: Unit) -> Syntax:
    """The compound statement that these (text, title) pieces make together."""
    tokens = [token for text, title in pieces for token in tokenize(text + "\n", title)]
    start = tokens[0].source
    tokens, _ = _expanded(tokens, before.macros)
    if not tokens:
        return c_ast.Compound([], start)
    type_names = before.type_names.union(TYPE_NAMES)
    return _parse(_mark_functions(tokens, type_names), type_names, "void __snippet(void) {", "}")[0].body


def _expanded(tokens: list[Token], macros: Mapping[str, object]) -> tuple[list[Token], Mapping[str, object]]:
    if any(token.value == "#" or token.value in macros or token.value in PREDEFINED for token in tokens):
        tokens, macros = preprocess(tokens, macros)
    tokens = [token for token in tokens if token.type != "CPP_WS" and token.value]
    if len(tokens) > limits.TOKENS:
        raise tokens[-1].source.too_large(f"Macros expand past the limit of {limits.TOKENS:,} tokens.")
    _check_brackets(tokens)
    return tokens, macros


def _check_brackets(tokens: Sequence[Token]) -> None:
    opened: list[Token] = []
    for token in tokens:
        if token.type == "stray" or token.value in ("#", "##"):
            raise stray(token)
        if token.value in _CLOSER:
            opened.append(token)
            if len(opened) > limits.BRACKET_DEPTH:
                raise token.source.too_large(
                    f"Brackets nest deeper than the limit of {limits.BRACKET_DEPTH}."
                )
        elif token.value in (")", "]", "}"):
            if not opened:
                raise token.source.error(f"Syntax error: this '{token.value}' closes nothing.")
            if _CLOSER[opened[-1].value] != token.value:
                if token.value != "}":
                    raise token.source.error(f"Syntax error: this '{token.value}' closes nothing.")
                break
            opened.pop()
    if opened:
        raise opened[-1].source.error(f"Syntax error: this '{opened[-1].value}' is never closed.")


def _mark_functions(tokens: Sequence[Token], type_names: frozenset[str]) -> list[Token]:
    """Rewrite gcc's nested functions, which pycparser lacks, as a prototype and a labelled block."""
    marked: list[Token] = []
    openings: list[int] = []
    opening = 0
    for position, token in enumerate(tokens):
        if token.value == "(":
            openings.append(position)
        elif token.value == ")":
            opening = openings.pop()
        elif token.value == "{" and opening >= 2 and tokens[position - 1].value == ")":
            result, name = tokens[opening - 2 : opening]
            named = name.type == "CPP_ID" and name.value not in ("if", "for", "while", "switch")
            if named and (result.value in _BEFORE_A_FUNCTION or result.value in type_names):
                marked += [Token("symbol", value, token.source) for value in (";", FUNCTION_BODY, ":")]
        marked.append(token)
    return marked


class _Lexer(c_lexer.CLexer):  # type: ignore[misc]
    """Remembers how far it got, since not all of pycparser's errors say."""

    reached = 0

    def token(self) -> Any:
        token = super().token()
        if token is not None:
            self.reached = token.lineno
        return token


def _parse(tokens: Sequence[Token], type_names: frozenset[str], head: str, tail: str) -> list[Syntax]:
    _check_type_depth(tokens, type_names)
    # With one token on each line, a line number identifies the token.
    prefix = "".join(f"typedef int {name};" for name in sorted(type_names)) + head
    text = "\n".join([prefix, *(token.value for token in tokens), tail])
    parser = c_parser.CParser(lexer=_Lexer)
    try:
        items: list[Syntax] = parser.parse(text).ext[len(type_names) :]
    except RecursionError:
        raise tokens[0].source.too_large(
            f"The code nests deeper than the limit of {limits.TREE_DEPTH:,}."
        ) from None
    except Exception as error:  # besides ParseError, pycparser asserts and raises ValueError
        located = re.match(r":(\d+):", str(error))
        raise _syntax_error(tokens, int(located[1]) if located else parser.clex.reached) from None
    _attach_origins(items, tokens)
    return items


def _check_type_depth(tokens: Sequence[Token], type_names: frozenset[str]) -> None:
    """pycparser reads a bracketed type up to three times, so nested ones cost it exponential time."""
    starts = type_names | _BEFORE_A_FUNCTION | {"const", "volatile", "signed", "struct", "union", "enum"}
    depths = [0]
    for token, following in itertools.pairwise(tokens):
        if token.value == "(":
            depths.append(depths[-1] + (following.value in starts and following.value != "*"))
            if depths[-1] > _DEEPEST_TYPE:
                raise token.source.too_large(f"Types nest deeper than the limit of {_DEEPEST_TYPE}.")
        elif token.value == ")":
            depths.pop()


def _syntax_error(tokens: Sequence[Token], line: int) -> ModelError:
    position = max(line - 2, 0)
    if position >= len(tokens):
        last = tokens[-1]
        end = last.source._replace(column=last.source.column + len(last.value))
        return end.error("Syntax error: the text ends in the middle of a statement. Is a ';' missing?")
    token, previous = tokens[position], tokens[max(position - 1, 0)]
    if previous.source.number < token.source.number and previous.value not in (";", "{", "}", ","):
        end = previous.source._replace(column=previous.source.column + len(previous.value))
        return end.error(
            f"Syntax error before '{token.value}' on line {token.source.number}. Is a ';' missing?"
        )
    return token.source.error(f"Syntax error at '{token.value[:40]}'.")


def _attach_origins(items: Sequence[Syntax], tokens: Sequence[Token]) -> None:
    pending = [(item, tokens[0].source, 1) for item in items]
    while pending:
        node, origin, depth = pending.pop()
        if isinstance(node.coord, Origin):
            continue
        if node.coord is not None:
            origin = tokens[min(max(node.coord.line - 2, 0), len(tokens) - 1)].source
        node.coord = origin
        if depth > limits.TREE_DEPTH:
            raise origin.too_large(f"The code nests deeper than the limit of {limits.TREE_DEPTH:,}.")
        pending += [(child, origin, depth + 1) for child in node if isinstance(child, c_ast.Node)]
