"""Products and small linear algebra on model values, written out element by element."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pomprs.language import advice
from pomprs.language.context import refusal
from pomprs.language.program import Site
from pomprs.language.traced import Traced, common_shape, credit, emit, lift, lift_all, require


def _inner_products(a: Traced, b: Traced) -> Traced:
    """Sums of products along the last axis. Each sum is finished in turn, so that few values are live."""
    graph, shape = a.graph, common_shape(a.shape, b.shape)
    credit(graph)
    if not shape[-1]:
        return lift(graph, np.zeros(shape[:-1]))
    rows = (np.broadcast_to(x.ids, shape).reshape(-1, shape[-1]).tolist() for x in (a, b))
    sums = []
    for left, right in zip(*rows, strict=True):
        total = graph.add("mul", left[0], right[0])
        for pair in zip(left[1:], right[1:], strict=True):
            total = graph.add("add", total, graph.add("mul", *pair))
        sums.append(total)
    result = Traced(graph, np.reshape(sums, shape[:-1]))
    return result.astype(bool) if a.truth and b.truth else result


def _mismatch(a: Traced, b: Traced) -> Exception:
    return refusal(
        f"Shapes {a.shape} and {b.shape} do not fit together in a matrix product.",
        "The first needs as many columns as the second has rows. For a product by element, write *.",
    )


def matmul(a: Traced, b: Traced) -> Traced:
    if not a.ndim or not b.ndim or a.shape[-1] != b.shape[-min(2, b.ndim)]:
        raise _mismatch(a, b)
    if b.ndim == 1:
        return _inner_products(a, b)
    columns = b.swapaxes(-1, -2)
    if a.ndim == 1:
        return _inner_products(a, columns)
    return _inner_products(a[..., :, None, :], columns[..., None, :, :])


def tensordot(a: Traced, b: Any, axes: Any = 2) -> Traced:
    b = lift(a.graph, b)
    summed = (range(-axes, 0), range(axes)) if isinstance(axes, int) else axes
    of_a, of_b = (np.atleast_1d(axis).astype(int).tolist() for axis in summed)
    lengths = [a.shape[k] for k in of_a]
    if lengths != [b.shape[k] for k in of_b]:
        raise _mismatch(a, b)

    def summed_last(x: Traced, moved: list[int]) -> Traced:
        ids = np.moveaxis(x.ids, moved, range(-len(moved), 0))
        return x.rearranged(ids.reshape(*ids.shape[: x.ndim - len(moved)], math.prod(lengths)))

    a, b = summed_last(a, of_a), summed_last(b, of_b)
    return _inner_products(a.reshape(*a.shape[:-1], *[1] * (b.ndim - 1), a.shape[-1]), b)


def dot(a: Traced, b: Any) -> Traced:
    b = lift(a.graph, b)
    return tensordot(a, b, (-1, -min(2, b.ndim))) if a.ndim and b.ndim else a * b


def inner(a: Traced, b: Any) -> Traced:
    b = lift(a.graph, b)
    return tensordot(a, b, (-1, -1)) if a.ndim and b.ndim else a * b


def kron(a: Traced, b: Any) -> Traced:
    other = lift(a.graph, b)
    left, right = np.kron(a.ids, np.ones_like(other.ids)), np.kron(np.ones_like(a.ids), other.ids)
    return a.rearranged(left) * other.rearranged(right)


def einsum(subscripts: object, *operands: object, optimize: object = False) -> Traced:
    if not isinstance(subscripts, str) or "." in subscripts:
        raise advice.unsupported("np.einsum with an ellipsis or lists of axes")
    given, arrow, kept = subscripts.replace(" ", "").partition("->")
    letters = sorted(set(given) - {","})
    if not arrow:
        kept = "".join(letter for letter in letters if given.count(letter) == 1)
    order = [*kept, *(letter for letter in letters if letter not in kept)]
    product = None
    for labels, operand in zip(given.split(","), lift_all(operands), strict=True):
        present = "".join(letter for letter in order if letter in labels)
        ids = np.einsum(f"{labels}->{present}", operand.ids)
        factor = operand.rearranged(ids[tuple(slice(None) if letter in labels else None for letter in order)])
        product = factor if product is None else product * factor
    assert product is not None
    total: Traced = product.sum(axis=tuple(range(len(kept), len(order)))).astype(product.dtype)
    return total


def _side(a: Traced) -> int:
    if a.ndim != 2 or a.shape[0] != a.shape[1]:
        raise refusal(f"One square matrix is needed, but the shape is {a.shape}.", "Check the matrix.")
    return len(a)


def cholesky(a: Traced, upper: bool = False) -> Traced:
    side = _side(a)
    rest, factor = (a.T if upper else a), lift(a.graph, np.zeros(a.shape))
    check = Site(
        message="np.linalg.cholesky needs a positive definite matrix, but met the pivot %r.",
        advice="Keep variances above 0 and correlations between -1 and 1.",
    )
    for k in range(side):
        root = require(emit("is_positive", rest[0, 0]), emit("sqrt", rest[0, 0]), [rest[0, 0]], check)
        column = rest[1:, 0] / root
        factor[k, k], factor[k + 1 :, k] = root, column
        rest = rest[1:, 1:] - column[:, None] * column
    return factor.T if upper else factor


def _eliminated(rows: Traced) -> tuple[Traced, Traced]:
    """Gaussian elimination with partial pivoting: the triangular rows, and the sign of their reordering."""
    rows, sign = rows.astype(float), lift(rows.graph, 1.0)
    for k in range(len(rows)):
        for below in range(k + 1, len(rows)):
            swap = abs(rows[below, k]) > abs(rows[k, k])
            rows[[k, below], k:] = emit("select", swap, rows[[below, k], k:], rows[[k, below], k:])
            sign = emit("select", swap, -sign, sign)
        multipliers = emit("select", rows[k, k] == 0, 0.0, rows[k + 1 :, k] / rows[k, k])
        rows[k + 1 :, k + 1 :] -= multipliers[:, None] * rows[k, k + 1 :]
    return rows, sign


def solve(a: Traced, b: Any) -> Traced:
    side, b = _side(a), lift(a.graph, b)
    if b.ndim not in (1, 2) or len(b) != side:
        raise _mismatch(a, b)
    rows, _ = _eliminated(Traced(a.graph, np.column_stack([a.ids, b.ids])))
    solution = rows[:, side:]
    check = Site(message="The matrix is singular: its pivot is %r.", advice="Check that its rows differ.")
    for k in reversed(range(side)):
        pivot = require(abs(rows[k, k]) > 0, rows[k, k], [rows[k, k]], check)
        solution[k] = (solution[k] - rows[k, k + 1 : side] @ solution[k + 1 :]) / pivot
    return solution.reshape(b.shape)


def inv(a: Traced) -> Traced:
    return solve(a, np.eye(_side(a)))


def det(a: Traced) -> Traced:
    _side(a)
    rows, sign = _eliminated(a)
    product: Traced = rows.diagonal().prod()
    return sign * product


def matrix_power(a: Traced, n: int) -> Traced:
    if n < 0:
        return matrix_power(inv(a), -n)
    if n < 2:
        return a.astype(a.dtype) if n else lift(a.graph, np.eye(_side(a)))
    root = matrix_power(a, n // 2)
    return root @ root @ a if n % 2 else root @ root


def norm(x: Traced, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Traced:
    of_vectors = isinstance(axis, int) or x.ndim == 1
    if ord in (None, "fro") or (ord == 2 and of_vectors):
        return emit("sqrt", (x * x).sum(axis, keepdims=keepdims))
    if ord not in (1, math.inf) or not of_vectors:
        raise advice.unsupported(f"np.linalg.norm with ord={ord}")
    length: Traced = (abs(x).sum if ord == 1 else abs(x).max)(axis, keepdims=keepdims)
    return length
