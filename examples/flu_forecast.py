"""A Bayesian fit to the first week of the boarding-school influenza outbreak, and a forecast of the second.

The first week says little about how long boys stay in bed, and the forecast overshoots the last days.
The figures go to output/.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import polars as pl

import pomprs as pp
from pomprs import dist, examples

flu = examples.flu()
prior = dict(
    beta=dist.Uniform(1, 6), gamma=dist.Uniform(0.3, 3), delta=dist.Uniform(0.1, 1), rho=dist.Beta(18, 2)
)
first_week = flu.window(end=7).replace(prior=prior)

fit = pp.pmcmc(first_week, particles=500, iterations=2000, seed=1)
print(fit.summary())

levels = [0.05, 0.5, 0.95]
past = pp.smooth(fit, draws=200, quantiles=levels, seed=1)
future = pp.forecast(fit, times=range(8, 15), nsim=2000, quantiles=levels, seed=1)


def band(frame, name):
    return [frame.filter(pl.col("quantile") == level)[name] for level in levels]


low, median, high = band(future, "in_bed")
print(flu.data[7:].with_columns(low=low, median=median, high=high))

figure, (seen, hidden) = plt.subplots(2, sharex=True, figsize=(6, 5), layout="constrained")
for ax, frame, name, days, label, color in [
    (seen, future, "in_bed", flu.times[7:], "forecast", "C1"),
    (hidden, past, "I", flu.times[:7], "smoothed", "C0"),
    (hidden, future, "I", flu.times[7:], "forecast", "C1"),
]:
    low, median, high = band(frame, name)
    ax.fill_between(days, low, high, color=color, alpha=0.25, linewidth=0)
    ax.plot(days, median, color=color, label=f"{label}: median and 90% band")
seen.plot(flu.times[:7], flu.data["in_bed"][:7], "ko", label="data fitted")
seen.plot(flu.times[7:], flu.data["in_bed"][7:], "ko", fillstyle="none", label="data held back")
seen.set(ylabel="boys in bed")
hidden.set(xlabel="day", ylabel="infectious boys")
for ax in (seen, hidden):
    ax.legend(frameon=False, fontsize="small")

Path("output").mkdir(exist_ok=True)
for name, drawn in [("flu_forecast", figure), ("flu_chains", fit.plot())]:
    drawn.savefig(f"output/{name}.png", dpi=120)
    print(f"Wrote output/{name}.png")
