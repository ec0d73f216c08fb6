"""Synthetic likelihood recovers the parameters of the chaotic Ricker map, beside iterated filtering.

After Wood (2010), Nature 466: 1102-1104, with his thirteen probes. The figure goes to output/.
"""

from pathlib import Path

import numpy as np
import polars as pl

import pomprs as pp
from pomprs import probes

ricker = pp.examples.ricker()  # 51 counts, simulated at the model's own parameters
est = ["r", "sigma", "phi"]
guess = ricker.with_params(r=15, sigma=0.8, phi=5)

features = {
    "mean": probes.mean("y"),
    "zeros": (pl.col("y") == 0).sum(),
    "memory": probes.acf("y", lags=range(6)),
    "changes": probes.marginal("y", ref=ricker.data["y"]),
    "map": probes.nlar("y", lags=1, powers=[1, 2], transform=lambda y: y**0.3),
}
objective = pp.probe_objfun(guess, probes=features, est=est, nsim=500, seed=1)
synthetic = pp.fit(objective, seed=1)
filtered = pp.mif2(guess, particles=2000, iterations=100, rw_sd=dict.fromkeys(est, 0.05), cooling=0.3, seed=1)

rows = []
for name, model in [
    ("truth", ricker),
    ("guess", guess),
    ("synthetic", synthetic.model),
    ("mif2", filtered.model),
]:
    values = model.params
    rows.append(
        dict(
            method=name,
            log_r=np.log(values["r"]),
            sigma=values["sigma"],
            phi=values["phi"],
            synthetic_loglik=pp.probe(model, probes=features, nsim=2000, seed=2).loglik,
            loglik=pp.pfilter(model, particles=50_000, seed=2).loglik,
        )
    )
print(pl.DataFrame(rows).with_columns(pl.exclude("method").round(2)))

check = pp.probe(synthetic.model, probes=features, seed=3)
print(f"The least of the {len(check.pvalues)} p-values at the fit is {min(check.pvalues.values()):.2f}.")
Path("output").mkdir(exist_ok=True)
check.plot().savefig("output/ricker_probes.png", dpi=120)
print("Wrote output/ricker_probes.png")
