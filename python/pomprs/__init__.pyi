from . import datasets, dist, examples, probes, workhorses
from .algorithms.averages import logmeanexp, wquant
from .algorithms.bsmc2 import Bsmc2Result, bsmc2
from .algorithms.designs import profile_design, runif_design, slice_design, sobol_design
from .algorithms.distributions import (
    dbetabinom,
    deulermultinom,
    eeulermultinom,
    rbetabinom,
    reulermultinom,
    rgammawn,
)
from .algorithms.ensemble import EnsembleResult, eakf, enkf
from .algorithms.features import GrowthResult, early_growth, final_size, final_size_r0
from .algorithms.fitting.fit import fit
from .algorithms.fitting.profile import FitProfile
from .algorithms.fitting.result import FitResult
from .algorithms.forecast import forecast
from .algorithms.hmm.grid import Grid
from .algorithms.hmm.likelihood import hmm
from .algorithms.hmm.objective import hmm_objfun
from .algorithms.hmm.result import HmmResult
from .algorithms.kalman import KalmanResult, kalman_filter
from .algorithms.mcap import McapResult, mcap
from .algorithms.objective import Objective
from .algorithms.pfilter import PfilterResult, pfilter
from .algorithms.sannbox import AnnealingResult, sannbox
from .algorithms.simulate import simulate, trajectory
from .algorithms.smooth import smooth
from .algorithms.steps import ivp
from .algorithms.summaries.nlf import nlf_objfun
from .algorithms.summaries.probe import ProbeResult, probe, probe_objfun
from .algorithms.summaries.spect import SpectResult, spect, spect_objfun
from .algorithms.trajectory_matching import traj_objfun
from .algorithms.utilities import parmat, systematic_resample
from .algorithms.wpfilter import wpfilter
from .errors import DataError, ModelError, NumericalError, PompError, PompWarning
from .io.tables import read_data
from .language.snippets import csnippet
from .language.splines import bspline_basis, periodic_bspline_basis
from .language.transforms import expit, inv_log_barycentric, log_barycentric, logit
from .model.compartments import Flow, compartments
from .model.compiled import vectorized
from .model.covariates import covariate_table, lookup, repair_lookup_table
from .model.partrans import parameter_trans
from .model.pomp import Pomp
from .model.processes import Event, Pulse, discrete_map, discrete_time, euler, gillespie, onestep, vectorfield
from .plots.simulations import plot_simulations
from .plots.surface import plot_surface
from .workflow.archive.store import bake, load, save
from .workflow.chains.abc import AbcResult, abc
from .workflow.chains.covariance import covmat
from .workflow.chains.pmcmc import PmcmcResult, pmcmc
from .workflow.chains.proposals import mvn_diag_rw, mvn_rw, mvn_rw_adaptive
from .workflow.loglik import SliceResult, likelihood_slice, loglik
from .workflow.mif2 import Mif2Result, mif2
from .workflow.profile import ProfileResult, profile
from .workflow.search import SearchResult, search
from .workhorses import flow

__version__: str

__all__ = [
    "AbcResult",
    "AnnealingResult",
    "Bsmc2Result",
    "DataError",
    "EnsembleResult",
    "Event",
    "FitProfile",
    "FitResult",
    "Flow",
    "Grid",
    "GrowthResult",
    "HmmResult",
    "KalmanResult",
    "McapResult",
    "Mif2Result",
    "ModelError",
    "NumericalError",
    "Objective",
    "PfilterResult",
    "PmcmcResult",
    "Pomp",
    "PompError",
    "PompWarning",
    "ProbeResult",
    "ProfileResult",
    "Pulse",
    "SearchResult",
    "SliceResult",
    "SpectResult",
    "abc",
    "bake",
    "bsmc2",
    "bspline_basis",
    "compartments",
    "covariate_table",
    "covmat",
    "csnippet",
    "datasets",
    "dbetabinom",
    "deulermultinom",
    "discrete_map",
    "discrete_time",
    "dist",
    "eakf",
    "early_growth",
    "eeulermultinom",
    "enkf",
    "euler",
    "examples",
    "expit",
    "final_size",
    "final_size_r0",
    "fit",
    "flow",
    "forecast",
    "gillespie",
    "hmm",
    "hmm_objfun",
    "inv_log_barycentric",
    "ivp",
    "kalman_filter",
    "likelihood_slice",
    "load",
    "log_barycentric",
    "logit",
    "loglik",
    "logmeanexp",
    "lookup",
    "mcap",
    "mif2",
    "mvn_diag_rw",
    "mvn_rw",
    "mvn_rw_adaptive",
    "nlf_objfun",
    "onestep",
    "parameter_trans",
    "parmat",
    "periodic_bspline_basis",
    "pfilter",
    "plot_simulations",
    "plot_surface",
    "pmcmc",
    "probe",
    "probe_objfun",
    "probes",
    "profile",
    "profile_design",
    "rbetabinom",
    "read_data",
    "repair_lookup_table",
    "reulermultinom",
    "rgammawn",
    "runif_design",
    "sannbox",
    "save",
    "search",
    "simulate",
    "slice_design",
    "smooth",
    "sobol_design",
    "spect",
    "spect_objfun",
    "systematic_resample",
    "traj_objfun",
    "trajectory",
    "vectorfield",
    "vectorized",
    "workhorses",
    "wpfilter",
    "wquant",
]
