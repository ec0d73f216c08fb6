from pomprs.algorithms.averages import logmeanexp, wquant
from pomprs.algorithms.designs import profile_design, runif_design, slice_design, sobol_design
from pomprs.algorithms.mcap import McapResult, mcap
from pomprs.algorithms.steps import ivp
from pomprs.workflow.archive.store import bake, load, save
from pomprs.workflow.loglik import SliceResult, likelihood_slice, loglik
from pomprs.workflow.mif2 import Mif2Result, mif2
from pomprs.workflow.profile import ProfileResult, profile
from pomprs.workflow.search import SearchResult, search

__all__ = [
    "McapResult",
    "Mif2Result",
    "ProfileResult",
    "SearchResult",
    "SliceResult",
    "bake",
    "ivp",
    "likelihood_slice",
    "load",
    "loglik",
    "logmeanexp",
    "mcap",
    "mif2",
    "profile",
    "profile_design",
    "runif_design",
    "save",
    "search",
    "slice_design",
    "sobol_design",
    "wquant",
]
