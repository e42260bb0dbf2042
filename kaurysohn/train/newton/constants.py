"""The constants of the solver `newton`. docs/method.md says what each part is for.

They were chosen together, on other folds than the reported ones, and are the same for every table.
"""

# The shape of one tree
ADDENDS = 32
MANY_ROWS = 10_000  # From here on, twice as many addends.
# A long table has little noise to average away, so it gets few trees, and large ones.
LONG_ROWS = 50_000
LONG_TREES = 2
LONG_ADDENDS = 128
OUTER_NODES = 25
FEW_ROWS = 2500  # Below this, about half as many outer nodes.
REACH = 3.0  # Outer functions span this far to either side of zero.

# The ladder of grids that add up to one inner function, coarsest first
SEGMENTS = (2, 8, 32, 256)
GAINS = (1.0, 0.4, 0.1, 0.05)  # Each grid's share of a step, at first.
QUANTILE_SHARES = (0.7, 0.7, 0.9, 0.9)  # 0 spaces nodes evenly, 1 by quantiles.
EDGE_POWERS = (1.5, 1.1)  # Above 1, coarse and fine nodes crowd towards the ends.
GRIDS_AT_START = 2
SYMBOL_GAIN = 0.8
JUMPS = 3
JUMP_GAIN = 0.15
SHARPNESS = 0.45  # Of an input's gain in the clear rules, that a threshold needs to get a jump.

# Screening: how many inputs with no effect a table can carry at full strength
IDLE_INPUTS = 8
ROWS_PER_IDLE_INPUT = 1000
IDLE_POWER = 1.5

# Refinement
PROBE_EVERY = 2  # In rounds, at first; later a quarter of those done.
OPTIMISM = 0.6  # The power of held-out over training loss that discounts a score.
WAKE_SIGMAS = 0.6
FINEST_WAKE_SIGMAS = 3.5  # That grid makes a model much larger, so it needs more evidence.
WAKE_SHARE = 0.008  # Of the squared residuals, that a finer grid must be able to explain.
MOST_NODE_SCORE = 36.0
MOST_WOKEN = 2
MOST_GROWTH = 3  # Of a grid's share, at one probe.
MOST_GAIN = 3.0

# The start
BRANCH_SPREAD = 0.48
SYMBOL_SPREAD = 0.7
OUTER_BEND = 0.9
OUTER_SLOPE = 0.8

# Monotone constraints. Addends that all rise learn slowly, so a tree has half as many.
BOUND_STEP = 1.7
BOUND_SHARE = 0.625  # Of a tree's addends, that read the constrained inputs.
BOUND_SLOPE = 2.0  # Their outer functions start this much steeper, so that they can bend and rise.

# Steps and penalties are stated for a held-out loss of this share of the trivial model's.
TYPICAL_LOSS = 0.2

# Steps
STEP = 0.65
LONGEST_STEP = 1.2
CLASS_STEP = 2.7  # A probability moves less than its score, so classes take longer steps.
STEP_NOISE_POWER = 0.3
HALF_LIFE_ROUNDS = 50
INNER_WEIGHT = 6.0
SLOPE_WEIGHT = 0.2
AVERAGING = 0.15  # The least share of the live weights in their running mean.
AVERAGED_ROUNDS = 4  # After so many, that share is a half.
RESTRAINT = 0.07  # In typical errors, times the square root of the rows.

# Penalties, for each epoch
INNER_SMOOTHING = 0.02
OUTER_SMOOTHING = 0.016
SHRINKAGE = (0.0, 0.0, 0.01, 0.003)
SYMBOL_SHRINKAGE = 0.003
PENALTY_NOISE_POWER = 0.7

# Rounds, in records for each tree, and stopping
LEAST_ROUND = 2000
USUAL_ROUND = 8000
LONG_ROUND = 45  # Times the square root of the rows.
MOST_ROUNDS = 250
MOST_LONG_ROUNDS = 90
PATIENCE = 4
PROGRESS = 0.01

# Closing, on all rows
CLOSING_SHARE = 0.25  # Of the rounds before it.
CLOSING_NOISE = 0.4  # It needs a held-out loss below this share of the trivial model's.

FORESTS_TOGETHER = 10  # In NumPy. More would share the cost of its calls little, and take memory.
