"""Independent streams of random numbers from one seed."""

import secrets
import zlib
from typing import Any

import numpy as np

from bayesepi._errors import InputError, require_count


def stream(seed: int, purpose: str) -> np.random.Generator:
    """Random numbers for one purpose, which do not depend on what else is drawn."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


def checked_seed(seed: Any) -> int:
    """The seed, or a fresh one that can be recorded."""
    if seed is None:
        return secrets.randbits(31)
    if require_count("seed", seed, 0) >= 2**63:
        raise InputError(f"seed must be below 2**63; got {seed}.")
    return int(seed)
