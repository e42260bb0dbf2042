"""The tuned numbers of boosting, which are the same for every table."""

from typing import NamedTuple


class StageOptions(NamedTuple):
    """More rounds, depth and bins fit more detail, and cost time and model size.

    `least_gain` is the gain, in units of the noise, that a leaf must make to be split. `jitter` is
    the size of the noise that is added to each condition's gain, as in CatBoost's random strength.
    """

    rounds: int
    depth: int
    rate: float
    least_gain: float
    jitter: float
    bins: int


FIRST_STAGE = StageOptions(rounds=64, depth=6, rate=0.27, least_gain=5.0, jitter=0.0, bins=256)
SECOND_STAGE = StageOptions(rounds=400, depth=7, rate=0.1, least_gain=0.0, jitter=0.7, bins=64)
FIXED_POINT = 2.0**29  # Sums of gradients and of Hessians are scaled to this, to fit in 32 bits.
JITTER_VALUES = 4096  # Random numbers that are drawn once, and read from random places.

# A leaf's value. More damping or a shorter step resists noise, and needs more rounds.
DAMPING = 0.7  # In rows, added to every leaf.
LONGEST_STEP = 4.0
PRIOR_ROWS = 10  # So many rows draw a symbolic level's mean gradient towards zero.

# The rows and inputs that one tree is chosen on. More find better conditions, and take longer.
LEAST_ROWS = 200
MOST_ROWS = 131_072
SEARCHED_ROWS = (5000, 120)  # At least, and times the square root of the rows.
SEARCHED_INPUTS = (12, 0.5, 96)  # At least, as a share in the second stage, and at most.
REORDER_EVERY = 12
BINNED_ROWS = 8192
MOST_EDGES = 251  # With the blank's bins, they fit in a byte.

# Early stopping, which trades time and size against the last gains
PATIENCE = 5  # In trees of the first stage.
FIRST_CHECK = 16  # In trees of the second stage; the checks then grow further apart.
PROGRESS = 0.0002  # In log likelihood for each row, from one check to the next.

# Blending. A larger penalty keeps fewer rules that fit noise, and loses more that do not.
SHARES = tuple(tenths / 10 for tenths in range(11))  # Tried for the first stage.
STRENGTHS = (0.25, 0.5, 1.0)  # Tried for the second.
# By the share of the target's spread that the smooth trees have left, the share of their scores
# that the second stage replaces. Classes take the last.
REPLACED = ((0, 0.03, 0.2, 0.6), (0, 0.2, 0.2, 0.4))
PRIOR_PENALTY = 0.6  # In log likelihood, for having rules at all.
FEW_HELD_OUT = 120  # With so many held-out rows, that penalty is doubled.
WEIGHT_IN_BLOCKS = 0.25  # Rows of one group or stretch of time err together, so each counts less.
LEAST_WEIGHT = 0.1  # A candidate less likely than this, beside the best, is left out of the mean.
