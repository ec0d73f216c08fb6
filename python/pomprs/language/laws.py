"""Each distribution's draw, in terms of the engine's few exact samplers. `rng` and `dist` share these."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from pomprs.language.domains import Check, relation
from pomprs.language.traced import Traced
from pomprs.language.values import TINY, Value, components, special

# A covariance may miss symmetry or semidefiniteness by this share of its variances, through rounding.
_COVARIANCE_SLACK = 1e-8
_ZERO_PIVOT = 1e-14


class Draw(Protocol):
    """One call of a sampler, whose shape and arguments are settled."""

    name: str

    def __call__(self, law: str, *operands: Value) -> Value:
        """Fresh draws from one of the engine's laws."""

    def until(self, attempt: Callable[[], tuple[Value, Value]]) -> Value:
        """By rejection: `attempt` draws a candidate, and says whether to reject it. Few may be rejected."""

    def demand(self, check: Check) -> None:
        """Add to the checks of the arguments."""

    def checked(self, value: Value) -> Value:
        """`value`, if the arguments are legal. Only a law that gives a list has to call this."""


def affine(loc: Value, scale: Value, standard: Value) -> Value:
    """loc + scale * standard, without the passes that the defaults would waste."""
    if isinstance(scale, Traced) or np.any(scale != 1):
        standard = scale * standard
    return loc + standard if isinstance(loc, Traced) or np.any(loc != 0) else standard


def normal(draw: Draw, mean: Value, sd: Value) -> Value:
    return affine(mean, sd, draw("normal"))


def lognormal(draw: Draw, meanlog: Value, sdlog: Value) -> Value:
    return np.exp(normal(draw, meanlog, sdlog))


def ordered(law: str, low: Value, high: Value) -> Check:
    return relation(low <= high, f"{law} needs low to be at most high, but they are %r and %r.", low, high)


def uniform(draw: Draw, low: Value, high: Value) -> Value:
    draw.demand(ordered(draw.name, low, high))
    return affine(low, high - low, draw("uniform"))


def exponential(draw: Draw, mean: Value) -> Value:
    return affine(0.0, mean, draw("exponential"))


def gamma(draw: Draw, shape: Value, scale: Value) -> Value:
    return affine(0.0, scale, draw("gamma", shape))


def gamma_white_noise(draw: Draw, sigma: Value, dt: Value) -> Value:
    variance = np.minimum(sigma * sigma, np.finfo(float).max)
    shape = dt / variance
    return np.where(shape < np.inf, variance * draw("gamma", shape), dt)


def _gamma_of_mean_one(draw: Draw, shape: Value) -> Value:
    return np.where(shape == np.inf, 1.0, draw("gamma", shape) / shape)


def beta(draw: Draw, a: Value, b: Value) -> Value:
    # On the log scale, since gammas of small shape underflow.
    return special("expit", draw("log_gamma", a) - draw("log_gamma", b))


def student_t(draw: Draw, df: Value, loc: Value, scale: Value) -> Value:
    return affine(loc, scale, draw("normal") / np.sqrt(_gamma_of_mean_one(draw, df / 2)))


def noncentral_chisquare(draw: Draw, df: Value, noncentrality: Value) -> Value:
    return 2 * draw("gamma", df / 2 + draw("poisson", noncentrality / 2))


def noncentral_f(draw: Draw, numerator_df: Value, denominator_df: Value, noncentrality: Value) -> Value:
    numerator = noncentral_chisquare(draw, numerator_df, noncentrality) / numerator_df
    return numerator / _gamma_of_mean_one(draw, denominator_df / 2)


def triangular(draw: Draw, left: Value, mode: Value, right: Value) -> Value:
    message = f"{draw.name} needs left <= mode <= right, but they are %r, %r and %r."
    draw.demand(relation((left <= mode) & (mode <= right), message, left, mode, right))
    u, width = draw("uniform"), right - left
    rising, falling = (
        left + np.sqrt(u * width * (mode - left)),
        right - np.sqrt((1 - u) * width * (right - mode)),
    )
    return np.where(u * width < mode - left, rising, falling)


def wald(draw: Draw, mean: Value, scale: Value) -> Value:
    """Michael, Schucany and Haas (1976), through the larger root, which does not cancel."""
    half = mean * draw("normal") ** 2 / (2 * scale)
    ratio = 1 + half + np.sqrt(half * (half + 2))
    return mean * np.where(draw("uniform") * (1 + ratio) <= ratio, 1 / ratio, ratio)


