"""Sizes past which input is refused before anything is allocated for it."""

from kaurysohn.errors import InputError

COLUMNS = 20_000
LEVELS = 50_000
CLASSES = 1_000
PARAMETERS = 100_000_000
NODES = 100_000
ADDENDS = 100_000
LAYERS = 16
STATES = 200
DYNAMIC_ADDENDS = 200
DYNAMIC_PARAMETERS = 10_000
DYNAMIC_LEVELS = 12
# Rows of dead time, where each becomes a state of a dense matrix.
DELAY_STATES = 2_000
COMPACT_PARAMETERS = 10_000
# Kriging's time grows with the cube of the rows, and its memory with their square.
KRIGING_ROWS = 5_000
KRIGING_INPUTS = 200
KRIGING_LEVELS = 1_000
LAG = 1_000_000
CELLS = 500_000_000
SHEET_CELLS = 50_000_000
GENERATED_ROWS = 10_000_000
LINE_CHARACTERS = 16 * 2**20
UNPACKED_BYTES = 8 * 2**30
MODEL_FILE_BYTES = 3 * 2**30
CONFIG_BYTES = 2**20
CONFIG_DEPTH = 20
CONFIG_ALIASES = 1_000
CONFIG_VALUES = 200_000
FORMULA_CHARACTERS = 20_000
FORMULA_NESTING = 40
FORMULA_DEPTH = 150
FORMULA_CONSTANTS = 100
SURFACE_COLUMNS = 250
# Past these, a linear model has no table of coefficients. Cells are its rows times its columns.
COEFFICIENTS, COEFFICIENT_CELLS = 200, 5 * 10**6
CANDIDATES = 10_000
FITS = 1_000_000
# Not a limit: the budget of a compact model that is given none.
USUAL_BUDGET = 1000
# Not a limit: how much of a table is held at a time where it need not be whole.
CHUNK_CELLS = 400_000
# A dynamic model's states are about 1 in training. Held within this, any simulation is finite.
STATE_BOUND = 1e4
# Squares of differences and their sums must stay finite.
MAGNITUDE = 1e100
# An exponential law can pass that, and a formula's fit scales its errors before it adds them.
FORMULA_MAGNITUDE = 1e152


def check(count: int, limit: int, what: str, advice: str) -> None:
    if count > limit:
        raise InputError(f"{what}: {count:,} is over the limit of {limit:,}. {advice}")
