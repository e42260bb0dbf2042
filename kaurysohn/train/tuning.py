"""The constants of the solver `newton`. docs/method.md says what each part is for.

They were chosen together, on other folds than the reported ones, and are the same for every table.
"""

# Shape
ADDENDS = 32
MANY_ROWS = 50_000  # From here on, twice as many addends.
OUTER_NODES = 25
FEW_ROWS = 600  # Below this, about half as many outer nodes.
REACH = 3.0  # Outer functions span this many starting units to either side of zero.
SEGMENTS = (2, 8, 32, 256)  # The ladder of grids that add up to one inner function.
GAINS = (1.0, 0.4, 0.1, 0.05)  # Each grid's share of a step.
QUANTILE_SHARES = (0.7, 0.7, 0.9, 0.9)  # 0 spaces nodes evenly, 1 by quantiles.
EDGE_POWERS = (1.5, 1.1)
OPTIMISM = 0.7
GRIDS_AT_START = 2
SYMBOL_GAIN = 0.8

# Refinement
PROBE_EVERY = 2
WAKE_SIGMAS = 1.5
WAKE_SHARE = 0.003  # Of the squared residuals, that a finer grid must be able to explain.
MOST_NODE_SCORE = 36.0
MOST_WOKEN = 2
MOST_GAIN = 3.0

# Start
BRANCH_SPREAD = 0.55
SYMBOL_SPREAD = 0.7
OUTER_BEND = 0.9
OUTER_SLOPE = 0.8

# Steps. They are stated for a held-out loss of TYPICAL_LOSS times the trivial model's.
TYPICAL_LOSS = 0.2
STEP = 0.65
LONGEST_STEP = 1.2
CLASS_STEP = 3.0
STEP_NOISE_POWER = 0.3
HALF_LIFE_ROUNDS = 50
INNER_WEIGHT = 6.0
SLOPE_WEIGHT = 0.2
STALL_DECAY = 0.9
AVERAGING = 0.22
DROPOUT = 0.05
DROPOUT_NOISE_POWER = 1.0

# Penalties, for each epoch
INNER_SMOOTHING = 0.025
OUTER_SMOOTHING = 0.012
SHRINKAGE = (0.0, 0.0, 0.002, 0.002)
SYMBOL_SHRINKAGE = 0.003
PENALTY_NOISE_POWER = 0.7

# Stopping
LEAST_ROUND = 2000
USUAL_ROUND = 8000
MOST_ROUNDS = 250
MOST_LONG_ROUNDS = 100
SLACK = 0.005
PATIENCE = 10
PROGRESS = 0.002
