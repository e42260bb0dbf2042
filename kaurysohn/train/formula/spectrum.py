"""The frequencies of the waves in some rows, which a fit cannot find from far away."""

import numpy as np
from scipy import signal

from kaurysohn.support.arrays import Floats

# In radians over the range of the rows, which is a ninth of the width of a peak.
_FREQUENCY_STEP = 0.7


def peak_frequencies(x: Floats, y: Floats, most: int) -> Floats:
    """The strongest peaks of the Lomb-Scargle periodogram, in radians for a unit of `x`."""
    if not (span := np.ptp(x)) or len(np.unique(x)) < 4:
        return np.zeros(0)
    grid = np.arange(2, np.pi * len(np.unique(x)), _FREQUENCY_STEP)
    level = y - np.polyval(np.polyfit(places := (x - x.mean()) / span, y, 1), places)
    level /= np.abs(level).max() or 1
    # SciPy makes several arrays of all rows by all frequencies.
    bands = np.array_split(grid, 1 + len(x) * len(grid) // 2**17)
    power = np.nan_to_num(np.hstack([signal.lombscargle(places, level, band) for band in bands]))
    peaks = signal.find_peaks(power)[0]
    return np.asarray(grid[peaks[np.argsort(-power[peaks])[:most]]] / span)
