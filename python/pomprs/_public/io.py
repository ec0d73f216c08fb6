from pomprs import datasets, examples
from pomprs.algorithms.pfilter import PfilterResult
from pomprs.plots.simulations import plot_simulations
from pomprs.plots.surface import plot_surface

__all__ = ["PfilterResult", "datasets", "examples", "plot_simulations", "plot_surface"]
