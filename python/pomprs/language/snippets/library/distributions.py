"""R's d, p, q and r functions of one variable, and pomp's, in terms of `pomprs.dist`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pomprs.language import laws
from pomprs.language.continuous import Beta, Exponential, Gamma, LogNormal, Normal, StudentT, Uniform
from pomprs.language.discrete import Binomial, NegBinomial, Poisson
from pomprs.language.distribution import Univariate
from pomprs.language.domains import (
    COUNT,
    FINITE,
    NONNEGATIVE,
    NUMBER,
    POSITIVE,
    POSITIVE_OR_INFINITE,
    PROBABILITY,
    PROBABILITY_ABOVE_0,
    Domain,
)
from pomprs.language.rng import Rng
from pomprs.language.snippets.library.formulas import Formula
from pomprs.language.snippets.library.table import FUNCTIONS, define_formula
from pomprs.language.values import Value, special

_COUNT_SLACK = 1e-7


@dataclass(frozen=True)
class Family:
    parameters: dict[str, Domain]
    """In R's order, each with the values at which there can be a draw."""
    law: Formula
    log_density: Formula | None = None
    tails: Formula | None = None
    """Of x and the parameters: the probabilities at or below x, and above it."""
    quantile: Formula | None = None
    """Of those two probabilities, and the parameters."""
    discrete: bool = False
    log_tails: Formula | None = None
    """Where the logarithm of `tails` would underflow too soon."""


def _nearly_whole(x: Value) -> Value:
    whole = np.rint(x)
    return np.where(abs(x - whole) <= _COUNT_SLACK * np.maximum(abs(x), 1.0), whole, x)


def _only_if(legal: Value, value: Value) -> Value:
    return np.where(legal, value, np.nan)


def _density_of(make: Callable[..., Univariate]) -> Formula:
    return lambda x, *parameters: make(*parameters).logpdf(x)


def _tails_of(make: Callable[..., Univariate]) -> Formula:
    return lambda x, *parameters: (make(*parameters).cdf(x), make(*parameters).sf(x))


def _normal_density(make: Callable[..., Univariate]) -> Formula:
    return lambda x, mean, sd: np.where(sd == np.inf, 0 * x - sd, make(mean, sd).logpdf(x))


def _normal_score(x: Value, mean: Value, sd: Value) -> Value:
    return np.where(sd > 0, (x - mean) / sd, _only_if(sd == 0, np.where(x == mean, 1.0, x - mean) * np.inf))


def _normal_tails(function: str, of_x: Formula = lambda x: x) -> Formula:
    def tails(x: Value, mean: Value, sd: Value) -> tuple[Value, Value]:
        z = _normal_score(of_x(x), mean, sd)
        return special(function, z), special(function, -z)

    return tails


def _log_of_positive(x: Value) -> Value:
    return np.log(np.maximum(x, 0.0))


def _normal_quantile(below: Value, above: Value, mean: Value, sd: Value) -> Value:
    z = np.where(below < above, special("ndtri", below), -special("ndtri", above))
    return _only_if(sd >= 0, np.where(np.isinf(z), z, mean + sd * z))


def _gamma_quantile(below: Value, above: Value, shape: Value, scale: Value) -> Value:
    standard = np.where(
        below < above, special("gammaincinv", shape, below), special("gammainccinv", shape, above)
    )
    return _only_if(scale >= 0, np.where(shape == 0, 0.0, scale * standard))


def _beta_law(draw: laws.Draw, a: Value, b: Value) -> Value:
    at_an_end = np.where(a == b, draw("uniform") < 0.5, b == 0)
    return np.where(np.minimum(a, b) == 0, at_an_end, laws.beta(draw, a, b))


def _beta_quantile(below: Value, above: Value, a: Value, b: Value) -> Value:
    return np.where(above < 1e-3, 1 - special("betaincinv", b, a, above), special("betaincinv", a, b, below))


def _t_quantile(below: Value, above: Value, df: Value) -> Value:
    both = 2 * np.minimum(below, above)
    far, near = special("betaincinv", df / 2, 0.5, both), special("betaincinv", 0.5, df / 2, 1 - both)
    size = np.sqrt(df * np.where((far < 0.5) | (both < 1e-3), (1 - far) / far, near / (1 - near)))
    return np.where(df > 1e10, _normal_quantile(below, above, 0.0, 1.0), np.where(below < above, -size, size))


def _hazard(below: Value, above: Value) -> Value:
    return np.where(below < above, -np.log1p(-below), -np.log(above))


def _hazard_tails(hazard: Value) -> tuple[Value, Value]:
    return -np.expm1(-hazard), np.exp(-hazard)


