"""The tuned numbers of dynamic fits, which are the same for every record."""

# The least record. A shorter one would give a model that nothing vouches for.
LEAST_ROWS = 40
LEAST_RUN = 16
ROWS_PER_STATE = 10

# The prior, for standardised signals and whitened states. A stronger one is safer, and less exact.
LINEAR_RIDGE = 0.01
RIDGE = 1.0
VALUE_RIDGE = 0.1
BENDING = 0.3  # On a curve's second derivative, and
TWISTING = 0.1  # on its third.
STATE_RIDGE = 0.1
LEAST_VARIANCE = 1e-14
STRENGTHS = (1.0, 10.0, 100.0)  # Factors on it: errors that last are less evidence than they seem.

# The rows of the search. More choose better, and take longer.
SEARCH_ROWS = 12_000
PIECES = 4
HELD_OUT = 0.25
CHUNK_VALUES = 2**17  # Of the Jacobian at a time; more would leave the processor's cache.

# The linear start. Higher limits cover more plants, and take longer.
ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 28, 32, 36, 40)
POLISHED_ORDER = 8
HORIZON = 30
LONGEST_DELAY = 200
ARX_LAGS = 4
MOST_SETTLING = 20_000  # Steps to come to rest, which every simulation from rest pays for.

# A simpler model is kept unless another lowers the held-out error by such a factor.
CLEARLY_LOWER = 0.95
MUCH_LOWER = 0.75
INTEGRATOR_BENEFIT = 5.0  # An exact integrator may err this many times as much as a free model.
DRAG_BENEFIT = 2.0  # Likewise drag alone, against a free model of the rates.
DRAG_REACH = 0.01  # A curve of drag is scaled to move its rate by about this share in a step.

# Addends. More states, addends and nodes fit more detail, and need more rows.
MORE_STATES = (1, 0, 3, 2, 4, -1)  # Than the linear model needs, in the order of trying.
LIKELY = 0.6  # The chance that an input, an output or its rate starts an addend.
NODES = (7, 13, 25, 49)  # In each round of the search.
ROWS_PER_NODE = 40
ADDENDS = (2, 3, 5)
MARGIN = 0.15  # Nodes reach this share of the range beyond the rows.

# Multiple shooting. Short stretches avoid local minima, and miss slow effects.
SHORT_STRETCH = 100
STRETCH_GROWTH = 6

# The work of a search, in rough seconds of one core. More finds a better local minimum.
WORK_PER_VALUE = 1 / 400
LEAST_WORK, MOST_WORK = 7.0, 80.0
ROUND_SHARES = (0.4, 0.25, 0.2, 0.15)
FINISH_SHARE = 0.3
MOST_FINAL_STEPS = 60
ITERATIONS = (30, 30, 40, 50)
MOST_CANDIDATES = 64

# Averaging on a short record. More fits lower the variance, and make the model larger.
SHORT_RECORD = 2000
MOST_AVERAGED = 16
NEARLY_AS_GOOD = 3.0  # Times the best one's error.
REMIXES = 16  # Of the inputs, on which the fits are compared,
REMIXED_PIECES = 8  # each from so many pieces.
OUTLYING = 2.0  # Times the median distance from their median: such a fit is left out.
ALIKE = 0.25  # Likewise, one that is this near another.
