"""The constants of the search for a compact tree. docs/compact.md says what each part is for.

They were chosen together, on other folds than the reported ones, and are the same for every table.
"""

# Lattices: the positions where a node may stand
SEGMENTS = (24, 120)  # The least and the most, for an input.
ROWS_PER_SEGMENT = 30
OUTER_REACH = 6.0  # In standard deviations of an addend's sum.
OUTER_SEGMENTS = 72

# Courses
NEIGHBOURS = 8
NEIGHBOURHOOD_ROWS = 1000  # Neighbours are sought within blocks of this many rows.
OVERSHOOT = 0.25  # A new row's values lie up to this share of the way beyond its parents'.
MADE_PER_ROW = 50  # New rows for each real one, at most.
REAL_WEIGHT = 0.5  # The real rows' least share of a course's weight.
TRUTH = 0.5  # A real row's own share of its goal; the rest is the teacher's.
LEAST_DOUBT = 0.05
SECOND_TEACHER = 8000  # Below this many rows, a second teacher learns from the held-out ones too.

# Batches and steps
LEAST_BATCH = 4000
ROWS_PER_PARAMETER = 16
LAST_ROWS = 30_000
PASSES = 12
LAST_PASSES = 25
TOLERANCE = 1e-3
CURVATURE_ROWS = 4  # For each value.
LEAST_CURVATURE_ROWS = 1000
DAMPING = 0.01
EVEN_DAMPING = 0.1  # The part of it that is alike for all values.

# Penalties, in rows
BENDING = 0.1
SHRINKING = 0.01

# The penalty on the variance of outer functions, for each unit of the teacher's RMSE, and at most
APARTNESS = (0.07, 0.008)

# Stages
FIRST_SIZE = 30
GROWTH = 1.8
SURPLUS = 0.3  # A student grows this far past a stage's size before it is pruned.
PATIENCE = 3
LEAST_ROOM = 12
LAST_STAGES = 2  # At the chosen size; more for tables longer, or students smaller, than these:
SHORT_TABLE = 3000
COSTLY_SIZE = 1000
BOUND_EFFORT = 2  # Under monotone constraints, times as many.

# The choice of a size
PRICE = 0.015  # The share of the loss that a model e times as large must save.
LEAST_GAIN = 0.3  # The share of its price that a parameter must earn to stay for another stage.
GAP_IS_LOSS = 0.5  # The share of a student's gap to its teacher that is expected to be loss.
TRUSTED_ROWS = 6  # Over the gap's share of the loss: the held-out rows that count for half.

# New addends
LEAST_FOR_ADDENDS = 20  # In a smaller student, one would push out everything else.
MOST_INPUTS = 6
SIZE_PER_NEW_ADDEND = 200
RANDOM_RIDGES = 12
FAVOUR = 3.0  # An addend gains this much more once its inner functions are fitted.

# Exact laws
CLEAN_LOSS = 0.02  # Below this loss of the teacher's, any outer function is tried.
LAW_GAIN = 0.3  # A law must bring the squared error down to this share of the teacher's.
LAW_ROWS = 4000
LAW_INPUTS = 16
LAW_PRECISION = 1e-5  # In standard deviations of the target; no nodes are spent beyond it.
