"""Every random stream of a run derives from its one seed and from where the stream is used."""

from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    DATA = 0
    SPLIT = 1
    FIT = 2


def seed_for(seed: int, purpose: Purpose, *place: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(int(purpose), *place))


def small_seed(seed: np.random.SeedSequence) -> int:
    """For scikit-learn, which takes 32 bits."""
    return int(seed.generate_state(1)[0])
