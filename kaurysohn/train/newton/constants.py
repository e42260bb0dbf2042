"""The tuned numbers of the solver `newton`, which are the same for every table.

They were chosen together, on other folds than the reported ones.
"""

# The shape of one tree. More addends and nodes fit more detail, and cost time and model size.
ADDENDS = 32
MANY_ROWS = 10_000  # From here on, twice as many addends.
LONG_ROWS = 50_000  # From here on little noise is left to average, so trees are few and large.
LONG_TREES = 2
LONG_ADDENDS = 128
OUTER_NODES = 25
FEW_ROWS = 2500  # Below this, about half as many outer nodes.
REACH = 3.0  # Outer functions span this far to either side of zero.

# The grid levels of an inner function. Fine ones resolve more, and need more rows to learn.
SEGMENTS = (2, 8, 32, 256)
GAINS = (1.0, 0.4, 0.1, 0.05)  # Each level's share of a step, at first.
QUANTILE_SHARES = (0.7, 0.7, 0.9, 0.9)  # 0 spaces nodes evenly, 1 by quantiles.
SYMBOL_WEIGHT = 0.75  # A symbolic input's gain and its start, beside a number's. More fits noise.
LEVELS_AT_START = 2
ROWS_PER_FINEST_NODE = 8

# Screening. Fewer idle inputs at full strength add less noise, and hide more interactions.
IDLE_INPUTS = 8
ROWS_PER_IDLE_INPUT = 1000
IDLE_POWER = 1.5

# Score tests. Lower bars activate fine levels sooner, and let them fit more noise.
TEST_EVERY = 2  # In rounds, at first; later a quarter of those done.
TESTED_CELLS = 1_200_000  # Rows times levels, at most, for the sake of time.
ACTIVATION_SIGMAS = 0.6
FINEST_SIGMAS = 3.5  # That level makes a model much larger, so it needs more evidence.
ACTIVATION_SHARE = 0.008  # Of the squared residuals, that a finer level must be able to explain.
MOST_NODE_SCORE = 36.0
MOST_GAIN = 3.0  # Of a level, and the most that one test multiplies it by.
FEW_NODES = 4  # A level this coarse learns soon enough at its first gain.

# The random start. A larger one finds interactions sooner, and leaves more noise behind.
BRANCH_SPREAD = 0.48

# Narrow trees. A lower bar replaces more of them, and leaves less variety to average over.
STUCK = 4.0  # Times the best tree's loss.

# Monotone constraints. Addends that all rise learn slowly, so they are fewer, with longer steps.
MONOTONE_STEP = 1.7
MONOTONE_SHARE = 0.625  # Of a tree's addends, that read the constrained inputs.
MONOTONE_SLOPE = 2.0  # Their outer functions start this much steeper, so that they can bend.

# Steps. Longer ones learn sooner, and leave more noise in the weights.
TYPICAL_LOSS = 0.2  # Steps and penalties are stated for this held-out loss over a constant's.
STEP = 0.65
LONGEST_STEP = 1.2
CLASS_STEP = 2.7  # A probability moves less than its score, so classes take longer steps.
ONLINE_STEP = 0.15  # `partial_fit` holds nothing out and averages nothing, so it steps less far.
STEP_NOISE_POWER = 0.3
HALF_LIFE_ROUNDS = 50
INNER_WEIGHT = 6.0
SLOPE_WEIGHT = 0.2
AVERAGING = 0.15  # The least share of the live weights in their running mean.
AVERAGED_ROUNDS = 4  # After so many, that share is a half.

# Clipped residuals. A tighter or longer clip resists far errors better, and biases the mean more.
CLIPPING = 0.07  # In typical errors, times the square root of the rows.
CLIPPING_PATIENCE = 2  # In rounds without progress.

# The penalty, for each epoch. A stronger one removes noise, and detail with it.
SMOOTHING = 0.02
PENALTY_NOISE_POWER = 0.7

# Rounds, in records for each tree, and early stopping. All trade time against the last gains.
LEAST_ROUND = 2000
WIDE_LEVELS = 60  # With more grid levels, a record costs more, and that least round is shorter.
USUAL_ROUND = 8000
LONG_ROUND = 45  # Times the square root of the rows.
MOST_ROUNDS = 250
MOST_LONG_ROUNDS = 90
ROUNDS_WITHOUT_HOLD_OUT = 10
VALIDATION_ROWS = 16_384
PATIENCE = 4
PROGRESS = 0.01
NEGLIGIBLE = 4e-9  # A gain below this share of a constant's loss is no progress.
REFIT_SHARE = 0.25  # The refit on all rows takes this share of the rounds before it.
NOISY = 0.4  # Of a constant's loss. With more left, there is no refit and no ridge regression.
THREADED_WORK = 1_000_000  # In a smaller round, threads cost more than they save.
FORESTS_TOGETHER = 10  # In NumPy. More would share the cost of its calls little, and take memory.

# Intervals of the mean of the trees, against one tree's. Narrower ones risk missing their level.
NARROWEST = 0.85
COMPARED_QUANTILE = 0.85  # Errors are compared here, since outliers would carry their mean.

RULE_DIGITS = 3  # Rules keep so many more digits than the fit has. More lengthen the model file.

# A single operator. More strengths, iterations and rounds are more exact, and slower.
STRENGTHS = (1000.0, 100.0, 10.0, 1.0, 0.1, 0.01, 0.001)
ITERATIONS = 300
ROBUST_ROUNDS = 3
ACTIVE_SET_ROUNDS = 12
RIDGE = 0.01  # Just enough to make the solution unique.
CYCLE_PENALTY = 100.0  # This and the next hold more exactly if larger, and converge more slowly.
ACTIVE_SET_PENALTY = 1000.0

# The ridge regression before the trees. Looser bars give it to tables that it serves less well.
WIDE_INPUTS = 50
RIDGE_ROWS = 5000  # More rows than this give the steps time enough.
FEW_DIRECTIONS = 5  # So many principal components must hold
ALIGNED = 0.8  # this share of the inputs' variance.
RIDGE_MARGIN = 0.5  # Its lines go on for this share of an input's range past either end.
ODDS_PENALTY = 0.01  # Just enough to keep the log odds of classes that never overlap finite.
RIDGES = tuple(10.0**-power for power in range(1, 11))  # As shares of the inputs' variance.

# Factors on the held-out losses of a season on a coarse trend, on a fine one, and of no season.
SEASON_HANDICAPS = (1.0, 1.15, 1.2)  # A season that is missed costs more than one that is imagined.
SEASON_ROWS = 10_000
