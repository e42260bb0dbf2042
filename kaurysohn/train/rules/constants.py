"""The constants of the search for rules. docs/method.md says what each part is for."""

from typing import NamedTuple


class Manner(NamedTuple):
    """`bar` is the gain, in units of the noise, that a cell must make to be split.

    `luck` is the noise added to each question's gain, and `bins` the most for one input.
    """

    rounds: int
    questions: int
    rate: float
    bar: float
    luck: float
    bins: int


CLEAR = Manner(rounds=64, questions=6, rate=0.27, bar=5.0, luck=0.0, bins=256)
FAINT = Manner(rounds=400, questions=7, rate=0.1, bar=0.0, luck=0.7, bins=64)
# Sums of residuals and of masses are scaled to this, and so fit in 32 bits.
WHOLE = 2.0**29
DAMPING = 0.7  # In rows, added to every cell.

# The rows and inputs that one rule is chosen on
LEAST_ROWS = 200
MOST_ROWS = 131_072
SEARCHED_ROWS = (5000, 120)  # At least, and times the square root of the rows.
SEARCHED_INPUTS = (12, 0.5, 96)  # At least, as a share for a faint rule, and at most.
REORDER_EVERY = 12

# Stopping, and weighing the rules against the trees
PATIENCE = 5  # In clear rules.
FIRST_CHECK = 16  # In faint rules; the checks then grow further apart.
PROGRESS = 0.0002  # In log likelihood for each row, from one check to the next.
# By the share of the target's spread that the trees have left, the share of their scores that the
# faint rules must make up. Classes take the last.
TAKEN = ((0, 0.03, 0.2, 0.6), (0, 0.2, 0.2, 0.4))
DOUBT = 0.6  # In log likelihood: the head start of leaving the rules out.
FEW_JUDGES = 120  # With so many held-out rows, that head start is doubled.
LEAST_WEIGHT = 0.1
MOST_REPEATS = 0.35
