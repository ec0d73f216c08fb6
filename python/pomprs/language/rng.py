"""The `rng` that a component receives: NumPy's `Generator`, with one draw for each particle."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from pomprs.arguments import flag
from pomprs.errors import suggest
from pomprs.language import laws
from pomprs.language.context import refusal
from pomprs.language.domains import (
    ABOVE_1,
    COUNT,
    FINITE,
    INTEGER,
    NONNEGATIVE,
    NUMBER,
    POSITIVE,
    POSITIVE_OR_INFINITE,
    PROBABILITY,
    PROBABILITY_ABOVE_0,
    PROBABILITY_BELOW_1,
)
from pomprs.language.laws import Draw, affine
from pomprs.language.sampling import (
    Sampler,
    Size,
    as_shape,
    by_component,
    vector_argument,
)
from pomprs.language.traced import Shape, Traced
from pomprs.language.values import Value, as_value, components, require_room, special

_NOT_FOR_MODELS = ("bytes", "spawn", "bit_generator")


def _require_last_axis(name: str, axis: object) -> None:
    if not (axis is None or (isinstance(axis, int | np.integer) and axis in (0, -1))):
        raise refusal(f"{name} works on one vector for each particle, but axis={axis!r}.", "Leave axis= out.")


def _require_float64(dtype: Any) -> None:
    if np.dtype(dtype) != np.float64:
        raise refusal(
            f"rng cannot draw {np.dtype(dtype)}.", "All arithmetic is in float64: leave dtype= out."
        )


def _one_count(counts: Value) -> int:
    """The number of items to choose from, which sets a shape, and so cannot differ by particle."""
    first = counts.reshape(-1)[0]
    count = int(first) if isinstance(first, Traced) or abs(first) < 2**53 else 0
    if count < 1 or np.any(counts != count):
        raise refusal(
            "rng needs the number of items to be one whole number from 1 up, the same for all particles.",
            "Give a constant, or the items themselves.",
        )
    return count


class Rng(Sampler):
    """Random draws, with the names and parameters of `numpy.random.Generator`.

    Each particle gets its own draw, even if the arguments are scalars. Counts are whole floats.
    """

    def eulermultinom(self, size: Value, rates: Value, dt: Value) -> Value:
        """How many of `size` leave by each route within `dt`. The result unpacks to one count per rate."""
        return self.draw_exits("rng.eulermultinom", size, self._routes(rates), dt, None, axis=0)

    def gammawn(self, sigma: Value, dt: Value, size: Size = None) -> Value:
        """An increment of gamma white noise, with mean `dt` and variance `sigma**2 * dt`."""
        return self.draw(
            "rng.gammawn",
            laws.gamma_white_noise,
            size,
            ("sigma", sigma, NONNEGATIVE),
            ("dt", dt, NONNEGATIVE),
        )

    def random(self, size: Size = None, dtype: Any = float) -> Value:
        _require_float64(dtype)
        return self.draw("rng.random", lambda draw: draw("uniform"), size)

    def uniform(self, low: Value = 0.0, high: Value = 1.0, size: Size = None) -> Value:
        return self.draw("rng.uniform", laws.uniform, size, ("low", low, FINITE), ("high", high, FINITE))

    def standard_normal(self, size: Size = None, dtype: Any = float) -> Value:
        _require_float64(dtype)
        return self.normal(size=size)

    def normal(self, loc: Value = 0.0, scale: Value = 1.0, size: Size = None) -> Value:
        return self.draw(
            "rng.normal",
            laws.normal,
            size,
            ("loc (the mean)", loc, NUMBER),
            ("scale (the sd)", scale, NONNEGATIVE),
        )

    def lognormal(self, mean: Value = 0.0, sigma: Value = 1.0, size: Size = None) -> Value:
        return self.draw(
            "rng.lognormal", laws.lognormal, size, ("mean", mean, NUMBER), ("sigma", sigma, NONNEGATIVE)
        )

    def standard_exponential(self, size: Size = None, dtype: Any = float, method: str = "zig") -> Value:
        _require_float64(dtype)
        return self.exponential(size=size)

    def exponential(self, scale: Value = 1.0, size: Size = None) -> Value:
        return self.draw("rng.exponential", laws.exponential, size, ("scale (the mean)", scale, NONNEGATIVE))

    def standard_gamma(self, shape: Value, size: Size = None, dtype: Any = float) -> Value:
        _require_float64(dtype)
        return self.gamma(shape, size=size)

    def gamma(self, shape: Value, scale: Value = 1.0, size: Size = None) -> Value:
        return self.draw(
            "rng.gamma", laws.gamma, size, ("shape", shape, NONNEGATIVE), ("scale", scale, NONNEGATIVE)
        )

    def beta(self, a: Value, b: Value, size: Size = None) -> Value:
        return self.draw("rng.beta", laws.beta, size, ("a", a, POSITIVE), ("b", b, POSITIVE))

    def chisquare(self, df: Value, size: Size = None) -> Value:
        return self.draw(
            "rng.chisquare", lambda draw, df: 2 * draw("gamma", df / 2), size, ("df", df, POSITIVE)
        )

    def noncentral_chisquare(self, df: Value, nonc: Value, size: Size = None) -> Value:
        arguments = ("df", df, POSITIVE), ("nonc", nonc, NONNEGATIVE)
        return self.draw("rng.noncentral_chisquare", laws.noncentral_chisquare, size, *arguments)

    def f(self, dfnum: Value, dfden: Value, size: Size = None) -> Value:
        arguments = ("dfnum", dfnum, POSITIVE), ("dfden", dfden, POSITIVE), ("nonc", 0.0, None)
        return self.draw("rng.f", laws.noncentral_f, size, *arguments)

    def noncentral_f(self, dfnum: Value, dfden: Value, nonc: Value, size: Size = None) -> Value:
        arguments = ("dfnum", dfnum, POSITIVE), ("dfden", dfden, POSITIVE), ("nonc", nonc, NONNEGATIVE)
        return self.draw("rng.noncentral_f", laws.noncentral_f, size, *arguments)

    def standard_t(self, df: Value, size: Size = None) -> Value:
        arguments = ("df", df, POSITIVE_OR_INFINITE), ("loc", 0.0, None), ("scale", 1.0, None)
        return self.draw("rng.standard_t", laws.student_t, size, *arguments)

    def standard_cauchy(self, size: Size = None) -> Value:
        return self.draw("rng.standard_cauchy", lambda draw: draw("normal") / draw("normal"), size)

    def _shifted(self, name: str, standard: Any, loc: Value, scale: Value, size: Size) -> Value:
        def law(draw: Draw, loc: Value, scale: Value) -> Value:
            return affine(loc, scale, standard(draw))

        return self.draw(name, law, size, ("loc", loc, NUMBER), ("scale", scale, NONNEGATIVE))

    def laplace(self, loc: Value = 0.0, scale: Value = 1.0, size: Size = None) -> Value:
        return self._shifted(
            "rng.laplace", lambda draw: draw("exponential") - draw("exponential"), loc, scale, size
        )

    def logistic(self, loc: Value = 0.0, scale: Value = 1.0, size: Size = None) -> Value:
        return self._shifted("rng.logistic", lambda draw: special("logit", draw("uniform")), loc, scale, size)

    def gumbel(self, loc: Value = 0.0, scale: Value = 1.0, size: Size = None) -> Value:
        return self._shifted("rng.gumbel", lambda draw: -np.log(draw("exponential")), loc, scale, size)

    def rayleigh(self, scale: Value = 1.0, size: Size = None) -> Value:
        return self._shifted("rng.rayleigh", lambda draw: np.sqrt(2 * draw("exponential")), 0.0, scale, size)

    def weibull(self, a: Value, size: Size = None) -> Value:
        return self.draw(
            "rng.weibull", lambda draw, a: draw("exponential") ** (1 / a), size, ("a", a, POSITIVE)
        )

    def pareto(self, a: Value, size: Size = None) -> Value:
        return self.draw(
            "rng.pareto", lambda draw, a: np.expm1(draw("exponential") / a), size, ("a", a, POSITIVE)
        )

    def power(self, a: Value, size: Size = None) -> Value:
        return self.draw(
            "rng.power", lambda draw, a: np.exp(-draw("exponential") / a), size, ("a", a, POSITIVE)
        )

    def triangular(self, left: Value, mode: Value, right: Value, size: Size = None) -> Value:
        arguments = ("left", left, FINITE), ("mode", mode, FINITE), ("right", right, FINITE)
        return self.draw("rng.triangular", laws.triangular, size, *arguments)

    def wald(self, mean: Value, scale: Value, size: Size = None) -> Value:
        return self.draw("rng.wald", laws.wald, size, ("mean", mean, POSITIVE), ("scale", scale, POSITIVE))

    def vonmises(self, mu: Value, kappa: Value, size: Size = None) -> Value:
        return self.draw(
            "rng.vonmises", laws.von_mises, size, ("mu", mu, FINITE), ("kappa", kappa, NONNEGATIVE)
        )

    def zipf(self, a: Value, size: Size = None) -> Value:
        """The tail is not cut at 2**63, as NumPy's is."""
        return self.draw("rng.zipf", laws.zipf, size, ("a", a, ABOVE_1))

    def poisson(self, lam: Value = 1.0, size: Size = None) -> Value:
        return self.draw("rng.poisson", laws.poisson, size, ("lam (the mean)", lam, NONNEGATIVE))

    def binomial(self, n: Value, p: Value, size: Size = None) -> Value:
        return self.draw(
            "rng.binomial",
            laws.binomial,
            size,
            ("n (the size)", n, COUNT),
            ("p (the probability)", p, PROBABILITY),
        )

    def negative_binomial(self, n: Value, p: Value, size: Size = None) -> Value:
        def law(draw: Draw, n: Value, p: Value) -> Value:
            return draw("poisson", draw("gamma", n) * ((1 - p) / p))

        arguments = ("n (the size)", n, POSITIVE), ("p (the probability)", p, PROBABILITY_ABOVE_0)
        return self.draw("rng.negative_binomial", law, size, *arguments)

    def geometric(self, p: Value, size: Size = None) -> Value:
        return self.draw("rng.geometric", laws.geometric, size, ("p", p, PROBABILITY_ABOVE_0))

    def logseries(self, p: Value, size: Size = None) -> Value:
        return self.draw("rng.logseries", laws.logarithmic_series, size, ("p", p, PROBABILITY_BELOW_1))

    def hypergeometric(self, ngood: Value, nbad: Value, nsample: Value, size: Size = None) -> Value:
        arguments = ("ngood", ngood, COUNT), ("nbad", nbad, COUNT), ("nsample", nsample, COUNT)
        return self.draw("rng.hypergeometric", laws.hypergeometric, size, *arguments)

    def integers(
        self, low: Value, high: Value = None, size: Size = None, dtype: Any = None, endpoint: bool = False
    ) -> Value:
        def law(draw: Draw, low: Value, high: Value) -> Value:
            return laws.integers(draw, low, high + 1 if endpoint else high)

        low, high = (0, low) if high is None else (low, high)
        return self._as_index(
            self.draw("rng.integers", law, size, ("low", low, INTEGER), ("high", high, INTEGER))
        )

    def multinomial(self, n: Value, pvals: Value, size: Size = None) -> Value:
        name = "rng.multinomial"
        parts = by_component("pvals", components(vector_argument(name, "pvals", pvals)), PROBABILITY)
        return self.draw(name, laws.multinomial_with_remainder, size, ("n (the size)", n, COUNT), *parts)

    def multivariate_hypergeometric(
        self, colors: Value, nsample: Value, size: Size = None, method: str = "marginals"
    ) -> Value:
        name = "rng.multivariate_hypergeometric"
        parts = by_component("colors", components(vector_argument(name, "colors", colors)), COUNT)
        return self.draw(name, laws.multivariate_hypergeometric, size, ("nsample", nsample, COUNT), *parts)

    def dirichlet(self, alpha: Value, size: Size = None) -> Value:
        parts = by_component(
            "alpha", components(vector_argument("rng.dirichlet", "alpha", alpha)), NONNEGATIVE
        )
        return self.draw("rng.dirichlet", laws.dirichlet, size, *parts)

    def multivariate_normal(
        self,
        mean: Value,
        cov: Value,
        size: Size = None,
        check_valid: str = "raise",
        tol: float = 1e-8,
        *,
        method: str = "cholesky",
    ) -> Value:
        """Every `method` gives the same distribution, and `cov` may be singular. It is always checked."""
        return self.draw_multivariate_normal("rng.multivariate_normal", mean, cov, size)

    def choice(
        self,
        a: Value,
        size: Size = None,
        replace: bool = True,
        p: Value = None,
        axis: int = 0,
        shuffle: bool = True,
    ) -> Value:
        """Items of the vector `a`, or whole numbers below the number `a`."""
        _require_last_axis("rng.choice", axis)
        replace = flag("replace", replace)
        items, is_count = self._items("a of rng.choice", a)
        if is_count and replace and p is None:
            return self.integers(items, size=size)
        count = _one_count(items) if is_count else items.shape[-1]
        require_room(count, f"rng.choice among {count:,} items", traced=True)
        weights = vector_argument("rng.choice", "p", np.ones(count) / count if p is None else p)
        if weights.shape[-1] != count:
            raise refusal(
                f"rng.choice has {count} items, but p has shape {weights.shape}.", "Give one for each."
            )
        parts = by_component("p", components(weights), PROBABILITY)
        if replace:
            places = self.draw("rng.choice", laws.indices, size, *parts)[..., 0]
        else:
            shape = self._element_shape(as_shape(size) or ())
            require_room(
                count * math.prod(shape), f"rng.choice of {shape} among {count:,} items", traced=True
            )
            places = self.draw(
                "rng.choice", lambda *a: laws.indices(*a, count=math.prod(shape)), None, *parts
            )
            places = places.reshape(places.shape[:-1] + shape)
        return self._as_index(places) if is_count else self._items_at(items, places)

    def shuffle(self, x: Value, axis: int = 0) -> None:
        """Put a vector or a list in a random order, in place."""
        shuffled = self.permuted(x, axis=axis)
        if isinstance(x, list):
            x[:] = components(shuffled)
        elif (
            isinstance(x, type(shuffled))
            and x.shape == shuffled.shape
            and (isinstance(x, Traced) or x.flags.writeable)
        ):
            x[...] = shuffled
        else:
            raise refusal(
                "rng.shuffle cannot give each particle its own order in an array that they share.",
                "Write x = rng.permutation(x).",
            )

    def permuted(self, x: Value, *, axis: int | None = None) -> Value:
        if self._items("x of rng.permuted", x)[1]:
            raise refusal("rng is asked to shuffle a single number.", "Give a vector or a list.")
        return self.permutation(x, axis)

    def permutation(self, x: Value, axis: int | None = 0) -> Value:
        _require_last_axis("rng.permutation", axis)
        items, is_count = self._items("x of rng.permutation", x)
        count = _one_count(items) if is_count else items.shape[-1]
        require_room(count * count, f"rng.permutation of {count:,} items", traced=True)
        equal = [1 / count] * count
        places = self.draw("rng.permutation", lambda draw: laws.indices(draw, *equal, count=count), None)
        return self._as_index(places) if is_count else self._items_at(items, places)

    def _items(self, label: str, given: object) -> tuple[Value, bool]:
        """What is chosen from, and whether it is a number of items rather than the items."""
        items = self._value(label, given)
        if not items.size:
            raise refusal(f"{label} is empty.", "Give at least one item.")
        return items, not isinstance(given, list | tuple | range) and self._is_scalar(items)

    def __dir__(self) -> list[str]:
        return [method for method in vars(Rng) if not method.startswith("_")]

    def __getattr__(self, name: str) -> Any:
        if name in _NOT_FOR_MODELS:
            raise AttributeError(
                f"rng has no '{name}': each particle's stream comes from the seed= of the run. Draw numbers "
                "from rng itself, as in rng.integers(256)."
            )
        known = dir(self)
        raise AttributeError(
            f"rng has no draw called '{name}'.{suggest(name, known)} It has: {', '.join(known)}."
        )

    def _routes(self, rates: Value) -> list[Value]:
        if isinstance(rates, list | tuple):
            return list(rates)
        rates = as_value("rates of rng.eulermultinom", rates)
        return list(rates) if rates.ndim else [rates]

    def _is_scalar(self, value: Value) -> bool:
        """Whether each particle has one number."""
        return not value.ndim

    def _element_shape(self, size: Shape) -> Shape:
        return size

    def _as_index(self, places: Value) -> Value:
        return places

    @abstractmethod
    def _items_at(self, items: Value, places: Value) -> Value: ...
