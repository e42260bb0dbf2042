"""The constants of the solver `descent`. Its steps are config keys, in `design.Descent`."""

DEFAULT_NODES = 10
# Goals lie in [0, 1]. An error a thousand times that is not coming back.
DIVERGED_SQUARE = 1e6
DIVERGED_VALUE = 1e12
