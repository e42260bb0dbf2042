"""The tuned numbers of compact fits, which are the same for every table.

They were chosen together, on other folds than the reported ones.
"""

# The positions where a node may stand. More place nodes more exactly, and slow the search.
SEGMENTS = (24, 120)  # The least and the most, for an input.
ROWS_PER_SEGMENT = 30
OUTER_REACH = 6.0  # In standard deviations of an addend's sum.
OUTER_SEGMENTS = 72
COARSE_QUANTILES = (0.25, 0.5, 0.75)  # The bends of the quick test for a new function.

# The transfer set. Made-up rows and the teacher's goals remove noise, and copy its mistakes.
NEIGHBOURS = 8
NEIGHBOURHOOD_ROWS = 1000  # Neighbours are sought within blocks of this many rows.
OVERSHOOT = 0.25  # A new row's values lie up to this share of the way beyond its parents'.
MADE_PER_ROW = 50  # New rows for each real one, at most.
MOST_REAL_ROWS = 60_000
REAL_WEIGHT = 0.5  # The real rows' least share of the weight.
HARD_LABEL_SHARE = 0.5  # A real row's own share of its goal; the rest is the teacher's.
INTERVAL_ROWS = 20  # Fewer held-out rows give no 95% interval, so the teacher's errors are scaled.
FEW_ROWS = 250  # Below this, one held-out part is too noisy: two are, or the teacher is followed.
SECOND_TEACHER = 8000  # Below this many rows, a second teacher learns from the held-out ones too.

# Batches and steps. All trade time against how closely each stage is fitted.
LEAST_BATCH = 4000
ROWS_PER_PARAMETER = 16
LAST_ROWS = 30_000
PASSES = 12
LAST_PASSES = 25
MONOTONE_PASSES = 3  # Times as many: the matrix knows only the constraints active at the start.
TOLERANCE = 1e-3
CURVATURE_ROWS = 4  # For each value.
LEAST_CURVATURE_ROWS = 1000
DAMPING = 0.01
EVEN_DAMPING = 0.1  # The part of it that is alike for all values.

# Penalties. Stronger ones give plainer functions, and fit less detail.
BENDING = 0.1  # In rows, as is the next.
SHRINKING = 0.01
OUTER_PENALTY = (0.07, 0.008)  # On outer functions' variance: by the teacher's RMSE, and at most.
CONSTRAINT_PENALTY = 0.1  # As a share of the operator's curvature over all rows.
SMOOTHINGS = (8.0, 64.0)  # Factors on the penalty on bends, which are tried in turn
SMOOTHING_COST = 0.005  # for as long as the held-out loss rises by no more than this share.

# Stages. More and smaller ones find a better structure, and take longer.
FIRST_SIZE = 30
GROWTH = 1.8
SURPLUS = 0.3  # A student grows this far past a stage's size before it is pruned.
PATIENCE = 3
LEAST_ROOM = 12
LAST_STAGES = 2  # At the chosen size; more for tables longer, or students smaller, than these:
SHORT_TABLE = 3000
COSTLY_SIZE = 1000
MONOTONE_EFFORT = 2  # Under monotone constraints, times as many.
PROGRESS_MARKS = (0.15, 0.45, 0.7)  # The ends of the first teacher, the search and the second.

# The choice of a size, which trades accuracy against what a reader must take in
SIZE_PENALTY = 0.015  # The share of the loss that a model e times as large must save.
LEAST_GAIN = 0.3  # The share of that penalty that a parameter must earn to stay for another stage.
SHOWN_BUDGETS = (50, 100, 300, 1000, 3000)  # A fit reports its error at these.
NEAR_TEACHER = 0.25  # The share of a stage's loss that is its own, below which it will gain little.

# A tolerance. Smaller steps find a smaller model, and take longer.
TOLERANCE_GROWTH = 1.3
TOLERANCE_PATIENCE = 5  # Sizes in a row that come no nearer,
AS_NEAR = 1.05  # by more than this factor.
LAWSON_STEPS = 8
WORST_WEIGHT = 0.7  # The share of the weight that follows the errors. The rest keeps a fit steady.
MADE_UP_WEIGHT = 0.3  # With less, a student strays where real rows are few.

# New functions and addends. More candidates find more interactions, and take longer.
NEW_KNOTS = 2
LEAST_FOR_ADDENDS = 20  # In a smaller student, one would push out everything else.
SIZE_PER_NEW_ADDEND = 200
ADDEND_BONUS = 3.0  # An addend gains this much more once its inner functions are fitted.
MOST_INPUTS = 12
MOST_SHAPES = 400
PAIRS = 6
OUTER_KNOTS = (-1.5, -0.5, 0.5, 1.5)

# The finished form
MARGIN = 0.1  # An outer function runs on for this share of its sums' range, and is then level.
CLEAR_TREND = 0.3  # Below this correlation an outer function has no direction, like a parabola.
DIGITS = 6  # Fewer are easier to read, and less exact.
