from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

def apply(name: str, arrays: Sequence[NDArray[np.float64]]) -> NDArray[np.float64]: ...
def draw(
    law: str, arrays: Sequence[NDArray[np.float64]], count: int, key: tuple[int, int]
) -> NDArray[np.float64]: ...
def simd_level() -> str: ...
