"""How long the rounds of the solver `newton` are, how fast they go, and when they stop."""

import math

from kaurysohn.train.design import Newton
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.forest import Pace

_ROUNDS_WITHOUT_HOLD_OUT = 10
# A gain below this share of the trivial model's loss is no progress, however small the loss is.
_NEGLIGIBLE = 4e-9


def round_pace(options: Newton, classifies: bool, age: float, epochs: float, noise: float) -> Pace:
    """`age` counts earlier rounds, and `noise` is the best loss over the trivial model's.

    The cleaner the data turn out to be, the longer the steps and the lighter the penalties.
    """
    decay = 1 / (1 + age / constants.HALF_LIFE_ROUNDS)
    noise = min(max(noise, 1e-12), 1.0) / constants.TYPICAL_LOSS
    step = min(
        constants.LONGEST_STEP, options.step * constants.STEP * noise**-constants.STEP_NOISE_POWER
    )
    penalty = options.smoothing * epochs * decay * noise**constants.PENALTY_NOISE_POWER
    return Pace(
        step=step * decay * (constants.CLASS_STEP if classifies else 1),
        # A smoothing step of 1/8 or more would amplify zigzags.
        inner_smoothing=min(0.1, constants.INNER_SMOOTHING * penalty),
        outer_smoothing=min(0.1, constants.OUTER_SMOOTHING * penalty),
        shrinking=penalty,
        averaging=max(constants.AVERAGING, 1 / (1 + age / constants.AVERAGED_ROUNDS)),
    )


class Schedule:
    """`epoch` is the rows that one tree trains on, and `trivial` the loss of a constant.

    Losses are raised to `power`, which makes an absolute error like a squared one.
    """

    def __init__(
        self, options: Newton, epoch: int, trivial: float, holds_out: bool, power: float = 1
    ) -> None:
        self._options, self.epoch, self._trivial, self._power = (
            options,
            epoch,
            trivial**power,
            power,
        )
        # A long table repeats itself, so its rounds grow more slowly than it does.
        long_round = min(epoch // 4, round(constants.LONG_ROUND * epoch**0.5))
        self.records = max(constants.LEAST_ROUND, min(epoch, constants.USUAL_ROUND), long_round)
        if options.epochs:
            self.records = min(self.records, options.epochs * epoch)
            self._most_rounds = math.ceil(options.epochs * epoch / self.records)
        elif holds_out:
            affordable = constants.MOST_ROUNDS * constants.LEAST_ROUND // self.records
            self._most_rounds = max(constants.MOST_LONG_ROUNDS, affordable)
        else:
            self._most_rounds = _ROUNDS_WITHOUT_HOLD_OUT
        self.losses: list[float] = []
        self._best = self._last_mark = math.inf
        self._stalled, self._credit = 0, True

    @property
    def share_done(self) -> float:
        return len(self.losses) / self._most_rounds

    @property
    def finished(self) -> bool:
        # Pure interactions show nothing at first, so a fit that has found nothing waits longer.
        patience = constants.PATIENCE * (3 if self._best > 0.97 * self._trivial else 1)
        return self.share_done >= 1 or self._stalled >= patience

    def pace(self, classifies: bool) -> Pace:
        noise = self._best / self._trivial if self._trivial else 1.0
        pace = round_pace(
            self._options, classifies, len(self.losses), self.records / self.epoch, noise
        )
        return pace._replace(step=pace.step * constants.STALL_DECAY**self._stalled)

    def allow_more(self) -> None:
        """A new grid needs some rounds to show what it can do. That is granted once in a stall."""
        if self._credit:
            self._stalled, self._credit = min(self._stalled, 1), False

    def note(self, loss: float) -> bool:
        """Record a round's loss, and tell whether its weights are the ones to keep."""
        self.losses.append(loss if math.isfinite(loss) else self._trivial ** (1 / self._power))
        loss **= self._power
        self._stalled += 1
        if loss < self._last_mark * (1 - constants.PROGRESS) - _NEGLIGIBLE * self._trivial:
            self._last_mark, self._stalled, self._credit = loss, 0, True
        keep = loss < self._best
        self._best = min(self._best, loss)
        return keep
