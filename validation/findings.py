"""What a check finds, and how far that is from what a correct library would give."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

LIMIT = 4.0
"""In standard errors. By chance alone, one finding in 16,000 is further out."""


@dataclass(frozen=True)
class Finding:
    quantity: str
    samples: int
    expected: float
    found: float
    se: float
    z: float
    """The distance in standard errors or, for a statistic that is not normal, the z with its p-value."""

    @property
    def passes(self) -> bool:
        return bool(abs(self.z) < LIMIT)


def mean_is(quantity: str, values: ArrayLike, expected: float, sd: float | None = None) -> Finding:
    """`sd` is that of one value, where theory gives it."""
    values = np.ravel(values)
    se = (values.std(ddof=1) if sd is None else sd) / np.sqrt(values.size)
    return Finding(quantity, values.size, expected, values.mean(), se, (values.mean() - expected) / se)


def share_is(quantity: str, hits: ArrayLike, expected: float) -> Finding:
    """By the exact binomial tails, as a share near 1 is far from normal."""
    count, size = int(np.sum(hits)), np.size(hits)
    law = stats.binom(size, expected)
    z = np.copysign(stats.norm.isf(min(law.cdf(count), law.sf(count - 1), 0.5)), count - law.mean())
    return Finding(quantity, size, expected, count / size, law.std() / size, z)


def is_flat(quantity: str, counts: np.ndarray) -> Finding:
    """Pearson's chi-square, for a histogram whose bins are equally likely."""
    (statistic, p_value), bins = stats.chisquare(counts), len(counts) - 1
    return Finding(quantity, counts.sum(), bins, statistic, np.sqrt(2 * bins), stats.norm.isf(p_value / 2))


def scaled(full: int, effort: float, least: int = 1) -> int:
    """The number of replicates, at a fraction of the full effort."""
    return max(round(full * effort), least)
