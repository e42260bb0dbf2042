"""The search: stages of growing, fitting and pruning, at rising sizes."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from kaurysohn.train.common.control import Control
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.batch import Batch
from kaurysohn.train.compact.fold import folded
from kaurysohn.train.compact.grow import grown
from kaurysohn.train.compact.histograms import Histograms
from kaurysohn.train.compact.knot_grid import sum_grid
from kaurysohn.train.compact.prune import pruned
from kaurysohn.train.compact.step import PenalisedLoss
from kaurysohn.train.compact.student import Student
from kaurysohn.train.compact.transfer_set import TransferSet


@dataclass(frozen=True)
class Stage:
    """A student of at most `size`, and its loss on rows that it and its teacher never saw."""

    student: Student
    loss: float
    size: int = 0

    @property
    def penalised_loss(self) -> float:
        """Lower is better. A larger student must earn its size."""
        penalty = constants.SIZE_PENALTY * math.log(self.student.structure.size + 10)
        return math.log(self.loss + 1e-12) + penalty


def search(
    first: Stage,
    transfer_set: TransferSet,
    validation_loss: Callable[[Student], float],
    budget: int,
    control: Control,
) -> list[Stage]:
    """Up to the budget, or until several sizes in a row have not earned their parameters."""
    least = constants.FIRST_SIZE * len(first.student.bias) ** 0.5
    steps = max(round(math.log(budget / least, constants.GROWTH)), 0)
    stages, stalled = [first], 0
    # Sizes are counted back from the budget, so that the last step is a whole one.
    for step in range(steps + 1):
        control.tick(step / (steps + 1))
        best = min(stages, key=lambda stage: stage.penalised_loss)
        size = round(budget / constants.GROWTH ** (steps - step))
        student = reshaped(stages[-1].student, transfer_set, size, best.loss)
        stages.append(Stage(student, validation_loss(student), size))
        stalled = 0 if stages[-1].penalised_loss < best.penalised_loss else stalled + 1
        if stalled == constants.PATIENCE:
            break
    # What was found late may also fit in a smaller student.
    best = min(stages, key=lambda stage: stage.penalised_loss)
    for size in [stage.size for stage in stages if 0 < stage.size < best.size < budget][::-1]:
        student = reshaped(best.student, transfer_set, size, best.loss)
        smaller = Stage(student, validation_loss(student), size)
        if smaller.penalised_loss >= best.penalised_loss:
            break
        stages = [best := smaller, *(stage for stage in stages if stage.size != size)]
    return stages


def smoothed(
    chosen: Stage, transfer_set: TransferSet, validation_loss: Callable[[Student], float]
) -> tuple[Stage, float]:
    """The smoothest student that held-out rows cannot tell from this one, and its factor."""
    stage, smoothing = chosen, 1.0
    for factor in constants.SMOOTHINGS if chosen.size else ():
        batch = _stage_batch(transfer_set.with_smoothing(factor), chosen.size)
        student = PenalisedLoss(stage.student, batch).improved(stage.student, constants.PASSES)
        if (loss := validation_loss(student)) > chosen.loss * (1 + constants.SMOOTHING_COST):
            break
        stage, smoothing = Stage(student, loss, chosen.size), factor
    return stage, smoothing


def refined(chosen: Stage, transfer_set: TransferSet, effort: float, control: Control) -> Student:
    """More stages at the chosen size, which trade weak parts for better ones, and a last fit.

    There are more where they are cheap beside the teacher: for a long table, or a small student.
    """
    student = chosen.student
    longer = math.log2(max(transfer_set.hard_goals.shape[1] / constants.SHORT_TABLE, 1))
    smaller = math.log2(max(constants.COSTLY_SIZE / max(chosen.size, 1), 1))
    count = round(effort * (constants.LAST_STAGES + min(1.5 * longer, 5) + min(smaller, 1)))
    for done in range(count if chosen.size else 0):
        control.tick(done / count)
        student = reshaped(student, transfer_set, chosen.size, chosen.loss)
    if (tidy := folded(student)).structure.size <= chosen.size:
        student = tidy
    batch = transfer_set.batch(constants.LAST_ROWS, constants.HARD_LABEL_SHARE)
    return PenalisedLoss(student, batch).improved(student, constants.LAST_PASSES)


def _stage_batch(transfer_set: TransferSet, size: int) -> Batch:
    rows = max(constants.LEAST_BATCH, constants.ROWS_PER_PARAMETER * size)
    # In a sample of a long table, the noise of the rows' own goals would outweigh their news.
    is_short = transfer_set.hard_goals.shape[1] <= rows / 2
    return transfer_set.batch(rows, constants.HARD_LABEL_SHARE if is_short else 0.0)


def reshaped(student: Student, transfer_set: TransferSet, size: int, loss: float) -> Student:
    """One stage: grown past `size`, fitted, and pruned back to it."""
    student, batch = folded(student), _stage_batch(transfer_set, size)
    least_gain = constants.LEAST_GAIN * constants.SIZE_PENALTY * loss / size
    room = round(max(size * (1 + constants.SURPLUS) - student.structure.size, constants.LEAST_ROOM))
    histograms = Histograms(student, batch, sum_grid())
    student = grown(student, histograms, room, least_gain, size >= constants.LEAST_FOR_ADDENDS)
    fitting = PenalisedLoss(student, batch)
    return pruned(fitting.improved(student, constants.PASSES), fitting.root, size, least_gain)
