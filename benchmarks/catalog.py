"""What is measured, against whom, and the target for each figure."""

from __future__ import annotations

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Contender:
    """One way to run a workload."""

    name: str
    driver: str
    package: str = ""
    """What its interpreter must be able to load."""
    interpreter: str = ""
    """The environment variable that may name its interpreter."""
    variant: str = ""
    threads: int = 1
    simd: str = ""
    kind: str = "peer"
    """Or a "form" of pomprs, or the "yardstick"."""


POMPRS = Contender("pomprs", "with_pomprs.py", kind="form")
AVX2 = replace(POMPRS, name="pomprs, AVX2 at most", simd="avx2")
SNIPPETS = replace(POMPRS, name="pomprs, C snippets", variant="snippets")
TWO_THREADS = replace(POMPRS, name="pomprs, two threads", threads=2)
TENFOLD = replace(POMPRS, name="pomprs, ten times as many", variant="large")

NATIVE = Contender("hand-written kernels", "native", kind="yardstick")

POMP = Contender("R pomp", "pomp.R", "pomp", "RSCRIPT")
DUST2 = Contender("dust2", "dust2.R", "dust2", "RSCRIPT")
PLAIN_R = Contender("plain R", "hmm.R", "stats", "RSCRIPT")
PYPOMP = Contender("pypomp, float64", "with_pypomp.py", "pypomp", "PYPOMP_PYTHON", "float64")
PYPOMP_32 = replace(PYPOMP, name="pypomp, float32", variant="float32")
PARTICLES = Contender("particles", "with_particles.py", "particles", "PARTICLES_PYTHON")
NUMPY = Contender("NumPy", "with_numpy.py", "numpy")
SCIPY = Contender("SciPy", "with_scipy.py", "scipy")
STATSMODELS = Contender("statsmodels", "with_statsmodels.py", "statsmodels")


@dataclass(frozen=True)
class Limit:
    """A ceiling on a figure of pomprs alone: of its seconds, if the driver gives no other."""

    most: float
    unit: str
    scale: float = 1
    over: Contender | None = None
    """If given, the figure is this contender's time over the usual one's."""


@dataclass(frozen=True)
class Workload:
    about: str
    targets: dict[Contender, float | None]
    """How many times as fast as each peer pomprs should be, and each other form of it as the usual one.
    For the yardstick, the most times as long that pomprs may take."""
    inputs: str = ""
    """The example whose data it reads."""
    tolerance: float = 1e-6
    """The relative gap allowed between results, on top of Monte Carlo error."""
    limit: Limit | None = None

    @property
    def others(self) -> list[Contender]:
        return [*self.targets, *([self.limit.over] if self.limit and self.limit.over else [])]


FILTER_PEERS = {POMP: 10, PYPOMP: 3.5, PYPOMP_32: 3.5}
AS_TRACED = 1 / 1.3

WORKLOADS = {
    "gompertz": Workload(
        "filter; 100,000 particles, 100 steps",
        FILTER_PEERS | {DUST2: 3.5, PARTICLES: 3.5, NATIVE: 1.5, AVX2: None, TWO_THREADS: 1.8},
        "gompertz",
    ),
    "sir": Workload(
        "filter; 1,000 particles, 4,160 steps",
        FILTER_PEERS | {DUST2: 3.5, NATIVE: 1.3, AVX2: None, TWO_THREADS: 1.5, SNIPPETS: AS_TRACED},
        "sir",
    ),
    "dacca": Workload(
        "filter; 1,000 particles, 12,000 steps",
        FILTER_PEERS | {DUST2: 3.5, NATIVE: 2.2, AVX2: None, TWO_THREADS: 1, SNIPPETS: AS_TRACED},
        "dacca",
    ),
    "measles": Workload(
        "filter of London; 1,000 particles, 5,110 steps",
        FILTER_PEERS | {NATIVE: 1.3, AVX2: None, TWO_THREADS: 1.5, SNIPPETS: AS_TRACED},
        "measles",
    ),
    "dacca-mif": Workload(
        "one mif2 iteration; 18 parameters walk", {POMP: 10, PYPOMP: 3, PYPOMP_32: 3, AVX2: None}, "dacca"
    ),
    "gillespie": Workload("20 paths of sir2 over a year, 600,000 events", {POMP: 3}),
    "ode": Workload("Niamey SIR at 2,500 parameter sets", {POMP: 5, SCIPY: None}, "niamey", 1e-4),
    "pmcmc": Workload("gompertz; 100 iterations of 100 particles", {POMP: 30}, "gompertz"),
    "enkf": Workload("ou2; 10,000 members", {POMP: 10}, "ou2"),
    "probe": Workload("ricker; 1,000 simulations, 11 probe values", {POMP: 8}, "ricker"),
    "hmm": Workload("theta-logistic objective; 250 cells", {NUMPY: 8, PLAIN_R: None}, "theta_logistic"),
    "hmm-fit": Workload(
        "its maximum, with standard errors", {PLAIN_R: 30, NUMPY: None}, "theta_logistic", 1e-3
    ),
    "callback": Workload("the gompertz filter, written with `pp.vectorized`", {PARTICLES: 1}, "gompertz"),
    "kalman": Workload("exact likelihood of ou2; 100 observations", {STATSMODELS: 1}, "ou2"),
    "kalman-long": Workload("the same; 10,000 observations", {STATSMODELS: 1}, "ou2"),
    "gompertz-10000": Workload("filter; 10,000 particles", {TWO_THREADS: 1.8}, "gompertz"),
    "gompertz-50": Workload("filter; 50 particles", {TWO_THREADS: 1}, "gompertz"),
    "search": Workload(
        "gompertz; 8 starts, 30 iterations of 1,000 particles", {TWO_THREADS: 1.8}, "gompertz"
    ),
    "chains": Workload("pmcmc; 4 chains, 500 iterations of 100 particles", {TWO_THREADS: 1.8}, "gompertz"),
    "first-result": Workload(
        "from an unbuilt flu model to a filter of 1,000 particles", {}, limit=Limit(0.2, "s")
    ),
    "fixed-cost": Workload(
        "a filter of one particle and one step, with new parameters", {}, limit=Limit(100, "µs", 1e6)
    ),
    "more-particles": Workload(
        "time for 1,000,000 gompertz particles over 100,000", {}, limit=Limit(12, "times", over=TENFOLD)
    ),
    "more-times": Workload(
        "time for 1,000 observations over 100", {}, limit=Limit(12, "times", over=TENFOLD)
    ),
    "filter-memory": Workload(
        "peak of the process with 10,000,000 gompertz particles", {}, limit=Limit(500, "MB")
    ),
    "frame-memory": Workload(
        "rise in the peak while simulating 1,000,000 rows, over the frame's size", {}, limit=Limit(2, "times")
    ),
}
