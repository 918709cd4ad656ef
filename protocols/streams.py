"""Random streams that depend on the seed and a name, never on the order of execution."""

import hashlib

import numpy as np


def stream(seed: int, *names: str | int) -> np.random.Generator:
    """A fresh generator, such as ``stream(seed, "tower-1", "sensor", slot)``.

    Name the slot too when drawing during a run: then there is no generator state to checkpoint.
    """
    key = "\0".join(str(part) for part in (seed, *names)).encode()
    return np.random.default_rng(int.from_bytes(hashlib.blake2b(key, digest_size=16).digest()))