def _weibull_hazard(x: Value, shape: Value, scale: Value) -> Value:
    return _only_if((shape > 0) & (scale > 0), (np.maximum(x, 0.0) / scale) ** shape)


def _weibull_density(x: Value, shape: Value, scale: Value) -> Value:
    inside = np.log(shape / scale) + special("xlogy", shape - 1, x / scale) - _weibull_hazard(x, shape, scale)
    return _only_if((shape > 0) & (scale > 0), np.where((x < 0) | (x == np.inf), -np.inf, inside))


def _weibull_quantile(below: Value, above: Value, shape: Value, scale: Value) -> Value:
    return _only_if((shape > 0) & (scale > 0), scale * _hazard(below, above) ** (1 / shape))


def _located(law: Formula, log_density: Formula, cdf: Formula, quantile: Formula) -> Family:
    """A symmetric family, from its standard member. `quantile` is asked only about the lower half."""

    def standard(x: Value, location: Value, scale: Value) -> Value:
        return _only_if(scale > 0, (x - location) / scale)

    def placed(below: Value, above: Value, location: Value, scale: Value) -> Value:
        return _only_if(
            scale >= 0, location + scale * np.where(below < above, quantile(below), -quantile(above))
        )

    return Family(
        {"location": NUMBER, "scale": NONNEGATIVE},
        lambda draw, location, scale: location + scale * law(draw),
        lambda x, location, scale: log_density(standard(x, location, scale)) - np.log(scale),
        lambda *given: (cdf(standard(*given)), cdf(-standard(*given))),
        placed,
    )


def _mean_failures(size: Value, prob: Value) -> Value:
    return _only_if((prob > 0) & (prob <= 1), size * (1 - prob) / prob)


def _geometric_tails(x: Value, prob: Value) -> tuple[Value, Value]:
    hazard = -special("xlog1py", np.maximum(np.floor(x) + 1, 0.0), -prob)
    return _hazard_tails(_only_if((prob > 0) & (prob <= 1), hazard))


def _negative_binomial_tails(x: Value, size: Value, mean: Value) -> tuple[Value, Value]:
    law = NegBinomial(mean, size)
    return np.where(size == 0, x >= 0, law.cdf(x)), np.where(size == 0, x < 0, law.sf(x))


def _hypergeometric_tails(x: Value, white: Value, black: Value, drawn: Value) -> tuple[Value, Value]:
    x = np.floor(x)
    return (
        special("hypergeometric_cdf", x, white, black, drawn),
        special("hypergeometric_cdf", drawn - x - 1, black, white, drawn),
    )


def _beta_shapes(mu: Value, size: Value, theta: Value) -> tuple[Value, Value]:
    return theta * size / (size + mu), theta * mu / (size + mu)


def _beta_negative_binomial(draw: laws.Draw, mu: Value, size: Value, theta: Value) -> Value:
    a, b = _beta_shapes(mu, size, theta)
    odds = np.exp(draw("log_gamma", b) - draw("log_gamma", a))
    return laws.negative_binomial(draw, np.where((mu == 0) | (theta == np.inf), mu, size * odds), size)


def _beta_negative_binomial_density(x: Value, mu: Value, size: Value, theta: Value) -> Value:
    a, b = _beta_shapes(mu, size, theta)
    ways = -np.log(x + size) - special("betaln", size, x + 1)
    mass = np.where(
        (x < 0) | (np.floor(x) < x),
        -np.inf,
        ways + special("betaln", a + size, b + x) - special("betaln", a, b),
    )
    limit = special("negbinomial_logpmf", x, mu, size)
    return _only_if(
        (mu >= 0) & (size > 0) & (theta > 0), np.where((mu == 0) | (theta == np.inf), limit, mass)
    )


def _f_tails(x: Value, m: Value, n: Value) -> tuple[Value, Value]:
    ratio = np.maximum(x, 0.0) * m / n
    return special("betainc", m / 2, n / 2, 1 / (1 + 1 / ratio)), special(
        "betainc", n / 2, m / 2, 1 / (1 + ratio)
    )


def _f_density(x: Value, m: Value, n: Value) -> Value:
    ratio = x * m / n
    inside = np.log(m / n) + special("xlogy", m / 2 - 1, ratio) - (m + n) / 2 * np.log1p(ratio)
    return _only_if((m > 0) & (n > 0), np.where(x < 0, -np.inf, inside - special("betaln", m / 2, n / 2)))


def _f_quantile(below: Value, above: Value, m: Value, n: Value) -> Value:
    return n / m * _beta_quantile(below, above, m / 2, n / 2) / _beta_quantile(above, below, n / 2, m / 2)


