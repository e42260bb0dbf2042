"""The search: stages of growing, fitting and pruning, at rising sizes."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from kaurysohn.train.control import Control
from kaurysohn.train.marquardt.compact import constants
from kaurysohn.train.marquardt.compact.course import Course
from kaurysohn.train.marquardt.compact.fold import folded
from kaurysohn.train.marquardt.compact.grow import grown
from kaurysohn.train.marquardt.compact.lattice import sum_lattice
from kaurysohn.train.marquardt.compact.prune import pruned
from kaurysohn.train.marquardt.compact.step import Fitting
from kaurysohn.train.marquardt.compact.student import Student
from kaurysohn.train.marquardt.compact.survey import Survey


@dataclass(frozen=True)
class Stage:
    """A student, and its loss on rows that neither it nor its teacher was fitted to."""

    student: Student
    loss: float

    @property
    def merit(self) -> float:
        """Lower is better. A larger student must earn its size."""
        return math.log(self.loss + 1e-12) + constants.PRICE * math.log(self.student.form.size + 10)


def search(
    first: Stage, course: Course, judge: Callable[[Student], float], budget: int, effort: float,
    control: Control,
) -> list[Stage]:  # fmt: skip
    """At the budget, stages go on trading parts, for longer where the teacher took longer too."""
    stages, lattice, stalled, at_budget = [first], sum_lattice(), 0, 0
    doublings = max(0.0, math.log2(course.true.shape[1] / constants.SHORT_TABLE))
    cheapness = max(0.0, math.log2(constants.COSTLY_SIZE / budget))
    last_stages = effort * (
        constants.LAST_STAGES + min(doublings + cheapness, 4) * constants.MORE_STAGES
    )
    # Sizes are counted back from the budget, so that the last step is a whole one.
    steps = math.log(
        budget / (constants.FIRST_SIZE * len(first.student.bias) ** 0.5), constants.GROWTH
    )
    size = budget / constants.GROWTH ** max(round(steps), 0)
    while stalled < constants.PATIENCE * effort + at_budget / 2 and at_budget + 0.5 < max(
        last_stages, 1
    ):
        control.tick(
            len(stages)
            / (len(stages) + math.log(budget / size, constants.GROWTH) + last_stages - at_budget)
        )
        student, target = folded(stages[-1].student), round(size)
        best = min(stages, key=lambda stage: stage.merit)
        rows = max(constants.LEAST_BATCH, constants.ROWS_PER_PARAMETER * target)
        # In a sample of a long table, the noise of the rows' own goals would outweigh their news.
        batch = course.batch(rows, constants.TRUTH if course.true.shape[1] <= rows / 2 else 0.0)
        least_gain = constants.LEAST_GAIN * constants.PRICE * best.loss / target
        room = round(max(target * (1 + constants.SURPLUS) - student.form.size, 12))
        student = grown(student, Survey(student, batch, lattice), room, least_gain)
        fitting = Fitting(student, batch)
        student = fitting.improved(student, constants.PASSES)
        student = pruned(student, fitting.root, target, least_gain)
        stages.append(Stage(student, judge(student)))
        stalled = 0 if stages[-1].merit < best.merit else stalled + 1
        at_budget += target == budget
        size = min(size * constants.GROWTH, budget)
    return stages


def polished(student: Student, course: Course, budget: int) -> Student:
    """The same form, fitted to a whole course."""
    batch = course.batch(constants.LAST_ROWS, constants.TRUTH)
    if (tidy := folded(student)).form.size <= budget:
        student = tidy
    return Fitting(student, batch).improved(student, constants.LAST_PASSES)
