"""What `fit` returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from pomprs.algorithms.fitting.bands import predictive_bands
from pomprs.algorithms.fitting.coordinates import jacobian, natural
from pomprs.algorithms.fitting.profile import FitProfile, checked_level, profile_of
from pomprs.algorithms.fitting.surface import Array
from pomprs.algorithms.objective import Objective
from pomprs.algorithms.pfilter import QUANTILES, read_quantiles
from pomprs.algorithms.result import Result
from pomprs.algorithms.seeds import Seed, resolve_seed
from pomprs.arguments import checked_options, flag, number_array, one_of, whole_number
from pomprs.errors import ModelError, unknown_name
from pomprs.memory import require_memory
from pomprs.model.pomp import Pomp

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FitResult(Result):
    """The best point that `fit` found.

    Attributes
    ----------
    objective : Objective
    model : Pomp
        The model with the estimates filled in.
    value : float
        The objective at the estimates.
    converged : bool
        Whether the search ended at a minimum inside the parameters' ranges.
    message : str
        Why it stopped and, if it did not converge, which parameters are at fault.
    table : DataFrame
        Where each start ended, the best first.
    evaluations : int
        The number of points evaluated, over all starts.
    x, x_cov : ndarray
        The estimates, and their covariance, on the estimation scale.
    """

    objective: Objective
    model: Pomp
    value: float
    converged: bool
    message: str
    table: pl.DataFrame
    evaluations: int
    x: Array
    x_cov: Array | None

    @property
    def params(self) -> Mapping[str, Any]:
        """All the parameters, estimated or not."""
        return self.model.params

    @property
    def est(self) -> tuple[str, ...]:
        """The estimated parameters, element by element, in the order of `cov` and `corr`."""
        return tuple(self.objective.scale.names)

    @property
    def deterministic(self) -> bool:
        """Whether the skeleton's trajectory was taken for the process."""
        return self.objective.deterministic

    @property
    def loglik(self) -> float:
        """The greatest log likelihood."""
        if not self.objective.likelihood:
            raise ModelError(
                "This objective is not a likelihood, so its fit has no log likelihood, AIC, BIC, standard "
                "errors or profiles. Its least value is .value."
            )
        return self.objective.loglik(self.value)

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.loglik + 2 * self.objective.free_parameters

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with n the number of data values that are not missing."""
        return -2 * self.loglik + math.log(self.objective.observations) * self.objective.free_parameters

    def _curvature(self) -> tuple[Array, Array, Array]:
        """The Jacobian, `x_cov` with held coordinates at 0, and 1 or NaN for each parameter's trust."""
        _ = self.loglik
        if self.x_cov is None:
            raise ModelError(
                "This objective is built from simulations, so its curvature gives no standard errors or "
                "intervals that can be trusted. Fit it again to simulated data, and use the spread of "
                "those fits."
            )
        slopes, known = jacobian(self.objective, self.x), ~np.isnan(np.diag(self.x_cov))
        own = dict(zip(self.objective.scale.coordinates, known, strict=True))
        trusted = [own.get(name, True) and slopes[row, known].any() for row, name in enumerate(self.est)]
        return slopes, np.nan_to_num(self.x_cov), np.where(trusted, 1.0, np.nan)

    @property
    def cov(self) -> Array:
        """The covariance of the estimates on the natural scale, from the inverse Hessian."""
        slopes, x_cov, trusted = self._curvature()
        cov = slopes @ x_cov @ slopes.T
        return np.asarray((cov + cov.T) / 2 * np.outer(trusted, trusted))

    @property
    def se(self) -> dict[str, float]:
        """Standard errors on the natural scale. NaN where `message` says that there is none."""
        return dict(zip(self.est, np.sqrt(np.diag(self.cov)).tolist(), strict=True))

    @property
    def corr(self) -> Array:
        """The correlations of the estimates."""
        cov = self.cov
        with np.errstate(invalid="ignore"):
            return np.asarray(cov / np.sqrt(np.outer(np.diag(cov), np.diag(cov))))

    @checked_options
    def confint(self, level: float = 0.95, *, scale: str = "estimation") -> dict[str, tuple[float, float]]:
        """Wald intervals, as natural values.

        Parameters
        ----------
        level : float
        scale : {"estimation", "natural"}
            Where the interval is symmetric. On the estimation scale it stays within the parameter's range.
        """
        sides = NormalDist().inv_cdf((1 + checked_level(level)) / 2) * np.array([-1.0, 1.0])
        on_natural = one_of("scale", scale, ["estimation", "natural"]) == "natural"
        slopes, x_cov, _ = self._curvature()
        estimates, intervals = natural(self.objective, self.x[None])[0], {}
        for row, (name, error) in enumerate(self.se.items()):
            if on_natural or not error > 0:
                ends = estimates[row] + sides * error
            else:
                ends = natural(self.objective, self.x + np.outer(sides, x_cov @ slopes[row] / error))[:, row]
            intervals[name] = (float(ends[0]), float(ends[1]))
        return intervals

    @checked_options
    def summary(self, level: float = 0.95, *, scale: str = "estimation") -> pl.DataFrame:
        """A row for each estimated parameter: `estimate` and, where they exist, `se`, `lower` and `upper`.

        The options are those of `confint`.
        """
        table = pl.DataFrame({"parameter": self.est, "estimate": natural(self.objective, self.x[None])[0]})
        if self.x_cov is None or not self.objective.likelihood:
            return table
        lower, upper = np.array(list(self.confint(level, scale=scale).values())).T
        return table.with_columns(se=np.array(list(self.se.values())), lower=lower, upper=upper).fill_nan(
            None
        )

    @checked_options
    def profile(self, name: str, values: ArrayLike | None = None, *, level: float = 0.95) -> FitProfile:
        """The profile likelihood of one parameter, and the exact ends of its interval.

        Parameters
        ----------
        name : str
            An estimated parameter. The others are estimated again at each of its values.
        values : array_like, optional
            Where to tabulate the profile. They do not affect the interval.
        level : float
        """
        self._curvature()
        if not isinstance(name, str) or name not in self.est:
            raise unknown_name("an estimated parameter", name, self.est, "profile")
        points = None
        if values is not None:
            points = number_array("values", values).ravel()
            if len(points) == 0 or not np.isfinite(points).all():
                raise ModelError(f"values must be one or more finite numbers, but is {values!r:.80}.")
        return profile_of(self, name, points, checked_level(level))

    @checked_options
    def sample_params(self, n: int, *, seed: Seed = None) -> pl.DataFrame | None:
        """Draws from the normal approximation on the estimation scale; None if there is no covariance."""
        n = whole_number("n", n)
        if self.x_cov is None or not self.objective.likelihood or np.isnan(self.x_cov).all():
            return None
        x_cov = np.nan_to_num(self.x_cov)
        require_memory(
            8.0 * n * (3 * len(x_cov) + len(self.model.param_names)), f"{n:,} draws", "Ask for fewer."
        )
        errors = np.sqrt(np.diag(x_cov))
        divisors = np.where(errors > 0, errors, 1.0)
        noise = np.random.default_rng(resolve_seed(seed)).multivariate_normal(
            np.zeros(len(errors)), x_cov / np.outer(divisors, divisors), n, method="eigh"
        )
        draws = natural(self.objective, self.x + noise * errors)
        return pl.DataFrame(dict(zip(self.est, draws.T, strict=True)))

    @checked_options
    def predict(
        self,
        times: Any = None,
        *,
        quantiles: ArrayLike = QUANTILES,
        nsim: int = 1000,
        uncertainty: bool = False,
        seed: Seed = None,
        threads: int | None = None,
    ) -> pl.DataFrame:
        """Predictive bands: `y_mean`, `y_sd`, `y_q0.025`, ... for each observable and state, by time.

        They come from simulations that start at `t0` and ignore the data. The trajectory is the process if
        the model has no other. A least-squares fit has Gaussian errors about it, on its own scale.

        Parameters
        ----------
        times : array_like, optional
            In place of the model's own.
        quantiles : list of float
        nsim : int
        uncertainty : bool
            Whether each simulation has parameters of its own, from `sample_params`.
        seed, threads : optional
            As for `simulate`.
        """
        levels, nsim = read_quantiles(quantiles), whole_number("nsim", nsim)
        return predictive_bands(
            self, times, nsim, levels, flag("uncertainty", uncertainty), resolve_seed(seed), threads
        )

    def to_polars(self) -> pl.DataFrame:
        """The `summary`."""
        return self.summary()

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """Draw the data over the fit's predictive bands."""
        from pomprs.plots.fitting import plot_fit

        return plot_fit(self, ax)

    def _headline(self) -> Mapping[str, object]:
        score = {"loglik": self.loglik} if self.objective.likelihood else {"value": self.value}
        return {**score, "estimated": len(self.est), "converged": self.converged}