FAMILIES = {
    "norm": Family(
        {"mean": NUMBER, "sd": NONNEGATIVE},
        laws.normal,
        _normal_density(Normal),
        _normal_tails("ndtr"),
        _normal_quantile,
        log_tails=_normal_tails("log_ndtr"),
    ),
    "lnorm": Family(
        {"meanlog": NUMBER, "sdlog": NONNEGATIVE},
        laws.lognormal,
        _normal_density(LogNormal),
        _normal_tails("ndtr", _log_of_positive),
        lambda *given: np.exp(_normal_quantile(*given)),
        log_tails=_normal_tails("log_ndtr", _log_of_positive),
    ),
    "unif": Family(
        {"min": FINITE, "max": FINITE},
        laws.uniform,
        lambda x, low, high: _only_if(low < high, Uniform(low, high).logpdf(x)),
        _tails_of(Uniform),
        lambda below, above, low, high: _only_if(low <= high, low + below * (high - low)),
    ),
    "beta": Family(
        {"a": NONNEGATIVE, "b": NONNEGATIVE}, _beta_law, _density_of(Beta), _tails_of(Beta), _beta_quantile
    ),
    "t": Family(
        {"df": POSITIVE_OR_INFINITE},
        lambda draw, df: laws.student_t(draw, df, 0.0, 1.0),
        _density_of(StudentT),
        _tails_of(StudentT),
        _t_quantile,
    ),
    "chisq": Family(
        {"df": NONNEGATIVE},
        lambda draw, df: laws.gamma(draw, df / 2, 2.0),
        _density_of(lambda df: Gamma(df / 2, 2.0)),
        _tails_of(lambda df: Gamma(df / 2, 2.0)),
        lambda below, above, df: _gamma_quantile(below, above, df / 2, 2.0),
    ),
    "f": Family(
        {"df1": POSITIVE, "df2": POSITIVE},
        lambda draw, m, n: draw("gamma", m / 2) / draw("gamma", n / 2) * n / m,
        _f_density,
        _f_tails,
        _f_quantile,
    ),
    "cauchy": _located(
        lambda draw: draw("normal") / draw("normal"),
        lambda z: -np.log(np.pi) - np.log1p(z * z),
        lambda z: np.arctan2(1.0, -z) / np.pi,
        lambda p: np.where(p == 0.5, 0.0, -1 / np.tan(np.pi * p)),
    ),
    "logis": _located(
        lambda draw: special("logit", draw("uniform")),
        lambda z: special("log_expit", z) + special("log_expit", -z),
        lambda z: special("expit", z),
        lambda p: special("logit", p),
    ),
    "exp": Family(
        {"scale": NONNEGATIVE},
        laws.exponential,
        lambda x, scale: _only_if(
            scale > 0, np.where(scale == np.inf, -np.inf, Exponential(scale).logpdf(x))
        ),
        lambda x, scale: _hazard_tails(_only_if(scale >= 0, np.where(x <= 0, 0.0, x / scale))),
        lambda below, above, scale: _only_if(scale >= 0, scale * _hazard(below, above)),
    ),
    "gamma": Family(
        {"shape": NONNEGATIVE, "scale": NONNEGATIVE},
        laws.gamma,
        lambda x, shape, scale: _only_if(scale > 0, Gamma(shape, scale).logpdf(x)),
        _tails_of(lambda shape, scale: Gamma(shape, _only_if(scale > 0, scale))),
        _gamma_quantile,
    ),
    "weibull": Family(
        {"shape": POSITIVE, "scale": NONNEGATIVE},
        lambda draw, shape, scale: scale * draw("exponential") ** (1 / shape),
        _weibull_density,
        lambda *given: _hazard_tails(_weibull_hazard(*given)),
        _weibull_quantile,
    ),
    "pois": Family(
        {"mean": NONNEGATIVE},
        laws.poisson,
        lambda *given: special("poisson_logpmf", *given),
        _tails_of(Poisson),
        discrete=True,
    ),
    "binom": Family(
        {"size": COUNT, "prob": PROBABILITY},
        laws.binomial,
        lambda x, size, prob: special("binomial_logpmf", x, _nearly_whole(size), prob),
        _tails_of(lambda size, prob: Binomial(_nearly_whole(size), prob)),
        discrete=True,
    ),
    "hyper": Family(
        {"white": COUNT, "black": COUNT, "drawn": COUNT},
        laws.hypergeometric,
        lambda *given: special("hypergeometric_logpmf", *map(_nearly_whole, given)),
        lambda x, *counts: _hypergeometric_tails(x, *map(np.rint, counts)),
        discrete=True,
    ),
    "geom": Family(
        {"prob": PROBABILITY_ABOVE_0},
        lambda draw, prob: laws.geometric(draw, prob) - 1,
        lambda x, prob: special("negbinomial_logpmf", x, _mean_failures(1.0, prob), 1.0),
        _geometric_tails,
        discrete=True,
    ),
    "nbinom": Family(
        {"size": POSITIVE, "prob": PROBABILITY_ABOVE_0},
        lambda draw, size, prob: laws.negative_binomial(draw, size * (1 - prob) / prob, size),
        lambda x, size, prob: special("negbinomial_logpmf", x, _mean_failures(size, prob), size),
        lambda x, size, prob: _negative_binomial_tails(x, size, _mean_failures(size, prob)),
        discrete=True,
    ),
    "nbinom_mu": Family(
        {"size": POSITIVE_OR_INFINITE, "mu": NONNEGATIVE},
        lambda draw, size, mu: laws.negative_binomial(draw, mu, size),
        lambda x, size, mu: special("negbinomial_logpmf", x, mu, size),
        _negative_binomial_tails,
        discrete=True,
    ),
    "betabinom": Family(
        {"size": COUNT, "prob": PROBABILITY, "theta": POSITIVE_OR_INFINITE},
        laws.beta_binomial,
        lambda *given: special("betabinomial_logpmf", *given),
        discrete=True,
    ),
    "betanbinom": Family(
        {"mu": NONNEGATIVE, "size": POSITIVE, "theta": POSITIVE_OR_INFINITE},
        _beta_negative_binomial,
        _beta_negative_binomial_density,
        discrete=True,
    ),
    "gammawn": Family({"sigma": FINITE, "dt": NONNEGATIVE}, laws.gamma_white_noise),
    "nchisq": Family({"df": NONNEGATIVE, "ncp": NONNEGATIVE}, laws.noncentral_chisquare),
}


