"""The tuned numbers of the solver `newton` on a long table. A record is one visit to one row."""

# The tree. More addends and nodes fit more, and cost time and model size.
ADDENDS_PER_ROOT_ROW = 0.52  # It grows up to this many times the square root of the rows,
MOST_ADDENDS = 512  # up to this many times the effort,
ROWS_PER_VALUE = 4  # and only while each value of its inner functions has so many rows.
MOST_VALUES = 2_500_000  # Neither more addends nor finer grids go past this.
FIRST_GROWTH = 500_000  # In records. It may double again whenever they have.
GROWTH_GAIN = 0.22  # Of the loss, in the last window. Slower progress is not worth the time.
FINE_OUTER_RECORDS = 6_000_000  # From here on, a tree that is still learning has twice the nodes.
FEW_INPUTS = 12  # Up to so many start with two grid levels. Others learn sooner with one.
FEW_LEVELS = 10  # Each of more levels has fewer rows, so their steps grow
LEVEL_GAIN_POWER = 0.35  # by this power of their number, as far as their rows allow.
RARE_LEVEL_ROWS = 175  # With fewer, a level steps less and starts nearer zero: it unlearns little.

# Score tests of finer grids. Lower bars fit more detail and more noise, and slow every record.
ACTIVATION_SIGMAS = 4.0
ACTIVATION_SHARE = 0.001  # Of the squared residuals.

# Replicas. More of them use more cores, and need more records for the same loss.
LEAST_REPLICAS = 2
ROWS_FOR_MORE_REPLICAS = 4_000_000  # Twice as many for every fourfold of this.

# Steps. Longer ones learn sooner, but their noise can keep interactions from ever showing.
STEP = 0.065
STEP_NOISE_POWER = 0.7  # The cleaner the data turn out to be, the longer the steps,
LONGEST_STEP = 1.0  # up to a whole projection, however many replicas there are.
LONGEST_STATED_STEP = 1.8  # With the user's factor. From 2 on, Kaczmarz's method diverges.
OUTER_SMOOTHING = 8.0  # Times the usual penalty. It keeps long steps from roughening the curves.
STEP_WIDTH_POWER = 0.4  # A tree that has grown bears longer steps.
MOMENTUM = 0.9
AVERAGED_SHARE = 0.12  # Of the records so far, that the running mean of the weights spans.

# Rounds, in records of all replicas. Shorter ones learn more from a record, and send more bytes.
LEAST_ROUND = 24_576
ROUNDS_BEHIND = 80  # Later, a round is so many times shorter than all rounds before it.
VALUES_PER_RECORD = 5  # A tree of many levels takes long to merge, and so has longer rounds.
ROUNDS_AT_ONCE = 16  # Between checkpoints, at most. A lost worker can cost so many.
LEAST_REPLICA_ROUND, MOST_REPLICA_ROUND = 1024, 65_536  # For one replica.

# Stopping. All of these trade time against the last gains.
BUDGET = 12_000  # In records, times the square root of the rows,
LEAST_EPOCHS = 2  # and no less than this.
CHECK_EVERY = 0.15  # As a share of the records so far.
WINDOW = 1.4  # Progress is measured since the records were this many times fewer.
PROGRESS = 0.005
LEAST_RECORDS = 600_000
COOLING = 0.7  # The step falls during this share of the records before.
# A fit that has found nothing goes on for the least epochs,
PLATEAU_RECORDS = (1_000_000, 4_000_000)  # within these bounds,
LEAST_PLATEAU_EPOCHS = 0.1  # but at least for this long.
PLATEAU_GROWTH = 0.6  # After this share of that, it tries a wider tree.
EVIDENCE = 8.0  # In held-out log likelihood, for having found something.
REFIT = 0.4  # Groups or times that were held out are trained on too, for this share of the records.
REFIT_WEIGHT = 3.0  # They are visited this much more often than the other rows.
