"""Distributions that are declared once, and give a model both its draws and its densities.

They work on numbers, on arrays and on the values inside a model.

Examples
--------
>>> import numpy as np
>>> from pomprs import dist
>>> reports = dist.NegBinomial(mean=10, size=5)
>>> round(reports.logpdf(7), 3), reports.var
(-2.532, 30.0)
>>> reports.sample(np.random.default_rng(1), size=3).shape
(3,)
"""

from pomprs.language.continuous import Beta, Exponential, Gamma, LogNormal, Normal, StudentT, Uniform
from pomprs.language.discrete import BetaBinomial, Binomial, NegBinomial, Poisson, RoundedNormal
from pomprs.language.distribution import Distribution
from pomprs.language.multivariate import EulerMultinomial, Multinomial, MultivariateNormal

__all__ = [
    "Beta",
    "BetaBinomial",
    "Binomial",
    "Distribution",
    "EulerMultinomial",
    "Exponential",
    "Gamma",
    "LogNormal",
    "Multinomial",
    "MultivariateNormal",
    "NegBinomial",
    "Normal",
    "Poisson",
    "RoundedNormal",
    "StudentT",
    "Uniform",
]