def von_mises(draw: Draw, mean: Value, kappa: Value) -> Value:
    """By rejection from a wrapped Cauchy (Kent, Ganeiber and Mardia 2018), with nothing that cancels."""
    spread = 0.5 / np.sqrt(np.maximum(kappa, 0.0) + 0.25)

    def attempt() -> tuple[Value, Value]:
        half_angle = np.arctan(spread * np.tan(np.pi * (draw("uniform") - 0.5)))
        height = 2 * (kappa * np.sin(half_angle) ** 2) + 0.5
        return half_angle, (kappa >= 0) & (draw("exponential") < height - 1 - np.log(height))

    angle = mean + 2 * draw.until(attempt)
    return angle - 2 * np.pi * np.rint(angle / (2 * np.pi))


def zipf(draw: Draw, a: Value) -> Value:
    """By rejection from a Pareto that is rounded down (Devroye 1986, section X.6)."""
    excess = a - 1

    def attempt() -> tuple[Value, Value]:
        rank = np.floor(np.exp(draw("exponential") / excess))
        finite = np.minimum(rank, 1e200)
        mass = finite * -np.expm1(-excess * np.log1p(1 / finite))
        return rank, (excess > 0) & (draw("uniform") * mass > -np.expm1(-excess * np.log(2)))

    return draw.until(attempt)


def poisson(draw: Draw, mean: Value) -> Value:
    return draw("poisson", mean)


def binomial(draw: Draw, size: Value, prob: Value) -> Value:
    return draw("binomial", size, prob)


def negative_binomial(draw: Draw, mean: Value, size: Value) -> Value:
    return draw("poisson", mean * _gamma_of_mean_one(draw, size))


def beta_binomial(draw: Draw, size: Value, prob: Value, theta: Value) -> Value:
    certain = (theta == np.inf) | (prob == 0) | (prob == 1)
    return draw("binomial", size, np.where(certain, prob, beta(draw, prob * theta, (1 - prob) * theta)))


def rounded_normal(draw: Draw, mean: Value, sd: Value) -> Value:
    return np.rint(np.maximum(normal(draw, mean, sd), 0.0))


def geometric(draw: Draw, p: Value) -> Value:
    return np.floor(draw("exponential") / -np.log1p(-p)) + 1


def logarithmic_series(draw: Draw, p: Value) -> Value:
    """A geometric whose probability is (1 - p) to a uniform power (Kemp 1981)."""
    return geometric(draw, np.exp(draw("uniform") * np.log1p(-p)))


def hypergeometric(draw: Draw, good: Value, bad: Value, drawn: Value) -> Value:
    message = f"{draw.name} cannot draw %r from %r."
    draw.demand(relation(drawn <= good + bad, message, drawn, good + bad, advice="Bound it with np.minimum."))
    return draw("hypergeometric", good, bad, drawn)


def integers(draw: Draw, low: Value, high: Value) -> Value:
    message = f"{draw.name} has no whole number to draw from %r up to, but not including, %r."
    draw.demand(relation(low < high, message, low, high))
    return low + np.minimum(np.floor(draw("uniform") * (high - low)), high - low - 1)


def _split(draw: Draw, total: Value, weights: Sequence[Value], running_sums: Sequence[Value]) -> list[Value]:
    """Share `total` out. The later shares, usually the rarer and so the cheaper, are drawn first."""
    counts = []
    for weight, running_sum in zip(weights[:0:-1], running_sums[:0:-1], strict=True):
        counts.append(draw("binomial", total, weight / np.maximum(running_sum, TINY)))
        total = total - counts[-1]
    return [total, *reversed(counts)]


def some_weight(law: str, total: Value) -> Check:
    message = f"{law} needs weights with a finite sum above 0, but their sum is %r."
    return relation((total > 0) & (total < np.inf), message, total)


def multinomial(draw: Draw, size: Value, *weights: Value) -> list[Value]:
    running_sums = list(itertools.accumulate(weights))
    draw.demand(some_weight(draw.name, running_sums[-1]))
    return _split(draw, draw.checked(size), weights, running_sums)


