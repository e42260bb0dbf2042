"""The tuned numbers of boosting, which are the same for every table."""

from typing import NamedTuple, Self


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
        """The options are stated for eight folds. Fewer average less, so they take shorter steps."""
        slower = (8 / folds) ** POWERS[0] * effort ** POWERS[1]
        rounds = self.rounds * (8 / folds) ** POWERS[2] * effort ** POWERS[3]
        return self._replace(rounds=round(rounds), rate=min(self.rate / slower, 1))


POWERS = (0.4, 0.5, 0.7, 1.0)
FIRST_STAGE = StageOptions(24, 6, rate=0.45, least_gain=5, jitter=0, bins=256, inputs=(12, 0.5, 48))
SECOND_STAGE = StageOptions(100, 7, rate=0.25, least_gain=0, jitter=0.7, bins=32, inputs=(6, 0.3, 32))
JUDGES = 4000
LEAST_FOLDS = 2
FORGIVEN = 0.75
GRACE = 2
FIXED_POINT = 2.0**29  # Sums of gradients and of Hessians are scaled to this, to fit in 32 bits.
JITTER_VALUES = 4096  # Random numbers that are drawn once, and read from random places.

# A leaf's value. More damping or a shorter step resists noise, and needs more rounds.
DAMPING = 0.7  # In rows, added to every leaf.
LONGEST_STEP = 4.0
PRIOR_ROWS = 10  # So many rows draw a symbolic level's mean gradient towards zero.

# The rows and inputs that one tree is chosen on. More find better conditions, and take longer.
LEAST_ROWS = 100
MOST_ROWS = 131_072
SEARCHED_ROWS = (2500, 70)  # At least, and times the square root of the rows.
REORDER_EVERY = 8
BINNED_ROWS = 8192
MOST_EDGES = 247  # With the blank's bins, they fit in a byte.

# Early stopping, which trades time and size against the last gains
PATIENCE = 2  # In rounds of the first stage.
FIRST_CHECK = 1.5  # In rounds of the second stage times its rate; the checks then grow further apart.
PROGRESS = 0.0002  # In log likelihood for each row, from one check to the next.

# Blending. A larger penalty keeps fewer rules that fit noise, and loses more that do not.
SHARES = tuple(tenths / 10 for tenths in range(11))  # Tried for the first stage.
STRENGTHS = (0.25, 0.5, 1.0)  # Tried for the second.
# By the share of the target's spread that the smooth trees have left, the share of their scores
# that the second stage replaces. Classes take the last.
REPLACED = ((0, 0.03, 0.2, 0.6), (0, 0.2, 0.2, 0.4))
PRIOR_PENALTY = 0.6  # In log likelihood, for having rules at all.
WEIGHT_IN_BLOCKS = 0.25  # Rows of one group or stretch of time err together, so each counts less.
LEAST_WEIGHT = 0.1  # A candidate less likely than this, beside the best, is left out of the mean.