def on_scale(log_density: Value, give_log: Value) -> Value:
    return np.where(give_log, log_density, np.exp(log_density))


def _define_family(name: str, family: Family) -> None:
    listed = ", ".join(family.parameters)
    log_density, tails, quantile = family.log_density, family.tails, family.quantile

    def draw(rng: Rng, *given: Value) -> Value:
        given = tuple(map(np.rint, given)) if name == "hyper" else given
        drawn = rng.draw(
            f"r{name}",
            family.law,
            None,
            *zip(family.parameters, given, family.parameters.values(), strict=True),
        )
        # R looks at neither argument if the other makes the draw certain.
        return np.where((given[0] == 0) | (given[1] == 0), 0.0, drawn) if name == "gamma" else drawn

    def density(x: Value, *given: Value) -> Value:
        assert log_density is not None
        return on_scale(log_density(_nearly_whole(x) if family.discrete else x, *given[:-1]), given[-1])

    def probability(x: Value, *given: Value) -> Value:
        assert tails is not None
        *parameters, lower, give_log = given
        x = np.where(x < 0, x, x + _COUNT_SLACK) if family.discrete else x
        below, above = tails(x, *parameters)
        wanted, other = np.where(lower, below, above), np.where(lower, above, below)
        if family.log_tails is not None:
            return np.where(give_log, np.where(lower, *family.log_tails(x, *parameters)), wanted)
        return np.where(give_log, np.where(other < 0.5, np.log1p(-other), np.log(wanted)), wanted)

    def inverse(p: Value, *given: Value) -> Value:
        assert quantile is not None
        *parameters, lower, is_log = given
        wanted: Value = np.where(is_log, np.exp(p), p)
        other: Value = np.where(is_log, -np.expm1(p), 1 - p)
        value = quantile(np.where(lower, wanted, other), np.where(lower, other, wanted), *parameters)
        return _only_if((wanted >= 0) & (other >= 0), value)

    define_formula(f"r{name}({listed})", draw, draws=True)
    if log_density is not None:
        define_formula(f"d{name}(x, {listed}, int give_log)", density)
    if tails is not None:
        define_formula(f"p{name}(x, {listed}, int lower_tail, int log_p)", probability)
    if quantile is not None:
        define_formula(f"q{name}(p, {listed}, int lower_tail, int log_p)", inverse)


for _name, _family in FAMILIES.items():
    _define_family(_name, _family)
FUNCTIONS.update(dnorm4=FUNCTIONS["dnorm"], pnorm5=FUNCTIONS["pnorm"], qnorm5=FUNCTIONS["qnorm"])
define_formula("unif_rand()", lambda rng: rng.random(), "drand48", draws=True)
define_formula("int rand()", lambda rng: rng.integers(2**31), "random", draws=True)
define_formula("norm_rand()", lambda rng: rng.standard_normal(), draws=True)
define_formula("exp_rand()", lambda rng: rng.standard_exponential(), draws=True)
define_formula("R_unif_index(n)", lambda rng, n: rng.integers(n), draws=True)
