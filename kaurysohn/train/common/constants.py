"""The tuned numbers that several trainers share."""

# Rows that are held out, and samples
FOLDS = 8  # Each has a tree. With more, their losses are noisier; with fewer, trees see less.
ONE_QUARTER_ROWS = 5000  # Above this, a single operator is validated on one quarter, to save time.
LAG_STRETCHES = 64  # Shorter stretches leak more through their ends; longer ones differ more.
DATE_STRETCHES = 32  # Likewise.
SAMPLE_ROWS = 32_768  # For quantiles. This and the next trade time against sampling error.
CENTRING_ROWS = 512  # For the means and spreads of sums and of the root's functions.
WEIGHT_BITS = 8  # Weights count to within 0.4%, which is far less than any row's own noise.
VISITS_AT_ONCE = 2000  # Short epochs are shuffled together, which shares the cost of the call.

# Long tables. Larger samples are more exact, and take time and memory.
LONG_TABLE_ROWS = 200_000  # From here on, a tree is trained block by block.
LONG_SAMPLE_ROWS = 65_536  # For nodes and scales, for validation, and for one rule's conditions.
HELD_UNITS = 100  # Of groups or stretches of time, if that is no more than a quarter of them.

# Cycles of dates
TOUCHING = 0.01  # Ends closer than this share of a cycle are one moment, and get one value.
MANY_TURNS = 32  # With fewer turns, a cycle and the trend can stand in for each other.

# Losses. A tighter bound on a row's influence resists outliers better, and learns more slowly.
HUBER_DELTA = 1.9  # In typical errors; that is 1.345 standard deviations of normal noise.
QUANTILE_BOUND = 1.5  # In typical errors.
KINK_STEEPNESS = 8.0  # Of the pinball loss's rounded kink. Steeper is less biased, but noisier.
LOG_LINK_BOUND = 8.0  # In standard deviations.

# When another loss is suggested. Lower bars give more advice that nobody needs.
ADVICE_ROWS = 100
SKEWED = 1.5
OUTLIER_RANGES = 6  # Interquartile ranges beyond the nearer quartile.

# The last fit of a classifier's constant
BALANCE_RIDGE = 0.25  # As the curvature of one doubtful row. More leaves the shares further off.
BALANCE_STEPS = 20

# The linear model that a fit is compared with. More rows and steps are more exact, and slower.
REFERENCE_ROWS = 2000
REFERENCE_STEPS = 20
DENSE_LEVELS = 200  # With more levels in all, a sparse matrix is quicker.

# When a fit is doubted. Looser bars give more notices that nobody needs.
LEAST_GAIN = 0.02  # Over a constant's error; few rows must show more.
NEGLIGIBLE_ERROR = 1e-4  # Of a constant's. Below it, no other kind is worth naming.
CLEAR_LEAD = 0.15  # Of another kind's error; few rows must show more.
GIVEAWAY = 0.02  # One input that leaves less than this share of the target's variance.
FULL_GRID = 0.95  # Of the combinations of the inputs' values, that a table must have.
DRIFT = 0.9  # A target drifts if its neighbours in time leave less than this share.

# Intervals. Finer bins and more factors follow the errors' size more closely, and overfit sooner.
WIDTH_ROWS = 12_000  # At most; more would only cost time.
CROSS_FIT_ROWS = 3000  # Below this, each half of the rows is sized by the other half's widths.
ROWS_PER_BIN = 50
ROWS_PER_SIDE = 130  # For each estimate of a tail.
PREDICTION_BINS = 12
INPUT_BINS = 6
MOST_FACTORS = 6
TAIL = 0.05  # The sides are fitted for a 90% interval, and scaled for others.
LEAST_SIDE = 0.08  # As a share of both. A narrower side would turn small errors into huge sizes.
LEAST_ERROR = 3e-5  # Of the target's range. Less is rounding, which the stored model does anew.
CLEARANCE = (1.07, 0.06)  # A size is so many times the one this share of the ranks lower, at least.

# The shape of the errors. More bins, trees and leaves follow it more closely, and take more room.
SHAPE_ROWS = 500  # With fewer, one shape for all rows does better.
SHAPE_BINS = 32
SHAPE_MOMENTS = 6  # Of the ranks, that a split compares. More see finer humps, and more noise.
SHAPE_TREES = 16
LEAF_ROWS = 15
SPLITS_TRIED = 16
CHANCE_SPLITS = 3  # Of those tried, so many pass the test if a node's rows all have one shape.

# Made-up rows, from which a student learns. The further they stray, the more it must learn.
STRAY = 0.75  # At most, as a share of an input's ranks.
MARGIN = 0.1  # Of an input's range: how far beyond it they reach,
OUTSIDE_SHARE = 0.03  # and the share of them that does so at each end.
MARGIN_ROWS = (
    200  # From this many real rows on, few new ones lie beyond, and they reach no further.
)

# Levenberg-Marquardt
DAMPING_TRIES = 12  # For one step. More rescue a few fits, and slow down those that have converged.
