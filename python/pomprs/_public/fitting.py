from pomprs.algorithms.features import GrowthResult, early_growth, final_size, final_size_r0
from pomprs.algorithms.fitting.fit import fit
from pomprs.algorithms.fitting.profile import FitProfile
from pomprs.algorithms.fitting.result import FitResult
from pomprs.algorithms.hmm.grid import Grid
from pomprs.algorithms.hmm.likelihood import hmm, hmm_objfun
from pomprs.algorithms.hmm.result import HmmResult
from pomprs.algorithms.objective import Objective
from pomprs.algorithms.sannbox import AnnealingResult, sannbox
from pomprs.algorithms.trajectory_matching import traj_objfun

__all__ = [
    "AnnealingResult",
    "FitProfile",
    "FitResult",
    "Grid",
    "GrowthResult",
    "HmmResult",
    "Objective",
    "early_growth",
    "final_size",
    "final_size_r0",
    "fit",
    "hmm",
    "hmm_objfun",
    "sannbox",
    "traj_objfun",
]
