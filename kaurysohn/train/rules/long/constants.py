"""The tuned numbers of boosting on a long table."""

from kaurysohn.train.rules.constants import StageOptions

# A round adds the trees of so many blocks, and so many of each. More need fewer rounds.
PROPOSERS = 2
TREES_EACH = 4
# All trees of a round get their values at once, so their rates must add up to less than 2.
STAGE = StageOptions(60, 7, 0.2, least_gain=2.0, jitter=1.0, bins=256, inputs=(12, 0.5, 40))
DAMPING = 20.0  # In rows, added to every leaf.
LONGEST_STEP = 1.0

# Early stopping, in held-out log likelihood. It trades time and size against the last gains.
PATIENCE = 3
PRIOR_PENALTY = 3.0  # For having rules at all, and for each table of a pair.
