"""Kalman, ensemble and weighted filters, smoothing and forecasts."""

from pomprs.algorithms.bsmc2 import Bsmc2Result, bsmc2
from pomprs.algorithms.ensemble import EnsembleResult, eakf, enkf
from pomprs.algorithms.forecast import forecast
from pomprs.algorithms.kalman import KalmanResult, kalman_filter
from pomprs.algorithms.smooth import smooth
from pomprs.algorithms.wpfilter import wpfilter

__all__ = [
    "Bsmc2Result",
    "EnsembleResult",
    "KalmanResult",
    "bsmc2",
    "eakf",
    "enkf",
    "forecast",
    "kalman_filter",
    "smooth",
    "wpfilter",
]
