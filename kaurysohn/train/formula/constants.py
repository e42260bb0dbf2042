"""The tuned numbers of formula fits, which are the same for every table."""

# What a formula costs to name, in nats. Higher costs give shorter formulas, which miss more.
TERM = 2.0
GROUP = 1.5  # A sum in brackets.
FUNCTION = 3.5
ABSOLUTE = 5.0  # For an absolute value or a sign.
INPUT = 0.7  # Times the logarithm of the number of inputs.
REAL_POWER = 3.5  # Beside its digits.
POWERS = {1: 0.3, -1: 0.6, 2: 1.0, -2: 1.3, 1 / 2: 2.4, -1 / 2: 2.2, 3: 2.6, -3: 2.8}
POWERS |= {sign * power: 4.0 for power in (4, 3 / 2) for sign in (1, -1)}
POWERS |= {sign * power: 5.2 for power in (5, 6, 5 / 2, 1 / 3) for sign in (1, -1)}
POWERS |= {sign * power: 6.5 for power in (7, 8, 9, 7 / 2, 2 / 3, 1 / 4) for sign in (1, -1)}
USUAL_POWER = 5.0  # A larger one costs more, as in the tail of a Cauchy distribution.
DIMENSIONAL = 5.0  # For a constant that needs a unit, if units are given.
NARROW_DOMAIN = 5.0  # For having no value just past the rows.
RELATIVE_EVIDENCE = 4.0  # For relative errors, in place of absolute ones.

# Round coefficients. Lower costs round more of them, and more that are only near a round number.
USUAL_NUMBERS = {1.0: 0.8, 2.0: 2.8, 0.5: 2.8}
ROUND_NUMBER = 6.0  # For any other, beside its digits.
LOG_RANGE = 8.0  # Of the sizes that a coefficient could have had.
MOST_MISS = 2.6  # In standard errors. A number that is further off is never taken.

# Mean squared errors, over the target's variance.
EXACT = 1e-25  # What arithmetic leaves of a formula that is right.
ROUNDING = 1e-11  # What a table of six or seven digits leaves of it.
WALD_FLOOR = 1e-11  # Below this, a covariance matrix no longer tells what a change would cost.

# One fit in the search. More steps find narrower minima, and leave time for fewer candidates.
SCALING_STEPS = 2
FIRST_STEPS = 5  # Before a candidate may be given up.
CHECKING_STEPS = 10  # After a simplification.
MOST_STEPS = 50
HORIZON = 12.0  # It is given up if so many times its recent gain would not be enough.
SLOW_GAIN = 0.985
LARGEST_POWER = 14.0

# The search's work, in rough seconds of one core. It is counted, so that no clock sways a result.
ISLANDS = 2
WORK = 12.0  # Of each island.
ROUND = 0.1  # Between two looks at the islands.
RESTART = 0.35  # With no gain, after which an island starts anew.
LIFE = 2.5  # Times that: the most work of one island.
PATIENCE = 2.0  # With no gain, after which the search ends if only noise is left.
AFTER_EXACT = 0.2  # In which an exact formula may still get shorter.
CLOSING_WORK = 0.01  # Of the polynomials that each restart tries.
JUDGING_WORK = 4e-4  # Of the Python around one fit to all rows.

# An island. Larger numbers let it see and keep more, and make each of its steps slower.
LEAST_ROWS, MOST_ROWS = 64, 1000
MOST_INPUTS = 12
NODES = (5, 7, 7, 9, 9, 12, 12, 16, 24)  # The most terms and factors, of which it draws one.
EVIDENCE = (16, 24, 40, 64)  # The rows that it counts, where its errors are not noise; likewise.
KEPT = 3  # Of each shape.
MONOMIALS, WAVES = 400, 400  # In a dictionary.
DEGREE, POLYNOMIAL_TERMS = 7, 70  # The most, of a polynomial that one linear fit gives.
LEAST_GAIN = 5.0  # In nats, for a larger formula to be worth simplifying.
ELITISM = 0.5  # How much less often a parent is tried, if a smaller formula of any shape beats it.

# The shares of restarts that begin in each special way. The rest begin from a power law.
RUINED = 0.4  # From pieces of the best formulas.
SUBSTITUTED = 0.7  # Of the others: with the symmetries of the best formula,
BY_UNITS = 0.8  # or first with dimensionless groups, if units are given;
PEELED = 0.25  # and with a function peeled off the target.
SEEDED = {False: 0.15, True: 0.5}  # Of what is left: from the best ones, without noise and with it.
TELLING = 0.3  # The loss below which a formula is searched for symmetries.
TOLERANCES = (0.02, 0.25)  # For those, between which one is drawn.

# Neighbours' errors correlate less than these if they are mostly noise, or only noise.
NOISY, WHITE = 0.25, 0.04

# Choosing. More finalists give a simple form more chances to win by its round numbers.
NEAR = 16.0  # In nats, behind the best.
FINALISTS = 30
JUDGED_ROWS = 10_000
HIDING_ROWS = 200  # With fewer, the search cannot spare a quarter of them.
TREE_ROWS = 32  # With fewer, a tree's error says nothing.
CLEARLY_WORSE = 1.05  # Times the tree's error, from which a formula is called an approximation.
ALTERNATIVES = 7
CLEARLY_LOWER = 0.97  # The error of a larger formula in the list, over that of the one before.

# Poles. More probes find narrower ones.
PROBES = 600
INDEPENDENT = 0.3  # The rank correlation below which inputs may be mixed freely.
MARGIN = 0.05  # The share of an input's range that counts as just past the rows.
WILD = 30.0  # Times the targets' range: a value this far out counts as a pole.

# A given formula. More of each finds the best minimum more often, and takes longer.
START_ROWS = 300
GENERATIONS = 2  # For each constant that is not linear.
DRAWS, FITTED_DRAWS = 500, 24
PROJECTED_STEPS = 25
STUCK = 0.5  # The loss above which the user's starting values are doubted.

# Final constants.
POLISHING_STEPS, FINAL_STEPS = 25, 600
# The least digits, and the share of the errors by which rounding may move the predictions: for a
# given formula, whose constants are the result, and for one that was searched for.
DIGITS = {False: (6, 1e-4), True: (4, 1e-2)}
BLIND = 1e-10  # Of the largest singular value. A smaller one is a change that no row sees.
LOOSE, CORRELATED = 0.5, 0.99  # Relative errors and a correlation, from which two are confounded.
IMPLAUSIBLE = 1e-3  # The chance of a chi-squared so far out, below which there is a notice.
