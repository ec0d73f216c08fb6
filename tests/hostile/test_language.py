"""Bad input to distributions, rng, splines, transforms, snippets, read_data and the data sets."""

import io

import numpy as np
import pytest

import pomprs as pp
from hostility import Trial, assert_interruptible, assert_refused_for_size, survives
from pomprs import datasets, dist
from snippets.running import model_of

LAWS = {
    "Normal": (1.0, 2.0),
    "LogNormal": (1.0, 2.0),
    "Poisson": (3.0,),
    "Binomial": (5, 0.5),
    "NegBinomial": (3.0, 2.0),
    "BetaBinomial": (5, 0.5, 2.0),
    "Gamma": (2.0, 3.0),
    "Beta": (2.0, 3.0),
    "Uniform": (0.0, 4.0),
    "Exponential": (2.0,),
    "StudentT": (4.0, 1.0, 2.0),
    "RoundedNormal": (3.0, 2.0),
    "EulerMultinomial": (5, [1.0, 2.0], 0.5),
    "Multinomial": (3, [1.0, 2.0]),
    "MultivariateNormal": ([0.0, 1.0], [[1.0, 0.5], [0.5, 2.0]]),
}
TRANSFORMS = {"logit": 0.25, "expit": 1.0, "log_barycentric": [1.0, 2.0], "inv_log_barycentric": [1.0, 2.0]}
COVERED = {
    *(f"dist.{name}" for name in [*LAWS, "Distribution"]),
    *(f"datasets.{name}" for name in datasets.__all__),
    *TRANSFORMS,
    *("dist", "datasets", "bspline_basis", "periodic_bspline_basis", "csnippet", "read_data"),
}
# A function by element gives NaN where it is given one.
NANS = ("nan", "None", "list with nan", "list with None", "series with null")
INFINITIES = ("inf", "-inf", "array with inf")
DRAWS = {
    "vonmises": (0.0, 1.0),
    "zipf": (2.0,),
    "gammawn": (0.5, 0.1),
    "binomial": (5, 0.5, 2),
    "multinomial": (5, [0.5, 0.5]),
    "choice": (4, 2, False),
    "permutation": (3,),
    "shuffle": ([1.0, 2.0],),
}


@pytest.mark.parametrize("name", LAWS)
def test_distributions(name):
    make, rng = getattr(dist, name), np.random.default_rng(1)
    law = make(*LAWS[name])
    point = [1.0, 2.0] if law.shape else 1.0
    methods = ["logpdf"] if law.shape else ["logpdf", "cdf", "sf"]

    def used(*arguments):
        law = make(*arguments)
        x = np.ones(law.shape)
        return [repr(law), law.mean, law.var, *(getattr(law, method)(x) for method in methods)]

    # Student's t has no mean at one degree of freedom or fewer.
    Trial(pairs=0, nan_ok=["result.1", "result.2"] * (name == "StudentT")).survives(used, *LAWS[name])
    Trial(pairs=0).survives(lambda *arguments: make(*arguments).sample(rng), *LAWS[name])
    for method in methods:
        Trial(skip={0: NANS}, pairs=0).survives(getattr(law, method), point)
    survives(law.sample, rng, 2)


def test_the_base_class_is_only_a_type():
    with pytest.raises(TypeError, match="abstract"):
        dist.Distribution({}, ())


@pytest.mark.parametrize("name", TRANSFORMS)
def test_transforms(name):
    Trial(skip={0: NANS}).survives(getattr(pp, name), TRANSFORMS[name])


def test_splines():
    trial = Trial(skip={0: NANS + INFINITIES})
    trial.survives(pp.bspline_basis, [0.0, 1.0], 5, 3, deriv=1, names="b", rg=(0.0, 2.0))
    trial.survives(pp.periodic_bspline_basis, [0.0, 1.0], 5, 3, 2.0, deriv=1, names="b")


@pytest.mark.parametrize("name", DRAWS)
def test_draws_in_a_model(name):
    def simulated(*arguments):
        def rinit(rng):
            drawn = getattr(rng, name)(*(list(x) if type(x) is list else x for x in arguments))
            return dict(x=0 if drawn is None else drawn)

        return pp.workhorses.rinit(pp.Pomp(times=[1], t0=0, rinit=rinit), seed=1)

    Trial(pairs=0).survives(simulated, *DRAWS[name])


def test_snippets():
    Trial(check=lambda snippet: model_of(snippet)).survives(pp.csnippet, "x = 1;")


def test_read_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_bytes(b"t,y\n01/02/2020,1.5\n02/02/2020,NA\n")
    options = dict(columns=["y"], names=["t", "y"], header=True, skip_rows=0, separator=",", decimal=".")
    options |= dict(thousands=",", date_format="%d/%m/%Y", na_values=["x"], text=["y"], encoding="utf-8")
    survives(pp.read_data, "a.csv", "t", sheet=None, **options)
    closed = io.BytesIO()
    closed.close()
    with pytest.raises(pp.DataError, match="closed file"):
        pp.read_data(closed)


@pytest.mark.parametrize("name", datasets.__all__)
def test_data_sets(name, data_dir):
    function = getattr(datasets, name)
    if name in (options := dict(dacca="deaths", twentycities="estimates", theta_logistic=1)):
        Trial(pairs=0).survives(function, options[name])
    with pytest.raises(TypeError):
        function(tabel="measles")


def test_what_cannot_fit_is_refused():
    assert_refused_for_size(
        "import gzip, io; built = lambda f: pp.Pomp(times=[1], t0=0, rinit=lambda rng: dict(x=f(rng)))",
        "pp.dist.Normal().sample(np.random.default_rng(1), 10**10)",
        "built(lambda rng: rng.normal(size=10**8))",
        "built(lambda rng: rng.permutation(10**5))",
        "built(lambda rng: rng.choice(10**10, 2, replace=False))",
        "pp.bspline_basis([0, 1], 10**10)",
        "pp.periodic_bspline_basis(np.zeros(10**6), 10**5)",
        "pp.read_data(io.BytesIO(gzip.compress(bytes(10**7)) * 1000))",
        gigabytes=1,
    )


def test_ctrl_c_stops_a_snippets_loop():
    model = model_of("for (int k = 0; k < 1000000 + x; k++) x = sin(x);")
    assert_interruptible(lambda: pp.simulate(model, nsim=10**5, threads=1))
