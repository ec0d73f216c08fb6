"""SEIR in 16 five-year age groups, with a contact matrix, yearly ageing and a vaccination campaign."""

import numpy as np

import pomprs as pp

GROUPS = 16
WIDTH = max(80 // GROUPS, 1)  # in years
age = WIDTH * np.arange(GROUPS)
contacts = 1 + 12 * np.exp(-abs(age[:, None] - age) / 5)  # people mostly meet those of their own age


def rinit(N):
    S, I = np.round(N * 0.5 * np.exp(-age / 6)), np.full(GROUPS, 10)
    return dict(S=S, E=I, I=I, R=N - S - 2 * I, cases=np.zeros(GROUPS))


def flows(I, N, contacts, q, iota, sigma, gamma):
    return [
        pp.Flow("S", "E", per_capita=q * contacts @ ((I + iota) / N)),
        pp.Flow("E", "I", per_capita=sigma, count="cases"),
        pp.Flow("I", "R", per_capita=gamma),
    ]


def grow_older(S, E, I, R, N, rng):
    def aged(x, born=0):
        leaving = rng.binomial(x, 1 / WIDTH)
        return x - leaving + np.concatenate([[born], leaving[:-1]])

    return dict(S=aged(S, born=np.round(N / WIDTH)), E=aged(E), I=aged(I), R=aged(R))


def vaccinate(S, R, coverage, rng):
    vaccinated = rng.binomial(S, coverage * (age < 15))
    return dict(S=S - vaccinated, R=R + vaccinated)


model = pp.Pomp(
    times=np.arange(1, 417) / 52, t0=0, rinit=rinit, rprocess=pp.compartments(flows).euler(dt=1 / 364),
    pulses=[pp.Pulse(grow_older, times=np.arange(8) + 0.67), pp.Pulse(vaccinate, times=4.2)],
    measure=lambda cases, rho: dict(reports=pp.dist.NegBinomial(rho * cases.sum(), size=20)),
    accumvars=["cases"], userdata=dict(contacts=contacts), labels=[f"{a:g}+" for a in age],
    params=dict(N=100_000, q=20, iota=0.5, sigma=45, gamma=52, coverage=0.9, rho=0.5),
)  # fmt: skip

if __name__ == "__main__":
    runs = pp.simulate(model, nsim=100, seed=1)
    pp.plot_simulations(runs, model, variables=["reports", "S[0+]", "S[10+]"]).savefig("age_structured.png")
