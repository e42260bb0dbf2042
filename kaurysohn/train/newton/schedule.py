"""How long the rounds of the solver `newton` are, how fast they go, and when they stop."""

import math

from kaurysohn.train.common.constants import FOLDS
from kaurysohn.train.common.design import Newton
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.forest import RoundSettings


def round_settings(
    options: Newton, classifies: bool, age: float, epochs: float, noise: float
) -> RoundSettings:
    """`age` counts earlier rounds, and `noise` is the best loss over the trivial model's.

    The cleaner the data turn out to be, the longer the steps and the lighter the penalties.
    """
    decay = 1 / (1 + age / constants.HALF_LIFE_ROUNDS)
    noise = min(max(noise, 1e-12), 1.0) / constants.TYPICAL_LOSS
    step = options.step * constants.STEP * noise**-constants.STEP_NOISE_POWER
    step = min(constants.LONGEST_STEP, step)
    penalty = options.smoothing * epochs * decay * noise**constants.PENALTY_NOISE_POWER
    # A smoothing step of 1/8 or more would amplify zigzags.
    smoothing = min(0.1, constants.SMOOTHING * penalty)
    step = step * decay * (constants.CLASS_STEP if classifies else 1)
    averaging = max(constants.AVERAGING, 1 / (1 + age / constants.AVERAGED_ROUNDS))
    return RoundSettings(step, smoothing, smoothing, averaging)


class Schedule:
    """`epoch` is the rows that one tree trains on, and `levels` the number of its active grids.

    Losses are raised to `power`, which makes an absolute error like a squared one.
    """

    def __init__(
        self, options: Newton, epoch: int, levels: int, constant_loss: float, holds_out: bool,
        power: float = 1,
    ) -> None:  # fmt: skip
        self._options, self.epoch, self._power = options, epoch, power
        self._constant_loss = constant_loss**power
        self._progress = constants.PROGRESS / options.effort
        self._may_refit = holds_out and not options.epochs
        # A long table repeats itself, so its rounds grow more slowly than it does.
        long_round = min(epoch // 4, round(constants.LONG_ROUND * epoch**0.5))
        least = round(constants.LEAST_ROUND * min(1, constants.WIDE_LEVELS / levels))
        self.records = max(least, min(epoch, constants.USUAL_ROUND), long_round)
        if options.epochs:
            self.records = min(self.records, options.epochs * epoch)
            self._most_rounds = math.ceil(options.epochs * epoch / self.records)
        elif holds_out:
            affordable = constants.MOST_ROUNDS * least // self.records
            self._most_rounds = max(constants.MOST_LONG_ROUNDS, affordable)
        else:
            self._most_rounds = constants.ROUNDS_WITHOUT_HOLD_OUT
        self.losses: list[float] = []
        self._best = self._last_mark = math.inf
        self.stalled = 0

    @property
    def share_done(self) -> float:
        return len(self.losses) / self._most_rounds

    @property
    def finished(self) -> bool:
        # Pure interactions show nothing at first, so a fit that has found nothing waits longer.
        patience = constants.PATIENCE * (3 if self._best > 0.97 * self._constant_loss else 1)
        return self.share_done >= 1 or self.stalled >= patience

    def settings(self, classifies: bool) -> RoundSettings:
        noise = self._best / self._constant_loss if self._constant_loss else 1.0
        epochs = self.records / self.epoch
        return round_settings(self._options, classifies, len(self.losses), epochs, noise)

    def refit_rounds(self, classifies: bool, trees: int) -> list[RoundSettings]:
        """The rounds on all rows, whose steps shrink to nothing.

        They would overfit noisy data, and make probabilities too sure. So those get none.
        """
        is_noisy = classifies or self._best >= constants.NOISY * self._constant_loss
        if is_noisy or not self._may_refit or self.share_done >= 1:
            return []
        settings = self.settings(classifies)
        count = max(2, round(constants.REFIT_SHARE * len(self.losses)))
        settings = settings._replace(averaging=min(max(settings.averaging, 3 / count), 1))
        # Fewer trees average less of the steps' noise away.
        step = settings.step * min(trees / FOLDS, 1)
        return [settings._replace(step=step * (1 - done / count)) for done in range(count)]

    def note(self, loss: float) -> bool:
        """Record a round's loss, and tell whether its weights are the ones to keep."""
        worst = self._constant_loss ** (1 / self._power)
        self.losses.append(loss if math.isfinite(loss) else worst)
        loss **= self._power
        self.stalled += 1
        negligible = constants.NEGLIGIBLE * self._constant_loss
        if loss < self._last_mark * (1 - self._progress) - negligible:
            self._last_mark, self.stalled = loss, 0
        keep = loss < self._best
        self._best = min(self._best, loss)
        return keep
