"""The parts of the search, against direct calculations."""

import numpy as np
import pytest
from helpers import dataset_of, sales, write
from scipy.optimize import approx_fprime

from kaurysohn.train.common.control import Control
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.compact.finish import part_of
from kaurysohn.train.compact.fold import folded
from kaurysohn.train.compact.grow import grown
from kaurysohn.train.compact.histograms import Histograms
from kaurysohn.train.compact.knot_grid import sum_grid
from kaurysohn.train.compact.passes import ForwardPass, TableLayout
from kaurysohn.train.compact.prune import pruned
from kaurysohn.train.compact.step import PenalisedLoss
from kaurysohn.train.compact.student import Student
from kaurysohn.train.compact.training import TrainingRows


@pytest.fixture
def distillation(engine):
    problem = Problem(dataset_of(write(sales(300))), np.random.SeedSequence(0))
    training = TrainingRows(problem, Control(engine), follows_teacher=False)
    batch, student = (
        training.batch(training.all_members, training.objective.goals.T),
        Student.of([], [], np.zeros(1)),
    )
    for _ in range(3):
        student = grown(student, Histograms(student, batch, sum_grid()), 30, 0, with_addends=True)
        student = PenalisedLoss(student, batch).improved(student, 5)
    assert student.outer
    return training, batch, student


def scores(student, batch):
    return ForwardPass(TableLayout(student.structure), student.values, batch).scores


def test_the_gradient_is_that_of_finite_differences(distillation):
    _, batch, student = distillation
    gradients = np.random.default_rng(0).normal(size=batch.goals.shape).astype(np.float32)

    def total(values):
        return (scores(Student(student.structure, values), batch) * gradients).sum(dtype=float)

    expected = np.mean([approx_fprime(student.values, total, h) for h in (1e-4, -1e-4)], axis=0)
    gradient = ForwardPass(TableLayout(student.structure), student.values, batch).gradient(
        gradients
    )
    np.testing.assert_allclose(gradient, expected, atol=0.02 * np.abs(expected).max())


def test_the_finished_part_gives_the_students_scores(distillation):
    training, batch, student = distillation
    part, intercept = part_of(
        student, training.knot_grids, training.objective, training.problem.sample_x
    )
    found = (
        intercept + part.scores(training.x(training.all_members)) - training.objective.centre
    ) / training.objective.scale
    np.testing.assert_allclose(found.T, scores(student, batch), atol=2e-3)
    assert part.parameter_count <= student.structure.size


def test_new_nodes_and_functions_start_with_no_effect(distillation):
    _, batch, student = distillation
    larger = grown(student, Histograms(student, batch, sum_grid()), 40, 0, with_addends=False)
    assert larger.structure.size > student.structure.size + 20
    np.testing.assert_allclose(scores(larger, batch), scores(student, batch), atol=1e-4)
    # So pruning can take them back for nothing.
    back = pruned(larger, PenalisedLoss(larger, batch).root, student.structure.size, 0)
    assert back.structure.size <= student.structure.size
    np.testing.assert_allclose(scores(back, batch), scores(student, batch), atol=1e-3)


def test_an_addend_with_a_straight_outer_function_folds_into_the_main_effects(distillation):
    _, batch, student = distillation
    outer = [
        (term.with_marks(term.marks[[0, -1]]), np.array([-1.0, 2])) for term, _ in student.outer
    ]
    straight = Student.of(student.inner, outer, student.bias)
    assert not folded(straight).outer
    np.testing.assert_allclose(scores(folded(straight), batch), scores(straight, batch), atol=1e-4)
