"""Ready-made models, to run and to learn from.

Each function returns a `Pomp`, and takes `params=`, which is merged over its defaults, and `data=`, a table
with a `time` column that replaces its own. The source of each is written as you would write your own.
"""

from pomprs.examples._blowflies import blowflies1, blowflies2
from pomprs.examples._dacca import dacca
from pomprs.examples._ebola import ebola
from pomprs.examples._flu import flu
from pomprs.examples._gaussian import ou2, rw2
from pomprs.examples._growth import gompertz, ricker, verhulst
from pomprs.examples._measles import measles
from pomprs.examples._niamey import niamey
from pomprs.examples._sir import sir, sir2
from pomprs.examples._theta_logistic import theta_logistic

__all__ = [
    "blowflies1",
    "blowflies2",
    "dacca",
    "ebola",
    "flu",
    "gompertz",
    "measles",
    "niamey",
    "ou2",
    "ricker",
    "rw2",
    "sir",
    "sir2",
    "theta_logistic",
    "verhulst",
]
