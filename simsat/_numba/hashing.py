"""Random numbers that are functions of a key, so that they can be read in any order."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from simsat._numba.compiler import kernel


@kernel
def mix(key: Any, word: Any) -> Any:
    """A uint64 that looks random and depends on both arguments (the SplitMix64 finaliser)."""
    z = np.uint64(key) + (np.uint64(word) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def uniform(key: Any, word: Any) -> float:
    """The number in (0, 1) that belongs to a key and a word."""
    return (np.int64(mix(key, word) >> np.uint64(12)) + 0.5) * 2.0**-52


@intrinsic
def scramble(_: Any, word: Any) -> Any:
    """The finaliser of MurmurHash3, of an int32. numba's own products would take 64 bits."""

    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        z = values[0]
        for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
            z = builder.mul(builder.xor(z, builder.lshr(z, z.type(shift))), z.type(factor))
        return z

    return types.int32(types.int32), build
