"""Every random stream of a run derives from its one seed and from where the stream is used."""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Purpose(IntEnum):
    DATA = 0
    SPLIT = 1
    FIT = 2
    SHUFFLE = 3


def seed_for(seed: int, purpose: Purpose, *place: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(int(purpose), *place))


def small_seed(seed: np.random.SeedSequence) -> int:
    """For scikit-learn, which takes 32 bits."""
    return int(seed.generate_state(1)[0])


def scrambled(keys: NDArray[Any], salt: int) -> NDArray[np.uint64]:
    """SplitMix64 of whole numbers. A row's luck then does not depend on who draws it, or when."""
    mixed = (keys.astype(np.uint64) + np.uint64(salt % 2**64)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(mixed ^ (mixed >> np.uint64(31)))


def uniform_for(keys: NDArray[Any], salt: int) -> NDArray[np.float64]:
    """For each key, a number from 0 up to 1. Equal keys get the same."""
    return (scrambled(keys, salt) >> np.uint64(11)) / 2.0**53


def salt_of(seed: np.random.SeedSequence) -> int:
    return int(seed.generate_state(1, np.uint64)[0])
