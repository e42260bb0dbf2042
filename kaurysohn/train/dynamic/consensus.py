"""Which of several fits to average. One that runs away would ruin their mean."""

import numpy as np

from kaurysohn.support.arrays import Floats
from kaurysohn.train.dynamic.free_run import Record, Trial

_PROBES = 16
_PIECES = 8
# As shares of the median distance from the consensus: a stray, and a twin of another fit
_FAR, _ALIKE = 2.0, 0.25


def agreeing(trials: list[Trial], record: Record, rng: np.random.Generator) -> list[Trial]:
    """Those that stay near the others on inputs that none has seen. Twins count once."""
    if len(trials) < 3:
        return trials
    probes = [_remixed(record.inputs, rng) for _ in range(_PROBES)]
    runs = np.array(
        [[own.system.run(own.first_states[0], probe)[0] for probe in probes] for own in trials]
    ).reshape(len(trials), -1)
    distances = np.linalg.norm(runs - np.median(runs, axis=0), axis=1)
    # The lower median, so that strays set no scale even where they are half of all.
    usual = np.quantile(distances, 0.5, method="lower")
    kept: list[int] = []
    for place in np.flatnonzero(distances <= _FAR * usual):
        if (np.linalg.norm(runs[kept] - runs[place], axis=1) > _ALIKE * usual).all():
            kept.append(int(place))
    return [trials[place] for place in kept]


def _remixed(inputs: Floats, rng: np.random.Generator) -> Floats:
    """The record's standardised inputs in pieces, shuffled, turned, scaled and shifted."""
    pieces = np.split(inputs, np.sort(rng.integers(0, len(inputs), _PIECES - 1)))
    mixed = np.vstack([pieces[own][:: rng.choice([-1, 1])] for own in rng.permutation(_PIECES)])
    return mixed * rng.uniform(0.9, 1.15) * rng.choice([1, 1, -1]) + rng.normal(0, 0.1)
