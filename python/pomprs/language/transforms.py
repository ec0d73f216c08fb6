"""Transforms between constrained and free scales, on numbers, arrays and model values."""

from __future__ import annotations

import numpy as np

from pomprs.arguments import checked_options
from pomprs.language.domains import explained_nans
from pomprs.language.sampling import vector_argument
from pomprs.language.values import Value, as_value, plain, special


@checked_options
def logit(p: Value) -> Value:
    """The log odds, ``log(p / (1 - p))``: infinite at 0 and 1, and NaN, with a warning, beyond them.

    Examples
    --------
    >>> logit(0.5)
    0.0
    """
    p = as_value("p", p)
    return explained_nans(special("logit", p), p, "logit needs p from 0 to 1")


@checked_options
def expit(x: Value) -> Value:
    """The inverse of `logit`, ``1 / (1 + exp(-x))``.

    Examples
    --------
    >>> expit(0)
    0.5
    """
    return plain(special("expit", as_value("x", x)))


@checked_options
def log_barycentric(x: Value) -> Value:
    """The logarithm of each element's share of the sum, along the last axis.

    Examples
    --------
    >>> np.exp(log_barycentric([1, 3]))
    array([0.25, 0.75])
    """
    x = vector_argument("log_barycentric", "x", as_value("x", x))
    with np.errstate(all="ignore"):
        logs = np.log(x / np.sum(x, axis=-1, keepdims=True))
    return explained_nans(logs, x, "log_barycentric needs finite numbers from 0 up, with a sum above 0")


@checked_options
def inv_log_barycentric(y: Value) -> Value:
    """Shares in proportion to ``exp(y)``, along the last axis: the softmax. It does not overflow.

    Examples
    --------
    >>> inv_log_barycentric([800, 800])
    array([0.5, 0.5])
    """
    y = vector_argument("inv_log_barycentric", "y", as_value("y", y))
    with np.errstate(all="ignore"):
        weights = np.exp(y - np.max(y, axis=-1, keepdims=True))
        shares = weights / np.sum(weights, axis=-1, keepdims=True)
    return explained_nans(
        shares, np.max(y, axis=-1, keepdims=True), "inv_log_barycentric needs a finite maximum"
    )
