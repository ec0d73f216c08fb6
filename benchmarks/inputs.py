"""Write the data, parameters and covariates of an example, so that every driver reads the same ones.

python benchmarks/inputs.py EXAMPLE FOLDER
"""

import sys
from pathlib import Path

import polars as pl

from pomprs import datasets, examples


def tables(name):
    if name == "niamey":
        return dict(obs=datasets.niamey().filter(community="A").select(time="biweek", measles="measles"))
    if name == "theta_logistic":
        # The published maximum, -3.114, is that of the series without its first value.
        return dict(obs=datasets.theta_logistic(1)[1:])
    model = getattr(examples, name)()
    found = dict(
        obs=model.data.select("time", *model.obs_names),
        params=pl.DataFrame(dict(t0=model.t0, **model.params)),
    )
    if covar := model._engine.blueprint.covar:
        found["covars"] = covar.frame
    if name == "ou2":
        found["long_obs"] = examples.ou2(times=range(1, 10_001)).data
    return found


if __name__ == "__main__":
    example, folder = sys.argv[1:]
    for part, table in tables(example).items():
        table.write_csv(Path(folder) / f"{example}_{part}.csv")
