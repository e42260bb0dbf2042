"""The constants of dynamic fits. They are the same for every record."""

# The prior on the parameters, for standardised signals and whitened states
LINEAR_RIDGE = 0.01
RIDGE = 1.0
VALUE_RIDGE = 0.1
BENDING = 0.3
TWISTING = 0.1
STATE_RIDGE = 0.1
LEAST_VARIANCE = 1e-14
# Factors on that prior. Errors that last for many rows are less evidence than they seem.
STRENGTHS = (1.0, 10.0, 100.0)

# The rows of the search
SEARCH_ROWS = 12_000
PIECES = 4
HELD_OUT = 0.25

# The linear start
ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 28, 32, 36, 40)
POLISHED_ORDER = 8
HORIZON = 30
LONGEST_DELAY = 200
# A simpler model is kept unless another lowers the held-out error by this factor.
CLEARLY_LOWER = 0.95
MUCH_LOWER = 0.75
# An exact integrator is kept unless its error is this many times that of a free model.
INTEGRATOR_BENEFIT = 5.0
# Likewise for drag alone, against a free model of the rates.
DRAG_BENEFIT = 2.0

# Addends
MORE_STATES = (1, 0, 3, 2, 4, -1)  # Than the linear model needs, in the order of trying.
LIKELY = 0.6  # The chance that an input, an output or its rate starts an addend.
NODES = (7, 13, 25, 49)  # In each round of the search.
ROWS_PER_NODE = 40
ADDENDS = (2, 3, 5)
MARGIN = 0.15  # Nodes reach this share of the range beyond the rows.

# Multiple shooting starts at this many rows, and grows by this factor.
SHORT_STRETCH = 100
STRETCH_GROWTH = 6

# The work of a search, in rough seconds of one core, and its shares for the rounds
WORK_PER_VALUE = 1 / 400
LEAST_WORK, MOST_WORK = 7.0, 80.0
ROUND_SHARES = (0.4, 0.25, 0.2, 0.15)
FINISH_SHARE = 0.3
MOST_FINAL_STEPS = 60
ITERATIONS = (30, 30, 40, 50)
MOST_CANDIDATES = 64

# A record of at most so many rows averages fits whose error is within a factor of the best.
SHORT_RECORD = 2000
MOST_AVERAGED = 16
NEARLY_AS_GOOD = 3.0
