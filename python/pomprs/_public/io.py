from pomprs import datasets, examples
from pomprs.plots.simulations import plot_simulations

__all__ = ["datasets", "examples", "plot_simulations"]
