"""Macros and conditionals, by pcpp, kept within limits and away from files."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pcpp

from pomprs.errors import ModelError
from pomprs.language.snippets import limits
from pomprs.language.snippets.text import LIBRARY, Origin, Token, tokenize

_HEADER = re.compile(
    r"""[<"](assert|ctype|errno|float|inttypes|iso646|limits|math|stdarg|stdbool|stddef|stdint|stdio|stdlib
    |string|tgmath|time|R|Rmath|Rdefines|Rinternals|R_ext/\w+|pomp)\.h[>"]""",
    re.VERBOSE,
)

_CHARACTERS_PER_USE = 40

PREDEFINED = {
    "R_INLINE": " inline",
    "__inline": " inline",
    "__inline__": " inline",
    "__restrict": "",
    "__restrict__": "",
    "Calloc": "(n, type) ((type *) calloc(n, sizeof(type)))",
    "R_Calloc": "(n, type) ((type *) calloc(n, sizeof(type)))",
}


class _Preprocessor(pcpp.Preprocessor):  # type: ignore[misc]
    def __init__(self, tokens: Sequence[Token]) -> None:
        self._tokens = tokens
        self.origin = tokens[0].source
        self._characters = 0
        self._depth = 0
        self._copies = 1
        super().__init__()
        self.macros.clear()
        self.expand_filemacro = self.auto_pragma_once_enabled = False
        self._evaluate, self.evaluator = vars(self)["evaluator"], self._condition

    def group_lines(self, *_: object) -> Iterator[list[Token]]:
        """Our own tokens: pcpp's would split a number such as 1E-3, and carry no column."""
        line: list[Token] = []
        for token in [*self._tokens, Token("CPP_WS", "\n", self._tokens[-1].source)]:
            if token.type != "CPP_WS" or (line and line[0].value == "#"):
                line.append(Token("CPP_DPOUND" if token.value == "##" else token.type, *_fields(token)))
            if token.value == "\n" and line:
                self.origin = line[0].source
                yield line
                line = []

    def _spend(self, characters: int) -> None:
        self._characters += characters
        if self._characters > limits.MACRO_CHARACTERS:
            raise self.origin.too_large(
                f"Macros expand to more than the limit of {limits.MACRO_CHARACTERS:,} characters. "
                "Use functions or loops instead."
            )

    def _refuse_a_cascade(self, tokens: Sequence[Token]) -> None:
        """Count the macros that others use, at every remove, which is far quicker than expanding them."""
        uses: dict[str, int] = {}

        def count(token: Token) -> int:
            if token.value in self.macros and token.value not in uses:
                uses[token.value] = 0  # a macro is not expanded within itself
                uses[token.value] = 1 + sum(map(count, self.macros[token.value].value))
            return uses.get(token.value, 0)

        for token in tokens:
            if (least := count(token) * _CHARACTERS_PER_USE) > limits.MACRO_CHARACTERS:
                self.origin = token.source
                self._spend(least)

    def expand_macros(self, tokens: list[Token], expanding_from: Sequence[str] = ()) -> list[Token]:
        if self._depth > limits.MACRO_DEPTH:
            raise self.origin.too_large(f"Macros nest deeper than the limit of {limits.MACRO_DEPTH}.")
        if not self._depth:
            self._refuse_a_cascade(tokens)
        self._depth += 1
        expanded: list[Token] = super().expand_macros(tokens, list(expanding_from))
        self._depth -= 1
        if self._depth:
            self._spend(_CHARACTERS_PER_USE + self._copies * sum(len(token.value) for token in expanded))
        return expanded

    def collect_args(self, tokens: list[Token], ignore_errors: bool = False) -> Any:
        self._spend(len(tokens) // 1000)
        if self._depth == 1:
            self.origin = tokens[0].source
        return super().collect_args(tokens, ignore_errors)

    def macro_expand_args(self, macro: Any, arguments: list[list[Token]]) -> Any:
        copies, self._copies = self._copies, len(macro.patch) + len(macro.str_patch)
        self._spend(self._copies * sum(len(token.value) for argument in arguments for token in argument))
        replaced = super().macro_expand_args(macro, arguments)
        self._copies = copies
        return replaced

    def _condition(self, tokens: list[Token], **hooks: object) -> Any:
        text = "".join(token.value for token in tokens)
        if re.search(r"<<(?!\s*\d\d?\b\s*(\)|$|[<>=!&|^?:]))", text):
            raise OverflowError  # pcpp would first make the whole shifted integer, however large
        return self._evaluate(self.tokenize(text), **hooks)

    def include(self, tokens: list[Token], _line: object) -> Iterator[Token]:
        if not _HEADER.fullmatch("".join(token.value for token in tokens)):
            raise self.origin.error(
                "A snippet cannot include a file, other than the standard headers of C, R and pomp. "
                "Paste its text into globals=."
            )
        return iter(())

    def on_directive_handle(self, directive: Token, *_: object) -> bool:
        return True

    def on_directive_unknown(self, directive: Token, tokens: list[Token], *_: object) -> None:
        if directive.value == "error":
            raise self.origin.error(f"#error {''.join(token.value for token in tokens)}")
        raise self.origin.error(
            f"#{directive.value} is not supported. Remove it, or if it is a comment, begin it with //."
        )

    def on_error(self, source: object, _line: int, message: str) -> None:
        origin = source if isinstance(source, Origin) else self.origin
        if message.startswith("Could not evaluate"):
            origin, message = self.origin, "This condition cannot be evaluated"
        raise origin.error(f"{message.strip()}.")


def _fields(token: Token) -> tuple[str, Origin, int]:
    return token.value, token.source, token.lineno


def preprocess(
    tokens: Sequence[Token], macros: Mapping[str, object]
) -> tuple[list[Token], dict[str, object]]:
    """The tokens with macros expanded, and the macros defined at their end."""
    preprocessor = _Preprocessor(tokens)
    for name, definition in PREDEFINED.items():
        preprocessor.define(tokenize(name + definition, LIBRARY))
    preprocessor.macros.update(macros)
    try:
        return list(preprocessor.parsegen("")), preprocessor.macros
    except (ModelError, RecursionError):
        raise
    except Exception as error:  # pcpp indexes past the end of a malformed directive
        raise preprocessor.origin.error("Syntax error in a directive or a macro.") from error
