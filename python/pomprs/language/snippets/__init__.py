"""pomp's C snippets, translated into the IR with no compiler.

`text`, `preprocess` and `parse` make a syntax tree. `statements`, `declarations` and `expressions` check it
and turn it into Python functions. Run on a `machine`, these work out all that is known, and leave the rest
as a graph. `lower` drives them, for the variables that `roles` lays out.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from pomprs.arguments import checked_options
from pomprs.errors import ModelError, unknown_name
from pomprs.language.source import Lowered, Scope, Source


@dataclass(frozen=True)
class CSnippet(Source):
    """The body of a C function, made by `csnippet`."""

    text: str

    def lower(self, role: str, scope: Scope) -> Lowered:
        from pomprs.language.snippets.lower import lower

        if role == "events":
            raise ModelError(
                "A rate snippet needs the events' changes. Give them as pp.gillespie(rate, v=...)."
            )
        return lower([(self.text, f"the {role} snippet")], role, scope)


@checked_options
def csnippet(text: str) -> CSnippet:
    """A model component written as one of pomp's C snippets. No compiler is needed.

    The text is read when the model is built, and its place there (`rinit=`, `pp.euler(...)`, `dmeasure=`
    and so on) decides which variables it sees.

    Parameters
    ----------
    text : str
        C statements, as given to ``Csnippet`` in R.

    References
    ----------
    King, Nguyen and Ionides (2016). Statistical inference for partially observed Markov processes via the
    R package pomp. J. Stat. Softw. 69(12).

    Examples
    --------
    >>> import pomprs as pp
    >>> model = pp.Pomp(
    ...     times=[1, 2, 3], t0=0, statenames=["N"], params=dict(r=2),
    ...     rinit=pp.csnippet("N = 1;"), rprocess=pp.discrete_time(pp.csnippet("N *= r;")),
    ... )
    >>> pp.simulate(model, seed=1)["N"].to_list()
    [2.0, 4.0, 8.0]
    """
    return CSnippet(_text_of(text, "The text of csnippet"))


def _text_of(given: object, what: str) -> str:
    if isinstance(given, CSnippet):
        return given.text
    if not isinstance(given, str):
        raise TypeError(f"{what} must be a string of C code, but is {given!r:.80}.")
    return str(given)


@dataclass(frozen=True)
class EventSnippets(Source):
    """The rates of Gillespie events: one snippet that reads `j`, or one for each event."""

    rates: str | tuple[str, ...]
    changes: tuple[dict[str, float], ...]
    pre: str
    post: str

    def _pieces(self) -> list[tuple[str, str]]:
        if isinstance(self.rates, str):
            middle = [(self.rates, "the rate snippet")]
        else:
            middle = [("switch (j) {", "")]
            for j, code in enumerate(self.rates, 1):
                middle += [(f"case {j}: {{", ""), (code, f"the snippet of event {j}"), ("} break;", "")]
            middle.append(("}", ""))
        first = [(self.pre, "the pre code")] if self.pre else []
        return [*first, *middle, *([(self.post, "the post code")] if self.post else [])]

    def lower(self, role: str, scope: Scope) -> Lowered:
        from pomprs.language.snippets.lower import lower

        lowered = lower(self._pieces(), "events", scope, len(self.changes))
        nodes, outputs, names = (
            list(lowered.program.nodes),
            list(lowered.program.outputs),
            list(lowered.outputs),
        )
        for j, change in enumerate(self.changes):
            for state, amount in change.items():
                if state not in scope.states:
                    raise unknown_name("a state", state, scope.states, f"Event {j + 1}")
                if amount:
                    outputs.append(len(nodes))
                    nodes.append(("const", (), amount, 0))
                    names.append(f"change:{j}:{state}")
        program = replace(lowered.program, nodes=tuple(nodes), outputs=tuple(outputs))
        return replace(lowered, program=program, outputs=tuple(names))


def event_source(
    rates: object, changes: Sequence[Mapping[str, float]], pre: object = "", post: object = ""
) -> EventSnippets:
    """`rates` is one snippet for all the events, or a tuple with one for each."""
    texts = (
        tuple(_text_of(rate, "An event's rate") for rate in rates)
        if isinstance(rates, tuple | list)
        else _text_of(rates, "The rate")
    )
    amounts = tuple({state: float(amount) for state, amount in change.items()} for change in changes)
    return EventSnippets(texts, amounts, _text_of(pre, "pre"), _text_of(post, "post"))
