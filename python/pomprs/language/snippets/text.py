"""C text as tokens that know where they came from."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from pomprs.errors import ModelError
from pomprs.language.program import Site
from pomprs.language.snippets import limits

LIBRARY = "the library"
_SHOWN = 100


class TooLarge(ModelError):
    """A snippet is past one of the limits."""


class Origin(NamedTuple):
    title: str
    number: int
    line: str
    column: int

    def _excerpt(self) -> tuple[str, int]:
        """The line, or the part of a long one around the column, and the column in it."""
        start = max(0, self.column - _SHOWN) if len(self.line) > 2 * _SHOWN else 0
        part = self.line[start : start + 2 * _SHOWN].replace("\t", " ")
        text = part.lstrip()
        return text.rstrip(), max(0, self.column - start - (len(part) - len(text)))

    @property
    def where(self) -> str:
        return f"line {self.number} of {self.title}"

    def site(self, message: str = "", advice: str = "", kind: str = "") -> Site:
        text = self._excerpt()[0] if len(self.line) > 2 * _SHOWN else self.line.replace("\t", " ").strip()
        return Site(self.where, text, message, advice, kind)

    def explain(self, message: str) -> str:
        text, column = self._excerpt()
        return f"In {self.where}:\n    {text}\n    {' ' * column}^\n{message}"

    def error(self, message: str) -> ModelError:
        return ModelError(self.explain(message))

    def too_large(self, message: str) -> TooLarge:
        return TooLarge(self.explain(message))


@dataclass
class Token:
    """The fields have the names, and `type` the values, that pcpp expects."""

    type: str
    value: str
    source: Origin
    lineno: int = field(default=0)


_TOKEN = re.compile(
    r"""(?P<CPP_WS>\n|(?:[^\S\n]|\\[ \t]*\n)+)
      | (?P<comment>//(?:\\\n|[^\n])*|/\*.*?\*/)
      | (?P<CPP_ID>[A-Za-z_][A-Za-z0-9_]*)
      | (?P<CPP_INTEGER>\.?[0-9](?:[eEpP][+-]|[A-Za-z0-9_.])*)
      | (?P<CPP_STRING>"(?:[^"\\\n]|\\.)*")
      | (?P<CPP_CHAR>'(?:[^'\\\n]|\\.)+')
      | (?P<symbol>\.\.\.|<<=?|>>=?|->|\+\+|--|&&|\|\||\#\#|[-+*/%&|^<>=!]=
          |(?!/\*)[-+*/%&|^~<>=!?:;,.\#()\[\]{}])
      | (?P<stray>.)""",
    re.VERBOSE | re.DOTALL,
)


def tokenize(text: str, title: str) -> list[Token]:
    """Tokens, with white space. A character that C does not know becomes a token of type `stray`."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = text.split("\n")
    if len(text) > limits.CHARACTERS:
        raise Origin(title, 1, lines[0], 0).too_large(
            f"The text is longer than the limit of {limits.CHARACTERS:,} characters. Pass tables as userdata."
        )
    tokens, number, line_start, count = [], 1, 0, 0
    for match in _TOKEN.finditer(text):
        kind, value = str(match.lastgroup), match.group()
        origin = Origin(title, number, lines[number - 1], match.start() - line_start)
        if "\n" in value:
            number += value.count("\n")
            line_start = match.start() + value.rindex("\n") + 1
        if kind == "stray" and value in '/"':
            raise stray(Token(kind, value, origin))
        if kind in ("comment", "CPP_WS"):
            kind, value = "CPP_WS", "\n" if value == "\n" else " "
        elif (count := count + 1) > limits.TOKENS:
            raise origin.too_large(
                f"The text is longer than the limit of {limits.TOKENS:,} tokens. Pass tables as userdata."
            )
        tokens.append(Token(kind, value.replace("\\\n", ""), origin, origin.number))
    return tokens


def stray(token: Token) -> ModelError:
    reasons = {
        "/": "this comment is never closed. End it with */.",
        '"': "this string is not closed on its line. If it holds \\n, write the snippet as a raw string.",
    }
    reason = reasons.get(token.value, f"C has no use for the character {token.value!a} here. Remove it.")
    return token.source.error(f"Syntax error: {reason}")
