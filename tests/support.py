"""Comparisons that the tests share."""

import json
from pathlib import Path

import numpy as np


def reference(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


def assert_close(actual, expected, tol):
    """|a - b| <= tol max(1, |b|). Reference files write NaN and the infinities as text."""
    actual, expected = np.asarray(actual, dtype=float), np.asarray(expected, dtype=float)
    assert actual.shape == expected.shape
    scale = np.where(np.isfinite(expected), np.maximum(1, abs(expected)), 1)
    np.testing.assert_allclose(actual / scale, expected / scale, rtol=0, atol=tol)


def assert_mean(samples, mean, sd=0.0, runs=1):
    """The mean over the first axis is within 4 standard errors, counting those of the expected figure."""
    samples = np.asarray(samples, dtype=float)
    error = np.sqrt(samples.var(axis=0, ddof=1) / len(samples) + np.square(sd) / runs)
    np.testing.assert_array_less(abs(samples.mean(axis=0) - mean), 4 * error + 1e-12)
