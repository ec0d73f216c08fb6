"""The filters in pypomp, all in its fast vectorised form. The variant is float32 or float64.

dacca and measles are the models that it ships. sir and measles draw from `pypomp.random`, whose
binomial, Poisson and gamma samplers are approximate.
"""

import itertools

import jax
import numpy as np
import pandas as pd
from timing import bench, command_line, read_columns, read_params

workload, folder, precision = command_line()
jax.config.update("jax_enable_x64", precision == "float64")

import jax.numpy as jnp  # noqa: E402
import pypomp as pp  # noqa: E402
from jax.scipy import stats  # noqa: E402


def inputs(name, covars=True):
    def read(part):
        return pd.DataFrame(read_columns(folder, f"{name}_{part}")).set_index("time")

    theta = read_params(folder, name)
    t0 = theta.pop("t0")
    return dict(
        ys=read("obs"), t0=t0, theta=pp.PompParameters(theta), covars=read("covars") if covars else None
    )


def gompertz():
    # The state is log X, which saves a power and a logarithm at every step.
    def rinit(theta_, key, covars, t0):
        return {"logX": jnp.log(theta_["X_0"])}

    @pp.vectorized
    def rproc(X_, theta_, key, covars, t, dt):
        keep = jnp.exp(-theta_["r"] * dt)
        shock = theta_["sigma"] * jax.random.normal(key, X_["logX"].shape)
        return {"logX": (1 - keep) * jnp.log(theta_["K"]) + keep * X_["logX"] + shock}

    def dmeas(Y_, X_, theta_, covars, t):
        log_y = jnp.log(Y_["Y"])
        return stats.norm.logpdf(log_y, X_["logX"], theta_["tau"]) - log_y

    return pp.Pomp(
        **inputs("gompertz", covars=False),
        statenames=["logX"],
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        nstep=1,
    )


def sir():
    # pypomp's own sir also accumulates a path density, which a filter does not need.
    binomial, poisson, gamma = pp.random.fast_binomial, pp.random.fast_poisson, pp.random.fast_gamma

    def rinit(theta_, key, covars, t0):
        scale = theta_["pop"] / sum(theta_[c + "_0"] for c in "SIR")
        return {c: jnp.round(scale * theta_[c + "_0"]) for c in "SIR"} | {"cases": 0.0, "W": 0.0}

    @pp.vectorized
    def rproc(X_, theta_, key, covars, t, dt):
        S, I, R = X_["S"], X_["I"], X_["R"]
        mu, pop, sd = theta_["mu"], theta_["pop"], theta_["beta_sd"]
        keys = jax.random.split(key, 7)
        each = jnp.ones_like(S)

        def leave(k, n, onward):
            """How many of n move onward, and how many leave in all."""
            gone = binomial(keys[k], n, -jnp.expm1(-(onward + mu) * dt) * each)
            return gone - binomial(keys[k + 1], gone, mu / (onward + mu) * each), gone

        contact = sum(theta_[f"beta{j}"] * covars[f"seas_{j}"] for j in (1, 2, 3))
        noise = sd**2 * gamma(keys[0], dt / sd**2 * each)
        born = poisson(keys[1], mu * pop * dt * each)
        infected, gone_s = leave(2, S, (theta_["iota"] + contact * I * noise / dt) / pop)
        recovered, gone_i = leave(4, I, theta_["gamma"])
        gone_r = binomial(keys[6], R, -jnp.expm1(-mu * dt) * each)
        return {
            "S": S + born - gone_s,
            "I": I + infected - gone_i,
            "R": R + recovered - gone_r,
            "cases": X_["cases"] + recovered,
            "W": X_["W"] + (noise - dt) / sd,
        }

    def dmeas(Y_, X_, theta_, covars, t):
        size = 1 / theta_["k"]
        mean = jnp.maximum(theta_["rho"] * X_["cases"], 1e-3)
        return stats.nbinom.logpmf(Y_["reports"], size, size / (size + mean))

    return pp.Pomp(
        **inputs("sir"),
        statenames=["S", "I", "R", "cases", "W"],
        accumvars=["cases"],
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        nstep=20,
    )


def measles():
    from pypomp.models.measles import model_001 as he10

    return pp.Pomp(
        **inputs("measles"),
        statenames=he10.statenames,
        accumvars=he10.accumvars,
        rinit=he10.rinit,
        rproc=he10.rproc,
        dmeas=he10.dmeas,
        nstep=7,
    )


def dacca():
    return pp.models.dacca(dt=None, nstep=20)


def build():
    model = dict(gompertz=gompertz, sir=sir, dacca=dacca, measles=measles)[workload.removesuffix("-mif")]()
    theta, seeds = model.theta, itertools.count()
    # pypomp's beta_trend is 100 times the others'.
    walking = ["gamma", "epsilon", "m", "sigma", "tau", "beta_trend"]
    walking += [f"{stem}{j}" for stem in ("bs", "omegas") for j in range(1, 7)]
    sizes = {name: 0.02 * (name in walking) for name in model.canonical_param_names}

    def run():
        options = dict(
            J=100_000 if workload == "gompertz" else 1000, key=jax.random.key(next(seeds)), theta=theta
        )
        if workload == "dacca-mif":
            model.mif(M=1, rw_sd=pp.RWSigma(sizes).geometric_cooling(0.5), **options)
        else:
            model.pfilter(**options)
        return np.asarray(model.theta.logLik).item()

    return run


bench(f"{pp.__version__} (JAX {jax.__version__})", build)
