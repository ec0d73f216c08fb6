"""The helpers of pomp and R that read and fill arrays."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from pomprs.language import laws
from pomprs.language.domains import COUNT, NONNEGATIVE, relation
from pomprs.language.multivariate import EulerMultinomial, Multinomial
from pomprs.language.rng import Rng
from pomprs.language.sampling import by_component
from pomprs.language.snippets import limits, memory
from pomprs.language.snippets.builder import Node, Scalar
from pomprs.language.snippets.datatypes import DOUBLE, INT, Type
from pomprs.language.snippets.library.distributions import on_scale
from pomprs.language.snippets.library.formulas import apply
from pomprs.language.snippets.library.table import define
from pomprs.language.snippets.machine import Machine
from pomprs.language.snippets.operands import as_pointer
from pomprs.language.snippets.values import Address
from pomprs.language.transforms import inv_log_barycentric, log_barycentric
from pomprs.language.values import Value

_LONGEST = 2_000


class _Arrays:
    """The arrays of one call. If their length is not known, they are padded to the most it could be."""

    def __init__(self, machine: Machine, function: str, length: Scalar, *addresses: Address) -> None:
        self.machine, self.function, origin = machine, function, machine.build.origin
        room = min(
            max((block.capacity for block in as_pointer(address, origin).blocks), default=1)
            for address in addresses
        )
        if isinstance(length, Node):
            machine.on_steering(length)
            room = min(room, limits.VARYING_LENGTH)
            message = f"{function} is given the length %.0f, but there is room for only {room} elements."
            machine.check(machine.build.op("le", length, float(room)), message, "Check the length.", length)
        else:
            room = int(min(length, room + 1))  # one too many is enough to be caught out of bounds
        if room > _LONGEST:
            raise origin.too_large(f"{function} takes at most {_LONGEST:,} elements.")
        machine.spend(20 * max(room, 0))
        machine.indexings += 1
        self.in_use = [machine.build.op("lt", float(k), length) for k in range(max(room, 1))]

    def read(self, address: Address, padding: float = 0.0) -> list[Scalar]:
        def element(k: int) -> Scalar:
            place = memory.moved(self.machine, address, float(k))
            return memory.load_number(self.machine, place, DOUBLE, self.function)

        return [
            self.machine.choose(used, functools.partial(element, k), lambda: padding)
            for k, used in enumerate(self.in_use)
        ]

    def write(self, address: Address, values: Sequence[Scalar], kind: Type = DOUBLE) -> None:
        for k, (used, value) in enumerate(zip(self.in_use, values, strict=True)):
            place = memory.moved(self.machine, address, float(k))
            self.machine.when(
                used, functools.partial(memory.store, self.machine, place, kind, value, self.function)
            )


def _halves(values: Sequence[Value]) -> tuple[Value, Value]:
    return np.stack(values[: len(values) // 2]), np.stack(values[len(values) // 2 :])


def _exits(rng: Rng, size: Value, dt: Value, *rates: Value) -> Value:
    return rng.draw_exits("reulermultinom", size, rates, dt, None, axis=0)


def _mean_exits(size: Value, dt: Value, *rates: Value) -> Value:
    legal = np.all(NONNEGATIVE.holds(np.stack([size, dt, *rates])))
    return np.where(legal, EulerMultinomial(size, np.stack(rates), dt).mean, np.nan)


def _exits_density(size: Value, dt: Value, give_log: Value, *both: Value) -> Value:
    rates, counts = _halves(both)
    return on_scale(EulerMultinomial(size, rates, dt).logpdf(counts), give_log)


def _multinomial_density(give_log: Value, *both: Value) -> Value:
    prob, counts = _halves(both)
    return on_scale(Multinomial(np.sum(np.floor(abs(counts))), prob).logpdf(counts), give_log)


def _multinomial(rng: Rng, size: Value, *prob: Value) -> Value:
    def law(draw: laws.Draw, size: Value, *prob: Value) -> list[Value]:
        total = sum(prob)
        message = "rmultinom needs prob to sum to 1, but its sum is %r."
        draw.demand(relation(abs(total - 1) <= 1e-7, message, total, advice="Divide prob by its sum."))
        return laws.multinomial(draw, size, *prob)

    return rng.draw("rmultinom", law, None, ("size", size, COUNT), *by_component("prob", prob, NONNEGATIVE))


def _shares(*x: Value) -> Value:
    return log_barycentric(np.stack(x))


def _softmax(*y: Value) -> Value:
    return inv_log_barycentric(np.stack(y))


def _reulermultinom(
    machine: Machine, m: Scalar, size: Scalar, rate: Address, dt: Scalar, out: Address
) -> None:
    arrays = _Arrays(machine, "reulermultinom", m, rate, out)
    arrays.write(out, apply(machine.build, _exits, [size, dt, *arrays.read(rate)], draws=True))


def _eeulermultinom(
    machine: Machine, m: Scalar, size: Scalar, rate: Address, dt: Scalar, out: Address
) -> None:
    arrays = _Arrays(machine, "eeulermultinom", m, rate, out)
    arrays.write(out, apply(machine.build, _mean_exits, [size, dt, *arrays.read(rate)]))


def _deulermultinom(
    machine: Machine, m: Scalar, size: Scalar, rate: Address, dt: Scalar, x: Address, give_log: Scalar
) -> Scalar:
    arrays = _Arrays(machine, "deulermultinom", m, rate, x)
    return apply(machine.build, _exits_density, [size, dt, give_log, *arrays.read(rate), *arrays.read(x)])[0]


def _dmultinom(machine: Machine, m: Scalar, prob: Address, x: Address, give_log: Scalar) -> Scalar:
    arrays = _Arrays(machine, "dmultinom", m, prob, x)
    return apply(machine.build, _multinomial_density, [give_log, *arrays.read(prob), *arrays.read(x)])[0]


def _rmultinom(machine: Machine, size: Scalar, prob: Address, m: Scalar, out: Address) -> None:
    arrays = _Arrays(machine, "rmultinom", m, prob, out)
    arrays.write(out, apply(machine.build, _multinomial, [size, *arrays.read(prob)], draws=True), INT)


def _to_log_barycentric(machine: Machine, out: Address, x: Address, n: Scalar) -> None:
    arrays = _Arrays(machine, "to_log_barycentric", n, out, x)
    arrays.write(out, apply(machine.build, _shares, arrays.read(x)))


def _from_log_barycentric(machine: Machine, out: Address, y: Address, n: Scalar) -> None:
    arrays = _Arrays(machine, "from_log_barycentric", n, out, y)
    arrays.write(out, apply(machine.build, _softmax, arrays.read(y, -np.inf)))


def _dot_product(machine: Machine, n: Scalar, u: Address, v: Address) -> Scalar:
    arrays, op = _Arrays(machine, "dot_product", n, u, v), machine.build.op
    terms = [op("mul", *pair) for pair in zip(arrays.read(u), arrays.read(v), strict=True)]
    return functools.reduce(lambda total, term: op("add", total, term), terms)


define("void reulermultinom(int m, size, *rate, dt, *out)", _reulermultinom)
define("void eeulermultinom(int m, size, *rate, dt, *out)", _eeulermultinom)
define("deulermultinom(int m, size, *rate, dt, *x, int give_log)", _deulermultinom)
define("dmultinom(int m, *prob, *x, int give_log)", _dmultinom)
define("void rmultinom(int size, *prob, int m, int *out)", _rmultinom)
define("void to_log_barycentric(*out, *x, int n)", _to_log_barycentric)
define("void from_log_barycentric(*out, *y, int n)", _from_log_barycentric)
define("dot_product(int n, *u, *v)", _dot_product)
