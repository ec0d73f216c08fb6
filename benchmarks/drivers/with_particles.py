"""The Gompertz filter in `particles`, with log X as the state and resampling at every step."""

from importlib.metadata import version

import numpy as np
import particles
from particles import distributions, state_space_models
from timing import bench, command_line, read_columns, read_params

_, folder, _ = command_line()
log_y = np.log(read_columns(folder, "gompertz_obs")["Y"])
K, r, sigma, tau, x0 = map(read_params(folder, "gompertz").get, ["K", "r", "sigma", "tau", "X_0"])
keep = np.exp(-r)
pull = (1 - keep) * np.log(K)
PARTICLES = 100_000


class Gompertz(state_space_models.StateSpaceModel):
    def PX0(self):
        return self.PX(0, np.log(x0))

    def PX(self, t, xp):
        return distributions.Normal(loc=pull + keep * xp, scale=sigma)

    def PY(self, t, xp, x):
        return distributions.Normal(loc=x, scale=tau)


def run():
    smc = particles.SMC(
        fk=state_space_models.Bootstrap(ssm=Gompertz(), data=log_y),
        N=PARTICLES,
        resampling="systematic",
        ESSrmin=1.0,
        collect="off",
    )
    smc.run()
    return smc.logLt - log_y.sum()  # density of Y rather than of log Y


np.random.seed(1)  # noqa: NPY002, as particles draws from the global generator
bench(version("particles"), lambda: run)
