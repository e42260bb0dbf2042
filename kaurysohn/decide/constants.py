"""The tuned numbers of decisions. Distances are in units in which each input runs from 0 to 1."""

MOST_GOALS = 3
MOST_RUNS = 500
INTERVAL_LEVEL = 0.9

# Meeting the limits
REPAIRS = 25
ROUNDING_TOLERANCE = 1e-12  # Of the size of a limit's sides.
EQUALITY_TOLERANCE = 1e-9
TARGET_TOLERANCE = 1e-3  # Of a target's deviation. A model that jumps cannot hit a value exactly.
PENALTY = 30.0  # For a violation of one deviation, in deviations of the goal.

# The search. More of each finds narrower peaks, and takes longer.
SAMPLES = 4096
POPULATION = (60, 150)
MEMBERS_PER_INPUT = 15
GENERATIONS = 120
CONVERGED = 1e-4  # The population's scatter, in deviations of the goal.
LINE_POINTS = 33
LINE_REACHES = (1.0, 0.1, 0.01, 0.001)
LINE_ROUNDS = 16
NEWTON_STEPS = 40
DIFFERENCE = 1e-6
NEGLIGIBLE = 1e-5  # Of the goal's deviation: what a rounder setting may cost.
DIGITS = (2, 3, 4, 5, 6)

# What is reported
ALTERNATIVES = 3
CLEARLY_DIFFERENT = 0.25
WINDOW_POINTS = 501
EDGE = 0.005
UNKNOWN_ERROR = 0.02  # Of the predictions' range, for a model that does not know its error.

# A Pareto front
DIVISIONS = {2: 39, 3: 12}  # Of the goals' weights, by the number of goals.
OFFSPRING = 300
FRONT_GENERATIONS = 150
NEIGHBOURS = 8

# The next experiments
EFFORT = 0.4
POOL = 2048
REFINED = 8  # So many of the best settings get new ones around them, at each of these distances.
REFINEMENTS = (0.2, 0.07, 0.02)
AROUND_EACH = 48
SAME_RUN = 0.004
CROWDED = 0.02  # A run keeps so far from one whose result is not yet known.
ROUNDING_LOSS = 0.02  # Of the worth of a run.
LEAST_RUNS = 3
FEW_VALUES = 5
EXCHANGES = 3
REFERENCE_SETTINGS = 256
DRAWS = 64  # For the chance that the limits on targets hold.
REFERENCE_MARGIN = 0.1  # A hypervolume is counted from so far below the worst results.
PROMISING_SHARE = 0.25
RUNS_PER_INPUT = 5  # With fewer runs, it is too early to say that little can be gained.
LITTLE_GAIN = 0.002  # Of the results' range.
