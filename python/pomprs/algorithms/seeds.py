"""Seeds: every form that a user may give becomes one whole number, which results record."""

from __future__ import annotations

import hashlib
import numbers
import os
import struct

import numpy as np

from pomprs.errors import ModelError

Seed = int | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator | None

_HASHER = hashlib.blake2b(digest_size=16)
_HALVES = struct.Struct("<QQ")


def resolve_seed(seed: Seed) -> int:
    """The number that, given as a seed, repeats the run. A generator is advanced."""
    if type(seed) is int and seed >= 0:
        return seed
    if seed is None:
        return int.from_bytes(os.urandom(16), "little")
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
    return int.from_bytes(_digest("/".join([f"{seed:x}", *map(str, path)]).encode()), "little")


def simulation_seed(seed: Seed) -> int:
    """A seed that no user can give. Were `simulate` to share a stream with a method, then on data simulated
    with the same seed one particle would replay the hidden truth."""
    return ~resolve_seed(seed)


def stream_key(seed: int) -> tuple[int, int]:
    """The seed as the engine takes it."""
    low, high = _HALVES.unpack(_digest(b"%x" % seed))
    return high, low


def _digest(text: bytes) -> bytes:
    hasher = _HASHER.copy()
    hasher.update(text)
    return hasher.digest()
