from pomprs.algorithms.pfilter import pfilter
from pomprs.algorithms.simulate import simulate, trajectory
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
    "gillespie",
    "lookup",
    "onestep",
    "parameter_trans",
    "pfilter",
    "repair_lookup_table",
    "simulate",
    "trajectory",
    "vectorfield",
    "vectorized",
]
