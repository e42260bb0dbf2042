"""The tuned numbers of every formula fit. Those of the search alone are in `search/`."""

# Mean squared errors, over the target's variance.
LEAST_LOSS = 1e-25  # What arithmetic leaves of a formula that is right.
EXACT = 100 * LEAST_LOSS
ROUNDING = 1e-11  # What a table of six or seven digits leaves of it.

# Round coefficients, in nats. Lower costs round more, and more that are only near a round number.
USUAL_NUMBERS = {1.0: 0.8, 2.0: 2.8, 0.5: 2.8}
ROUND_NUMBER = 6.0  # For any other, beside its digits.
LOG_RANGE = 8.0  # Of the sizes that a coefficient could have had.
MOST_MISS = 2.6  # In standard errors. A number that is further off is never taken.

# Rows and inputs. More are more exact, and slower.
SEARCHED_ROWS = 1000
VALIDATED_ROWS = 10_000
MOST_INPUTS = 12
HIDING_ROWS = 200  # With fewer, the search cannot spare a quarter of them.
TREE_ROWS = 32  # With fewer, a tree's error says nothing.
CLEARLY_WORSE = 1.05  # Times the tree's error, from which a formula is called an approximation.
ALTERNATIVES = 7
CLEARLY_LOWER = 0.97  # One error over another, for a larger formula or other starting values.

TINY_LOSS = 1e-6  # Below this, smooth errors are taken for a bias of the rows, and not a law.

# Poles and swings. More of the first three find narrower ones, and slow the search down.
PROBES, CELLS, HALVINGS = 600, 32, 48
NEIGHBOURS, PATH_POINTS = 3, 9
SWING = 0.5  # Times the targets' range: the longest detour between neighbouring settings.
INDEPENDENT = 0.3  # The rank correlation below which inputs may be mixed freely.
MARGIN = 0.05  # The share of an input's range that counts as just past the rows.
WILD = 30.0  # Times the targets' range: a value this far out counts as a pole.

# A given formula. More of each finds the best minimum more often, and takes longer.
START_ROWS = 300
GENERATIONS = 2  # For each constant that is not linear.
DRAWS, FITTED_DRAWS = 500, 24
# That a value is an input's own, a period or a frequency, and that a draw has hints or a parent.
CHANCES = {"place": 0.2, "wave": 0.35, "hints": 0.8, "parent": 0.6, "best parent": 0.4}
SCATTER = {
    "decades": 0.7,
    "place": 0.003,
}  # Of a value about the scale or the place that was drawn.
STUCK = 0.5  # The loss above which the user's starting values are doubted.

EXTREME_DECADES = 250  # A constant beyond these may have met the end of the floats,
UNFINISHED = 0.01  # and has, if the fit could still gain this share of one row's loss,
OVERFLOWING = 1e302  # or if a part of the formula is this large.

# Errors that grow with the prediction.
NOISE_FLOOR = 0.01  # Times the least target: below this, they level off.
REWEIGHTINGS = 30
GROWTH_CHOSEN, GROWTH_NOTICED = 1.0, 3.0  # The lead in nats that they need over absolute ones.

# Profile intervals.
LOPSIDED = 0.05  # The share of its reach by which an end must move, for Wald's to be replaced.
PROFILE_STEPS, PROFILE_TOLERANCE = 40, 0.002
OPEN_END = 1e3  # In reaches or as a factor: a profile that is level this far out is open.

ROWS_PER_CONSTANT = 10  # With fewer, a fit without some rows errs far more than the whole one.

# Tests.
SIGNIFICANT = 0.05
LOOK_AHEAD = (
    5  # Terms that a surface tries without a gain, since large effects can mask each other.
)
SOLE_SHARE = 0.05  # Of a constant's variance, from which it is said to rest on one group.

# Final constants.
POLISHING_STEPS, FINAL_STEPS = 25, 600
# The least digits, and the share of the errors by which rounding may move the predictions. The
# constants of a given formula are the result.
DIGITS = {"given": (6, 1e-4), "searched": (4, 1e-2)}
LOOSE, CORRELATED = 0.5, 0.99  # Relative errors and a correlation, from which two are confounded.
IMPLAUSIBLE = 1e-3  # The chance of a chi-squared so far out, below which there is a notice.
