from pomprs import workhorses
from pomprs.algorithms.pfilter import pfilter
from pomprs.algorithms.simulate import simulate, trajectory
from pomprs.algorithms.utilities import parmat, systematic_resample
from pomprs.errors import DataError, ModelError, NumericalError, PompError, PompWarning
from pomprs.model.compartments import Flow, compartments
from pomprs.model.compiled import vectorized
from pomprs.model.covariates import covariate_table, lookup, repair_lookup_table
from pomprs.model.partrans import parameter_trans
from pomprs.model.pomp import Pomp
from pomprs.model.processes import (
    Event,
    Pulse,
    discrete_map,
    discrete_time,
    euler,
    gillespie,
    onestep,
    vectorfield,
)
from pomprs.workhorses import flow

__all__ = [
    "DataError",
    "Event",
    "Flow",
    "ModelError",
    "NumericalError",
    "Pomp",
    "PompError",
    "PompWarning",
    "Pulse",
    "compartments",
    "covariate_table",
    "discrete_map",
    "discrete_time",
    "euler",
    "flow",
    "gillespie",
    "lookup",
    "onestep",
    "parameter_trans",
    "parmat",
    "pfilter",
    "repair_lookup_table",
    "simulate",
    "systematic_resample",
    "trajectory",
    "vectorfield",
    "vectorized",
    "workhorses",
]
