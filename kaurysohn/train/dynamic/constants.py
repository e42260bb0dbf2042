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
ARX_ORDERS = (1, 2, 3, 5, 8, 14, 24)
ROWS_PER_WEIGHT = 3  # Of a regression on the past. Fewer would fit the noise.
MODAL_ORDERS = (8, 14, 22, 32, 48)
ROWS_PER_MODE = 50
RELOCATIONS = 10  # Of the poles. More seldom gain.
MODAL_RIDGE = 1e-9  # Keeps two poles that coincide solvable.
POLISHING_GAIN = 0.9  # On the error of a high order. Modes or ARX must gain more to be worth it.
MOST_LINEAR_STATES = 90
LONGEST_RESPONSE = 1000  # The rows over which balanced truncation weighs a state.
MOST_SETTLING = 20_000  # Steps to come to rest, which every simulation from rest pays for.

# Dead times. A longer scan finds longer ones, and leaves fewer rows to find them on.
LONGEST_DELAY = 400
ARX_LAGS = 4
DELAY_EVIDENCE = 25.0  # Twice the log-likelihood. An idle input seldom gains this at any delay.

# Process models. Higher limits try them on more plants, and take longer.
MOST_PROCESSES = 24  # Pairs of a signal and an output.
HOPELESS = 1.5  # Times the best held-out error: a first fit that errs more is given up.
SLOW = 3  # A lag may be an integrator if the record holds fewer of its time constants.
MOST_CORRELATION = 0.995  # Of the errors in successive rows. With more, nothing would tell a gain.

# Spikes. A lower bound finds more of a sensor's faults, and more that are real.
SPIKE = 8.0  # Times the usual change from row to row.
SPIKE_WINDOW = 25  # The rows that tell what is usual.
SPIKE_SHARE = 0.3  # Of its height: what may be left a row later, and what the inputs may explain.

# Cross-validation. More steps forget more of the rows that a fold holds out, and take longer.
FOLDS = 4
FOLD_STEPS = 6
FOLD_SHARE = 0.05  # Of the work, for an integrator in each fold.

# Averaging. With less evidence, more contenders stay in the mean, and it is larger.
EVIDENCE = 0.25  # The share of independent errors that count: the folds share their rows.
LEAST_WEIGHT = 0.15  # Of the best contender's.
UNDISTURBED = 200  # With so many independent errors, the folds can tell the best one.
DISAGREEMENT = 1.0  # So many deviations of the members' runs add to an error's size.

# A disturbance. What outlasts a stretch is filtered out: with shorter ones, a slow plant too.
DRIFT_STRETCHES = 12  # In the record.
LIFETIME_BIAS = 100  # So one that seems to last a tenth of the record is taken to last for all.
SPLINE_FADES = (3, 5, 9, 16, 30, 60)  # Time constants within the length of an impulse response.
SPLINE_WEIGHTS = 300  # For all inputs. The time grows with their cube.
SPLINE_STATES = 12
SPLINE_DETAIL = 0.02  # The least singular value that gets a state, against the largest.

# Running sums. More nodes follow a sharper knee, and more of a drift.
SCREEN_NODES = 5
SUM_NODES = 17
LEAKS = (0, 1, 4)  # Time constants that fit into the record; 0 is an exact sum.
QUICK_LAGS = (1, 3, 10, 30, 100)  # Time constants that the first regression allows for, in rows.
QUICK_STATES = 3  # The orders that are tried beside the sum.
QUICK = 20  # So many of their time constants must fit into the record.
SUM_GAIN = 0.5  # On the error of a regression without the curve.
SUM_REACH = 2.0  # The sum's range as its curve sees it, which is what the prior on bends assumes.
USUAL_STATE = 3.0  # A first state beyond this many standard deviations only hides a misfit.
SUM_STEPS = 30  # Of each fit.

# A simpler model is kept unless another lowers the held-out error by such a factor.
AS_GOOD = 1.01
CLEARLY_LOWER = 0.95
MUCH_LOWER = 0.75
FAR_LOWER = (2 / 3, 1 / 3)  # In the usual fold: if no fold is as much worse, and whatever they are.
ORDER_GAINS = (0.5, MUCH_LOWER, CLEARLY_LOWER)  # Each gives one order for the folds to judge.
DRAG_BENEFIT = 2.0  # Drag alone may err this many times as much as a free model of the rates.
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
MOST_FOLDED = 6  # Of those, the best so many stand for all in cross-validation.
NEARLY_AS_GOOD = 3.0  # Times the best one's error.
REMIXES = 16  # Of the inputs, on which the fits are compared,
REMIXED_PIECES = 8  # each from so many pieces.
OUTLYING = 2.0  # Times the median distance from their median: such a fit is left out.
ALIKE = 0.25  # Likewise, one that is this near another.

# The noise model. A longer memory follows more, and needs more rows. Each is (lags, rates).
_RATES = (1 / 4, 1 / 16, 1 / 64, 1 / 256)
NOISE_MEMORIES = ((1, ()), (1, _RATES), (3, ()), (8, _RATES), (12, ()), (24, ()))
MOST_FILTER_STATES = 36  # A row of the filter costs their square, in time and in memory.
NOISE_RIDGE = 1e-6  # As if white noise had this share of the errors' variance.
JUDGED_USES = ((1, 1), (8, 1), (1, 3), (1, 20))  # Rows ahead, and between measurements.
HARM = 2.0  # The further weight of a use in which measurements make a free run worse.
# Added to the log error of a form that reads inputs. Between rare measurements it runs free by
# itself, so it is only for plants that the model cannot simulate.
INPUT_RISK = 0.2
DRIFTS = (0.15, 0.05, 0.015, 0.005, 0.0005)  # An offset's step, as a share of a free run's error.
DRIFT_COST = 0.02  # Of the log error, that is paid for a quicker one.
SPARSE = 0.2  # The share of blanks from which a regression on filled rows will not do.
WORST_FOLD = 5.0  # Times the median fold's error, beyond which the errors' size is not believed.
MOST_RUNS = 32  # Of a fold, that judge and calibrate it.

# Intervals. More restarts and a longer reach measure their growth better, and take longer.
RESTARTS = 4
LONGEST_AHEAD = 256
INDEPENDENT = 0.5  # The share of independent errors that count: fitting has used up the others.
STRONG = 0.6  # The quantile of an input's recent variance from which intervals widen.
# The folds also chose among the last contenders, and a fold's fit of curves starts from one that
# saw its rows. These factors make up for that.
LINEAR_OPTIMISM, NONLINEAR_OPTIMISM = 1.1, 1.25
BEYOND = 4.0  # Times the longest held-out run, up to which an interval goes on widening.

# Notices. Looser bounds catch more poor recordings, and doubt more good ones.
POOR_RUN, USELESS_RUN = 0.65, 0.9  # Held-out errors, over the output's spread.
FEEDBACK_GAIN = 1.0  # Of an input's unforeseen variance, over what the errors leave of it.
CALM = 0.9  # The share of rows on which that is measured.
FORESEEN = 1e-5  # Of an input's variance: what is left below this is rounding, and no evidence.
RUNAWAY = 10.0  # The growth of a disturbance in 100 rows. A double integrator's is 2.
UNEXCITED = 0.02  # Of an input's variance, that is not one step or two sines.
COLLINEAR = 0.999
