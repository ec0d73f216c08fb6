"""95% intervals hold the truth 95% of the time, on data simulated with NumPy.

The series are long enough for the large-sample theory on which the intervals rest.
"""

from functools import partial

import numpy as np

import pomprs as pp
from pomprs import dist
from validation.findings import Finding, scaled, share_is
from validation.likelihood import series

LEVEL = 0.95


def holds(interval: tuple[float, float], truth: float) -> bool:
    """An open side counts as a miss, so that an interval cannot pass by saying nothing."""
    return bool(np.isfinite(interval).all() and interval[0] <= truth <= interval[1])


def tally(rows: list[dict[str, bool]]) -> list[Finding]:
    return [share_is(name, [row[name] for row in rows], LEVEL) for name in rows[0]]


def cover_by_profile(seed: int) -> dict[str, bool]:
    """The level of a hidden autoregression, with the measurement's noise estimated too."""
    rng, truth, x, y = np.random.default_rng(seed), dict(mu=1.0, tau=1.0), 0.0, []
    for _ in range(40):
        x = rng.normal(0.6 * x, 0.5)
        y.append(rng.normal(truth["mu"] + x, truth["tau"]))
    # The start and the values come from the data, as a user's must.
    model = series(
        y,
        rinit=lambda: dict(x=0.0),
        rprocess=pp.discrete_time(lambda x, rng: dict(x=rng.normal(0.6 * x, 0.5))),
        measure=lambda x, mu, tau: dict(y=dist.Normal(mu + x, tau)),
        params=dict(mu=np.mean(y), tau=np.std(y)),
        partrans=pp.parameter_trans(log=["tau"]),
    )
    values = np.mean(y) + np.linspace(-0.8, 0.8, 10)
    effort = dict(particles=128, iterations=12, reps=3, score_particles=256)
    found = pp.profile(model, "mu", values, est=["tau"], **effort, seed=seed, threads=1)
    return {"`.ci` of mu": holds(found.ci, truth["mu"])}


def cover_by_fit(loss: str, seed: int) -> dict[str, bool]:
    """Logistic growth, whose solution is known, with Poisson or Gaussian errors."""
    rng, truth, start = np.random.default_rng(seed), dict(r=0.08, K=200.0), 10.0
    mean = truth["K"] / (1 + (truth["K"] / start - 1) * np.exp(-truth["r"] * np.arange(1, 121)))
    model = series(
        rng.poisson(mean) if loss == "likelihood" else rng.normal(mean, 15),
        rinit=lambda: dict(x=start),
        skeleton=pp.vectorfield(lambda x, r, K: dict(x=r * x * (1 - x / K))),
        measure=lambda x: dict(y=dist.Poisson(x) if loss == "likelihood" else dist.Normal(x, 1)),
        params=dict(r=0.1, K=150),
        partrans=pp.parameter_trans(log=["r", "K"]),
    )
    fit = pp.fit(pp.traj_objfun(model, est=["r", "K"], loss=loss, threads=1), threads=1)
    return {
        "`.confint()` of r": holds(fit.confint()["r"], truth["r"]),
        "1.96 `.se` of K": abs(fit.params["K"] - truth["K"]) <= 1.959964 * fit.se["K"],
        "`.profile().ci` of r": holds(fit.profile("r").ci, truth["r"]),
    }


def profile_coverage(effort: float) -> list[Finding]:
    return tally([cover_by_profile(seed) for seed in range(scaled(250, effort))])


def fit_coverage(loss: str, effort: float) -> list[Finding]:
    return tally([cover_by_fit(loss, seed) for seed in range(scaled(250, effort))])


CASES = {
    "`profile`": profile_coverage,
    "`fit`, Poisson": partial(fit_coverage, "likelihood"),
    "`fit`, least squares": partial(fit_coverage, "squares"),
}
