"""The hyperparameters as one vector, and their prior.

The prior of the lengths grows with the root of the number of inputs, as in Hvarfner, Hellsten and
Nardi (2024), so that more inputs do not make the function more complex.
"""

from typing import NamedTuple

import numpy as np
import scipy

from kaurysohn.model.kriging import warp
from kaurysohn.model.kriging.kernel import Kernel
from kaurysohn.support.arrays import Floats
from kaurysohn.train.kriging import constants
from kaurysohn.train.kriging.constants import Prior

_BY_INPUT = 3
_ABSENT = -20.0
_STRAIGHT = Prior(0.0, 1e-4)


class Hyperparameters(NamedTuple):
    """The first three have a value for each input, and the others one. All but bends are logs."""

    lengths: Floats
    bends: Floats
    additive: Floats
    linear: Floats
    smooth: Floats
    rough: Floats
    group_noise: Floats
    noise: Floats
    target_bend: Floats

    @classmethod
    def of(cls, vector: Floats) -> "Hyperparameters":
        single = len(cls._fields) - _BY_INPUT
        return cls(*vector[:-single].reshape(_BY_INPUT, -1), *vector[-single:])

    @staticmethod
    def of_pure_noise(inputs: int) -> Floats:
        """The vector of a process that is a constant."""
        vector = np.zeros(inputs * _BY_INPUT + len(Hyperparameters._fields) - _BY_INPUT)
        vector[2 * inputs : -2] = _ABSENT
        return vector

    def kernel(self, variance: float) -> Kernel:
        """For a target of this variance."""
        bends = warp.usable(self.bends)
        terms = (variance * float(np.exp(log)) for log in (self.linear, self.smooth, self.rough))
        additive = variance * np.exp(self.additive)
        return Kernel(np.exp(self.lengths), bends, additive, variance, *terms)


class JointPrior(NamedTuple):
    mean: Floats
    precision: Floats

    @classmethod
    def of(cls, inputs: int, known_noise: float | None, even_bends: Floats | None) -> "JointPrior":
        """`known_noise` is a share of the target's variance. A campaign has `even_bends`."""
        length, bend, additive = constants.LENGTH, constants.BEND, constants.ADDITIVE
        linear, noise, target_bend = constants.LINEAR, constants.NOISE, constants.TARGET_BEND
        if even_bends is not None:
            length, bend = constants.CAMPAIGN_LENGTH, constants.CAMPAIGN_BEND
            additive, linear = constants.CAMPAIGN_ADDITIVE, constants.CAMPAIGN_LINEAR
            target_bend = _STRAIGHT
        if known_noise is not None:
            # The noise is known in the target's own unit, which must then not be bent.
            noise, target_bend = Prior(np.log(known_noise), constants.SIGMA_DEVIATION), _STRAIGHT
        size = np.log(inputs)
        bends = 0 if even_bends is None else even_bends
        by_input = [(length, size / 2), (bend, bends), (additive, -size)]
        single = [(linear, -size), (constants.SMOOTH, 0), (constants.ROUGH, 0)]
        single += [(constants.GROUP_NOISE, 0), (noise, 0), (target_bend, 0)]
        means, precisions = [], []
        for count, priors in ((inputs, by_input), (1, single)):
            for prior, shift in priors:
                means.append(np.full(count, prior.mean) + shift)
                covariance = prior.deviation**2 * np.eye(count) + prior.shared**2
                precisions.append(np.linalg.inv(covariance))
        return cls(np.concatenate(means), scipy.linalg.block_diag(*precisions))
