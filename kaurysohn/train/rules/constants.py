"""The tuned numbers of boosting, which are the same for every table."""

import math
from typing import NamedTuple, Self

from kaurysohn.train.common.constants import FOLDS


class StageOptions(NamedTuple):
    """More rounds, depth, bins and inputs fit more detail, and cost time and model size.

    `least_gain` is the gain, in units of the noise, that a leaf must make to be split. `jitter` is
    the size of the noise that is added to each condition's gain, as in CatBoost's random strength.
    `inputs` are those that one tree is chosen on: at least, as a share, and at most.
    """

    rounds: int
    depth: int
    rate: float
    least_gain: float
    jitter: float
    bins: int
    inputs: tuple[int, float, int]

    def for_folds(self, folds: int, effort: float) -> Self:
        """The options are stated for eight folds. Fewer average less, so their steps are shorter.

        More effort buys both shorter steps and a longer way.
        """
        fewer = FOLDS / folds
        rate = min(self.rate / (fewer**0.4 * effort**0.5), 1)
        return self._replace(rounds=math.ceil(self.rounds * fewer**0.7 * effort), rate=rate)


class RareOptions(NamedTuple):
    """For `rare`. Lower bars find smaller groups, and more that are chance."""

    least_rows: int = 8192  # In a shorter table, training visits every row often enough.
    share: float = 1 / 64  # Of the rows, that a group has at most.
    least_statistic: float = 20.0  # Chi-squared, with one degree of freedom.
    least_agreeing: float = 8.0  # As if so many rows had the same residual.
    most_rules: int = 8
    prior: float = 0.1  # In rows. It keeps the log odds of a pure group finite.
    steps: int = 40


RARE = RareOptions()
FIRST_STAGE = StageOptions(32, 6, 0.4, least_gain=3.0, jitter=0.0, bins=256, inputs=(12, 0.5, 48))
SECOND_STAGE = StageOptions(100, 7, 0.25, least_gain=0.0, jitter=1.1, bins=64, inputs=(10, 0.5, 40))
FIXED_POINT = 2.0**29  # Sums of gradients and of Hessians are scaled to this, to fit in 32 bits.
JITTER_VALUES = 4096  # Random numbers that are drawn once, and read from random places.

# The folds. More of them average more variance away, and each costs a booster.
VALIDATION_ROWS = 4000  # There are as many as hold out so many rows together,
LEAST_FOLDS = 2  # and no fewer than this.

# A leaf's value. More damping or a shorter step resists noise, and needs more rounds.
DAMPING = 0.7  # In rows, added to every leaf.
LONGEST_STEP = 4.0
LEAF_ROWS = 16  # In a short table, trees are only so deep that a leaf has so many rows on average,
LEAST_DEPTH = 5  # but at least this deep. Deeper ones make the model larger, and no better.
PRIOR_ROWS = 10  # So many rows draw a symbolic level's mean gradient towards zero.

# The rows and inputs that one tree is chosen on. More find better conditions, and take longer.
LEAST_ROWS = 100
MOST_ROWS = 131_072
SEARCHED_ROWS = (2500, 70)  # At least, and times the square root of the rows.
REORDER_EVERY = 8
BINNED_ROWS = 8192
MOST_EDGES = 251  # With the blank's bins, they fit in a byte.

# Early stopping, which trades time and size against the last gains
PATIENCE = 2  # In rounds of the first stage, and in checks of the second.
FIRST_CHECK = 1.5  # In rounds of the second stage times its rate. Later checks are further apart.
PROGRESS = 0.0001  # In log likelihood for each row, from one check to the next.

# Blending. A larger penalty keeps fewer rules that fit noise, and loses more that do not.
SHARES = tuple(tenths / 10 for tenths in range(11))  # Tried for the first stage.
STRENGTHS = (0.4, 0.7, 1.0, 1.3)  # Tried for the second.
# By the share of the target's spread that the smooth trees have left, the share of their scores
# that the second stage replaces. Classes take the last.
REPLACED = ((0, 0.03, 0.2, 0.6), (0, 0.2, 0.2, 0.4))
PRIOR_PENALTY = 0.6  # In log likelihood, for having rules at all.
VARIANCE_SHARE = 0.8  # Of one smooth tree's variance, that the mean of them all is rid of.
WEIGHT_IN_BLOCKS = 0.25  # Rows of one group or stretch of time err together, so each counts less.
LEAST_WEIGHT = 0.1  # A candidate less likely than this, beside the best, is left out of the mean.

# Pair effects. More pairs, cells and sweeps fit more, and cost time and model size.
MANY_LEVELS = 20  # One input of a pair has at least so many. Rules find the effects of fewer.
PAIRED_INPUTS = 10  # Those with most levels.
PAIR_SIGMAS, LONG_PAIR_SIGMAS = 2.0, 3.0  # Lower bars let more pairs in by chance.
MOST_PAIRS = 18
MOST_CELLS = 24_000  # Of one pair, over all scores. Its nodes then stay within a model's limits.
PAIR_SWEEPS = (0.5, 1.0, 1.0)  # Each sweep's share of a step. The first leaves some to other pairs.
PAIR_STRENGTHS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5)
PAIR_PENALTY = 2.0  # In log likelihood, for having them at all. They make a model much larger.
