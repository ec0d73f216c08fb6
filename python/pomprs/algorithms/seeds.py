"""Seeds: every form that a user may give becomes one whole number, which results record."""

from __future__ import annotations

import hashlib
import numbers

import numpy as np

from pomprs.errors import ModelError

Seed = int | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator | None


def resolve_seed(seed: Seed) -> int:
    """The number that, given as a seed, repeats the run. A generator is advanced."""
    if isinstance(seed, numbers.Integral) and not isinstance(seed, bool):
        if int(seed) < 0:
            raise ModelError(f"seed must not be negative, but is {seed}.")
        return int(seed)
    if isinstance(seed, np.random.SeedSequence) and not seed.spawn_key and isinstance(seed.entropy, int):
        return seed.entropy
    try:
        return int.from_bytes(np.random.default_rng(seed).bytes(16), "little")
    except (TypeError, ValueError):
        raise TypeError(
            f"seed must be an int, a numpy SeedSequence or a numpy Generator, but is {seed!r}."
        ) from None


def child_seed(seed: int, *path: int | str) -> int:
    """An independent seed for one named part of a run, such as ``child_seed(seed, "start", 3)``."""
    text = "/".join([f"{seed:x}", *map(str, path)])
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=16).digest(), "little")


def stream_key(seed: int) -> tuple[int, int]:
    """The seed as the engine takes it."""
    return divmod(child_seed(seed), 1 << 64)
