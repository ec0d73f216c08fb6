"""Draws from a sample that is already in hand."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pomprs.memory import require_memory


def random_rows(available: int, wanted: int, seed: int, width: int = 0) -> NDArray[np.intp]:
    """Row numbers in random order, none used again until all have been, for a table of `width` columns."""
    require_memory(8.0 * (2 + width) * wanted, f"{wanted:,} draws", "Ask for fewer.")
    return np.resize(np.random.default_rng(seed).permutation(available), wanted)
