"""Tracking a chaotic system: ensemble filters on the equations of Lorenz (1963, J. Atmos. Sci. 20: 130).

Only x is measured, with noise, ten times in each unit of time. The filters recover y and z too.
The figure goes to output/.
"""

from pathlib import Path

import numpy as np

import pomprs as pp
from pomprs import dist


def rinit(rng):
    return dict(x=rng.normal(1.5, 2), y=rng.normal(-1.5, 2), z=rng.normal(25, 2))


def step(x, y, z, sigma, rho, beta, noise, dt, rng):
    sd = noise * np.sqrt(dt)
    return dict(
        x=x + sigma * (y - x) * dt + rng.normal(0, sd),
        y=y + (x * (rho - z) - y) * dt + rng.normal(0, sd),
        z=z + (x * y - beta * z) * dt + rng.normal(0, sd),
    )


def measure(x, error):
    return dict(x_measured=dist.Normal(x, error))


lorenz = pp.Pomp(
    times=np.arange(1, 151) / 10,
    t0=0,
    rinit=rinit,
    rprocess=pp.euler(step, dt=0.002),
    measure=measure,
    params=dict(sigma=10, rho=28, beta=8 / 3, noise=0.5, error=2),
)
truth = pp.simulate(lorenz, seed=1)
twin = lorenz.replace(data=truth.select("time", "x_measured"), times="time")


def report(name, estimate):
    errors = (f"{state} {((estimate[state] - truth[state]) ** 2).mean() ** 0.5:5.2f}" for state in "xyz")
    print(f"{name:<14}", "  ".join(errors))


print("Root mean square error")
unobserved = pp.simulate(lorenz, nsim=100, seed=2).group_by("time", maintain_order=True).mean()
report("without data", unobserved)
for method in [pp.eakf, pp.enkf]:
    result = method(twin, particles=100, inflation=1.05, seed=2)
    report(method.__name__, result.filter_mean)

figure = result.plot(variables=["x", "y", "z"])
for ax, state in zip(figure.axes, "xyz", strict=True):
    ax.plot(truth["time"], truth[state], "k.", markersize=3, label="truth")
figure.axes[0].legend(ncols=3, frameon=False, fontsize="small", loc="lower right", bbox_to_anchor=(1, 1))
Path("output").mkdir(exist_ok=True)
figure.savefig("output/lorenz63.png", dpi=120)
print("Wrote output/lorenz63.png")
