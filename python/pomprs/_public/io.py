from pomprs import datasets, examples
from pomprs.algorithms.pfilter import PfilterResult
from pomprs.plots.simulations import plot_simulations

__all__ = ["PfilterResult", "datasets", "examples", "plot_simulations"]
