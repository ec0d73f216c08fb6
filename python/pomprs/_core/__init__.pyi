from .chain import *
from .hmm import *
from .kalman import *
from .kernels import *
from .mif2 import *
from .sequential import *
from .summary import *
from .engine import *
