from pomprs import dist
from pomprs.algorithms.distributions import (
    dbetabinom,
    deulermultinom,
    eeulermultinom,
    rbetabinom,
    reulermultinom,
    rgammawn,
)
from pomprs.io.tables import read_data
from pomprs.language.splines import bspline_basis, periodic_bspline_basis
from pomprs.language.transforms import expit, inv_log_barycentric, log_barycentric, logit

__all__ = [
    "bspline_basis",
    "dbetabinom",
    "deulermultinom",
    "dist",
    "eeulermultinom",
    "expit",
    "inv_log_barycentric",
    "log_barycentric",
    "logit",
    "periodic_bspline_basis",
    "rbetabinom",
    "read_data",
    "reulermultinom",
    "rgammawn",
]
