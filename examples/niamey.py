"""Measles in Niamey: R0 from features of the epidemic, then least squares, then likelihood.

It follows Aaron King's lesson on parameter estimation, exercises included. Time is in biweeks.
Run it as `python examples/niamey.py`. It prints its results and writes niamey.png.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
from scipy.special import gammaln

import pomprs as pp
from pomprs import dist

# Some of these fits are meant to go wrong. Each says how, in one line.
warnings.showwarning = lambda message, *_: print("  warning:", message)
figure, axes = plt.subplots(3, 3, figsize=(14, 10), layout="constrained")
panels = iter(axes.flat)
counts = {name: pp.datasets.niamey().filter(community=name) for name in "ABC"}


def rinit(S_0, I_0):
    return dict(S=S_0, I=I_0, H=0)


def sir(S, I, b, gamma):
    return dict(S=-b * S * I, I=b * S * I - gamma * I, H=b * S * I)  # H counts each biweek's infections


def model(params, community="A", logit=(), **parts):
    parts = dict(rinit=rinit, skeleton=pp.vectorfield(sir), accumvars=["H"]) | parts
    params = dict(gamma=1) | params
    scale = pp.parameter_trans(log=[name for name in params if name not in logit], logit=logit)
    return pp.Pomp(counts[community], times="biweek", t0=0, params=params, partrans=scale, **parts)


def fit(title, model, est, method=None, **options):
    print(title)
    found = pp.fit(pp.traj_objfun(model, est=est, **options), method=method)
    estimates = ", ".join(f"{name} = {found.params[name]:.5g}" for name in est)
    print(f"  {estimates}; objective {found.value:.8g}, AIC {found.aic:.1f}")
    return found


def contours(objective, ax, **values):
    (x, xs), (y, ys) = values.items()
    surface = objective.evaluate(pl.DataFrame({y: ys}).join(pl.DataFrame({x: xs}), how="cross"))
    heights = np.log10(surface["objective"].to_numpy()).reshape(len(ys), len(xs))
    figure.colorbar(ax.contourf(xs, ys, heights, levels=20), label="log10 objective")
    ax.set(xlabel=x, ylabel=y)
    ax.locator_params(nbins=4)


# 1. Features: the early growth rate gives R0, and R0 gives the share of susceptibles ever infected.
for name, data in counts.items():
    growth = pp.early_growth(data["biweek"], data["measles"], gamma=1, until=8)
    susceptible = data["measles"].sum() / pp.final_size(growth.R0)
    print(f"{name}: R0 = {growth.R0:.3f} (se {growth.R0_se:.3f}), with {susceptible:.0f} susceptible")
windows = [pp.early_growth(*counts["A"]["biweek", "measles"], gamma=1, until=end) for end in range(3, 15)]
(ax := next(panels)).errorbar(range(3, 15), [w.R0 for w in windows], [w.R0_se for w in windows], fmt="o")
ax.set(xlabel="last biweek used", ylabel="R0, with its standard error")

# 2. Least squares. The lesson's beta is b times a population of 50,000.
start = dict(b=8 / 50_000, S_0=10_000, I_0=10)
prevalence = dict(emeasure=lambda I: dict(measles=I))
for name in "ABC":
    b = fit(
        f"Least squares, community {name}", model(start, name, **prevalence), ["b"], loss="squares"
    ).params["b"]
    print(f"  beta = {b * 50_000:.3f}, and R0 among the susceptible = {b * 10_000:.3f}")

curve = model(start, **prevalence)
squares = pp.traj_objfun(curve, est=["b"], loss="squares")
line = squares.evaluate({"b": np.linspace(0, 40, 81) / 50_000})
(ax := next(panels)).semilogy(line["b"] * 50_000, line["objective"])
ax.set(xlabel="beta", ylabel="sum of squares")
print("A second minimum, where the epidemic peaks between two counts, calls for several starts:")
print(pp.fit(squares, starts={"b": [34 / 50_000, 8 / 50_000]}).table.select("b", "objective", "converged"))
contours(squares, next(panels), b=np.linspace(0, 4e-4, 50), S_0=np.linspace(4000, 20_000, 50))

fit("The floor of that valley", curve, ["b", "S_0"], loss="squares")
for method in ("newton", "Nelder-Mead", "BFGS"):
    fit(f"Three parameters, by {method}", curve, list(start), method, loss="squares")
for transform in ("sqrt", "log"):
    fit(f"On the {transform} scale", curve, list(start), loss="squares", transform=transform)
fit("Four parameters", curve, [*start, "gamma"], loss="squares")


def seir(S, E, I, b, sigma, gamma):
    return dict(S=-b * S * I, E=b * S * I - sigma * E, I=sigma * E - gamma * I)


latent = model(
    start | dict(b=5e-4, sigma=14 / 8, gamma=14 / 5),
    rinit=lambda S_0, I_0: dict(S=S_0, E=0, I=I_0),
    skeleton=pp.vectorfield(seir),
    accumvars=[],
    **prevalence,
)
fit("SEIR, with latent and infectious periods of 8 and 5 days", latent, ["b"], loss="squares")

# 3. Likelihood. The objective is now minus the log likelihood.
normal = model(start | dict(sd=200), measure=lambda I, sd: dict(measles=dist.Normal(I, sd)))
fit("Normal errors give the b of least squares", normal, ["b", "sd"])

start = dict(b=1e-4, p=0.2, S_0=20_000, I_0=1)
poisson = model(start, measure=lambda I, p: dict(measles=dist.Poisson(p * I)))
low, high = fit("Poisson errors", poisson, ["b"]).profile("b").ci
print(f"  95% interval for b: {low:.6g} to {high:.6g}")
both = fit("Poisson errors, with the share reported", poisson, ["b", "p"])
contours(both.objective, next(panels), b=np.linspace(9.75e-5, 9.93e-5, 50), p=np.linspace(0.36, 0.41, 50))
for name in ("b", "p"):
    profile = both.profile(name)
    profile.plot(ax=next(panels))
    print(f"  95% interval for {name}: {profile.ci[0]:.6g} to {profile.ci[1]:.6g}")
both.plot(ax=(ax := next(panels)))
ax.set_title("Poisson errors")
fit("Only three of b, p, S_0 and I_0 can be told apart", both.model, ["b", "p", "S_0"])
fit("All four", both.model, list(start))


def binomial(measles, I, p):
    """With a real size, since rounding I would put steps in the likelihood."""
    ways = gammaln(I + 1) - gammaln(measles + 1) - gammaln(I - measles + 1)
    return np.where(measles > I, -np.inf, ways + measles * np.log(p) + (I - measles) * np.log1p(-p))


def proportional(I, p, sd):
    return dict(measles=dist.Normal(p * I, sd * np.sqrt(I)))


def negbin(I, p, theta):
    return dict(measles=dist.NegBinomial(p * I, 1 / theta))


def negbin_incidence(H, p, theta):
    return negbin(H, p, theta)


fit("Binomial errors", model(start | dict(b=8e-5, I_0=20), logit=["p"], dmeasure=binomial), ["b", "p"])
fit("Variance proportional to the mean", model(start | dict(sd=5), measure=proportional), ["b", "p", "sd"])
overdispersed = model(start | dict(theta=1), logit=["p"], measure=negbin)
fit("Negative binomial errors", overdispersed, ["b", "p", "theta"]).plot(ax=(ax := next(panels)))
ax.set_title("negative binomial errors")
fit("The same, with I_0 free", overdispersed, ["b", "p", "theta", "I_0"])

# 4. The counts are new cases, so they are better compared with incidence.
incidence = poisson.replace(measure=lambda H, p: dict(measles=dist.Poisson(p * H)))
fit("Incidence, Poisson errors", incidence, ["b", "p"])
fit("The same, with I_0 free", incidence, ["b", "p", "I_0"])
best = fit(
    "Incidence, negative binomial",
    overdispersed.replace(measure=negbin_incidence),
    ["b", "p", "theta", "I_0"],
)
print(best.summary())
best.plot(ax=(ax := next(panels)))
ax.set_title("incidence, negative binomial errors, I_0 free")

figure.savefig("niamey.png", dpi=100)