def multinomial_with_remainder(draw: Draw, size: Value, *probabilities: Value) -> list[Value]:
    """As in NumPy, the last outcome has whatever probability the others leave."""
    others = sum(probabilities[:-1], np.float64(0))
    message = f"{draw.name} needs pvals to sum to 1, but all but the last already sum to %r."
    draw.demand(relation(others <= 1 + 1e-12, message, others, advice="Divide them by their sum."))
    return multinomial(draw, size, *probabilities[:-1], np.maximum(1 - others, 0.0))


def euler_multinomial(draw: Draw, size: Value, dt: Value, *rates: Value) -> list[Value]:
    running_sums = list(itertools.accumulate(rates))
    leaving = draw("binomial", size, -np.expm1(running_sums[-1] * -dt))
    return _split(draw, draw.checked(leaving), rates, running_sums)


def multivariate_hypergeometric(draw: Draw, drawn: Value, *colors: Value) -> list[Value]:
    rest = sum(colors)
    draw.demand(relation(drawn <= rest, f"{draw.name} cannot draw %r from %r.", drawn, rest))
    drawn, counts = draw.checked(drawn), []
    for color in colors[:-1]:
        rest = rest - color
        counts.append(draw("hypergeometric", color, rest, drawn))
        drawn = drawn - counts[-1]
    return [*counts, drawn]


def dirichlet(draw: Draw, *alphas: Value) -> list[Value]:
    draw.demand(some_weight(draw.name, sum(alphas)))
    logs = [np.where(alpha == 0, -np.inf, draw("log_gamma", alpha)) for alpha in alphas]
    largest = draw.checked(np.max(np.stack(logs), axis=0))
    weights = [np.exp(log - largest) for log in logs]
    total = sum(weights)
    return [weight / total for weight in weights]


def indices(draw: Draw, *probabilities: Value, count: int = 1) -> list[Value]:
    """`count` places in the list, without replacement."""
    total, possible = sum(probabilities), sum(1.0 * (p > 0) for p in probabilities)
    message = f"{draw.name} needs p to sum to 1, but the sum is %r."
    draw.demand(relation(abs(total - 1) <= 1.5e-8, message, total, advice="Divide p by its sum."))
    message = f"{draw.name} cannot draw {count} different items when only %r are possible."
    draw.demand(relation(possible >= count, message, possible))
    weights, chosen = list(probabilities), []
    for _ in range(count):
        *bounds, total = itertools.accumulate(weights)
        point = draw("uniform") * total
        chosen.append(draw.checked(sum((bound <= point for bound in bounds), np.zeros_like(point))))
        weights = [np.where(chosen[-1] == place, 0.0, weight) for place, weight in enumerate(weights)]
    return chosen


def covariance_factor(cov: Value) -> tuple[list[Value], Value]:
    """The columns of the Cholesky factor, from the diagonal down, and whether `cov` is a covariance.

    Where `cov` is singular, a column is zero.
    """
    sds = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
    scale = sds[..., :, None] * sds[..., None, :]
    ok = np.all(abs(cov - np.swapaxes(cov, -1, -2)) <= _COVARIANCE_SLACK * scale, axis=(-2, -1))
    columns = []
    for k in range(cov.shape[-1]):
        column, pivot = cov[..., 0], cov[..., :1, 0]
        positive = pivot > _ZERO_PIVOT * scale[..., k : k + 1, k]
        ok = ok & np.all(positive | (abs(column) <= _COVARIANCE_SLACK * scale[..., k:, k]), axis=-1)
        columns.append(np.where(positive, column / np.sqrt(pivot), 0.0))
        cov = cov[..., 1:, 1:] - columns[-1][..., 1:, None] * columns[-1][..., None, 1:]
    return columns, ok


def is_covariance(law: str, ok: Value, cov: Value, wanted: str = "semidefinite") -> Check:
    return relation(
        ok,
        f"{law} needs cov to be finite, symmetric and positive {wanted}, but it is not. "
        "Its least variance is %r.",
        np.min(np.diagonal(cov, axis1=-2, axis2=-1), axis=-1),
        advice="Keep variances above 0 and correlations between -1 and 1.",
    )


def multivariate_normal(draw: Draw, cov: Value, *means: Value) -> list[Value]:
    columns, ok = covariance_factor(cov)
    draw.demand(is_covariance(draw.name, ok, cov))
    values = list(means)
    for k, column in enumerate(columns):
        noise = draw("normal") if k else draw.checked(draw("normal"))
        values[k:] = [
            value + weight * noise for value, weight in zip(values[k:], components(column), strict=True)
        ]
    return values
