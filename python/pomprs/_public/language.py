from pomprs import dist
from pomprs.language.splines import bspline_basis, periodic_bspline_basis
from pomprs.language.transforms import expit, inv_log_barycentric, log_barycentric, logit

__all__ = [
    "bspline_basis",
    "dist",
    "expit",
    "inv_log_barycentric",
    "log_barycentric",
    "logit",
    "periodic_bspline_basis",
]
