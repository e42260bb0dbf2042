"""The tuned numbers of kriging. `benchmarks/few_rows.py` measures what each term earns."""

from typing import NamedTuple


class Prior(NamedTuple):
    """A normal prior. Those of all inputs move together by `shared`, and apart by `deviation`."""

    mean: float
    deviation: float
    shared: float = 0.0


# Lengths and variances have priors on their logarithms. Variances are shares of the target's.
LENGTH = Prior(-0.9, 0.9, 1.0)  # The mean grows by half the logarithm of the number of inputs.
BEND = Prior(0.0, 0.9)
ADDITIVE = Prior(-3.0, 1.0, 1.5)  # The mean of this and the next falls by that logarithm.
LINEAR = Prior(1.5, 1.5)
SMOOTH = Prior(-0.5, 1.5)
ROUGH = Prior(-1.0, 2.5)
NOISE = Prior(-4.0, 3.0)
GROUP_NOISE = Prior(-3.0, 2.0)
TARGET_BEND = Prior(0.0, 0.6)  # A wider one suits exact laws, and overreacts to skewed noise.
SIGMA_DEVIATION = 0.5  # Of the noise, around what the user's sigma says.

# A campaign looks for a peak, in runs that crowd around the best so far. Such runs would make a
# trend of the peak's flank, and a bent target would flatten it. `benchmarks/campaigns.py` measures
# what these priors earn over those above.
CAMPAIGN_LENGTH = Prior(-0.9, 0.6, 1.0)
CAMPAIGN_BEND = Prior(0.0, 1.8)  # The mean is the bend that spreads the candidates most evenly.
CAMPAIGN_ADDITIVE = Prior(-2.0, 1.0, 1.0)
CAMPAIGN_LINEAR = Prior(-0.7, 1.5)

# The search. More steps and rows gain little, and cost time.
FOLDS = 4
TUNING_SITES = 400  # For a fold's hyperparameters, times `effort`. The model's own get twice that.
LEAST_TUNING_SITES = 50
ITERATIONS = 40
DAMPING_TRIES = 6
TOLERANCE = 0.1  # Of the log-likelihood.
LONGEST_STEP = 2.0  # Of any one hyperparameter.
NOISE_UNITS = 50  # Fewer settings cannot tell pure noise from a rough function.

# Teaching the default tree. Wider limits and more work gain accuracy, and cost time.
TAUGHT_ROWS = (5, 1000)
TAUGHT_WIDTH = 40  # Inputs times targets, where nine levels cost as much as an input.
TEACHER_EFFORT = 0.4
SHARE = Prior(0.6, 0.3)  # Kriging's, in the blend.
LEAST_SHARE = 0.1  # A smaller one is not worth a new tree, nor half of it the old tree's rules.
DECIDING_ROWS = 200  # With fewer, held-out errors cannot tell whether teaching has gained.
LEAST_GAIN = 0.03  # Of the held-out error. With a smaller one, new rows lose more often than not.
BLUR = 10  # Of left-out answers, in shifts of the mean that leaving out one row causes.
STUDENT_TREES = 2
STUDENT_NOISES = (0.005, 0.3)  # From the second down to the first, the next two grow.
STUDENT_ROWS = (2000, 16_000)
STUDENT_EPOCHS = (12, 25)
