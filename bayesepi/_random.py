"""Independent streams of random numbers from one seed."""

import zlib

import numpy as np


def stream(seed: int, purpose: str) -> np.random.Generator:
    """Random numbers for one purpose, which do not depend on what else is drawn."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])
