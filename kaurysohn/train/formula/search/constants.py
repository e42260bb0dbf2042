"""The tuned numbers of the search for a formula, which are the same for every table."""

import math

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
DOUBT = 5.0  # For a constant that needs a unit, and for having no value just past the rows.
RELATIVE_EVIDENCE = 4.0  # For relative errors, in place of absolute ones.

# Differences in description length, in nats
TIE = 0.02
GAIN = 1.0  # For the search to have made progress.
CLEAR_GAIN = 5.0  # For an island to have, and for a larger formula to be worth simplifying.
NEAR = 16.0  # A formula this far behind the best may still win by its round numbers.

# One fit. More steps find narrower minima, and leave time for fewer candidates.
STEPS = (2, 10, 50)  # For the coefficients alone, after a simplification, and at most.
PATIENT_STEPS = 5  # Before a fit may be given up, and in a row with a slow gain.
HORIZON = 12.0  # It is given up if so many times its recent gain would not be enough.
SLOW_GAIN = 0.985
LARGEST_POWER = 14.0

# Work, in rough seconds of one core. It is counted, so that no clock sways a result.
ISLANDS = 2
WORK = 14.0  # Of each island.
ROUND = 0.1  # Between two looks at the islands.
STALL, LIFE = 0.35, 0.875  # With no gain, and in all, after which an island starts anew.
PATIENCE = 2.0  # With no gain, after which the search ends if only noise is left.
AFTER_EXACT = 0.05  # For each node of an exact formula, which may still get shorter.
# Of the Python around the kernels.
COSTS = {
    "candidate": 9e-5,
    "parent": 7e-4,
    "tested row": 8e-6,
    "simplifying": 2e-4,
    "ranking": 4e-4,
}
COSTS |= {"polynomials": 0.01}

# An island draws one entry of each of these. Larger ones let it see more, and slow it down.
NODES = (5, 7, 7, 9, 9, 12, 12, 16, 24)  # The most terms and factors.
EVIDENCE = (16, 24, 40, 64)  # The rows that it counts, where its errors are not noise.
SOFTNESS = (0.05, 0.3)  # The quantile of the targets below which its relative errors level off.
LEAST_ROWS = 64
KEPT = 3  # Of each shape.
SAME_LOSS = 0.004  # Losses within this share are taken for one function, however it is written.

# How often each mutation is drawn, beside the others that suit the term.
MUTATIONS = {"round_powers": 1.2, "change_power": 1, "drop_term": 2, "expand": 1}
MUTATIONS |= {"take_logarithm": 3, "vary_power": 2, "draw_function": 3}
MUTANTS = 6  # Of each parent.
# Of each choice, where a score test is made and where its result becomes a factor.
CHANCES = {"new term": 0.25, "whole sum": 0.25, "pursuit": 0.12, "bare factor": 0.35}
CHANCES |= {"exponential": 0.13, "saturating": 0.22, "odd power": 0.7, "best in dictionary": 0.45}
CHANCES |= {"any powers": 1 / 3}
CORRECTION_POWERS = (1.0, -1.0, -1.0, 2.0, -2.0, 0.5, -0.5)
CORRECTION_SIZES = (0.3, 0.8, 2.0)  # At most, beside 1.

# The dictionary. A function's argument is drawn as its frequency times a product of powers.
DICTIONARY_SIZE = 400  # Products, and as many functions.
ROUND_FREQUENCIES = (1, 1, 1, 1, 1, 2, 2, 0.5, 0.5, 3, math.pi, 2 * math.pi)
ROUND_PHASES = (0.2, 300)  # The least and the most that such a one may span over the rows.
POLE_PLACES = (0.1, 0.4, 0.7, 0.9, 1.5, 2.5)  # The largest argument, over that at the pole.

# The chance that a new island starts in each way. Otherwise it starts from a power law.
STARTS = {"pieces": 0.4, "symmetry": 0.7, "plain powers": 0.35, "inverted target": 0.25}
STARTS |= {"best formulas": 0.5}
SURVIVAL = {"round": 0.85, "other": 0.3}  # The chance that a piece stays, by its powers.
SYMMETRY_LOSS = 0.3  # Below this, a formula is accurate enough to show symmetries,
TOLERANCES = (0.02, 0.25)  # to within a share that is drawn between these.
NEARLY_WHOLE = 0.08
DEGREE, POLYNOMIAL_TERMS = 7, 70  # The most, of a polynomial that one linear fit gives.

# The spectrum of the best formula's errors is taken once, after this work, for so few inputs.
SPECTRUM_WORK, SPECTRUM_INPUTS = 0.5, 3
FAST_WAVE = 30.0  # In radians over an input's range. The dictionary has slower ones.

# Neighbours' errors correlate less than these if they are mostly noise, or only noise.
NOISY, WHITE = 0.3, 0.04
CHANCE_SIGMAS = 2.5
FINALISTS = 30
