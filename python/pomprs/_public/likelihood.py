from pomprs.algorithms.averages import logmeanexp, wquant
from pomprs.algorithms.designs import profile_design, runif_design, slice_design, sobol_design
from pomprs.algorithms.mcap import McapResult, mcap
from pomprs.workflow.archive.store import bake, load, save

__all__ = [
    "McapResult",
    "bake",
    "load",
    "logmeanexp",
    "mcap",
    "profile_design",
    "runif_design",
    "save",
    "slice_design",
    "sobol_design",
    "wquant",
]
