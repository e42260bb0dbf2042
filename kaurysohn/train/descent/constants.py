"""The tuned numbers of the solver `descent`. Its steps are config keys, in `design.Descent`."""

DEFAULT_NODES = 10  # More follow finer detail, and need more rows.
DIVERGED_SQUARE = 1e6  # Goals lie in [0, 1]. An error a thousand times that is not coming back.
DIVERGED_VALUE = 1e12
WORK_PER_CALL = 20_000_000  # About 20 ms. Longer calls would delay progress and Ctrl-C.
