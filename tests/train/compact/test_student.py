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
from kaurysohn.train.compact.lattice import sum_lattice
from kaurysohn.train.compact.passes import Pass, Wiring
from kaurysohn.train.compact.prune import pruned
from kaurysohn.train.compact.school import School
from kaurysohn.train.compact.step import Fitting
from kaurysohn.train.compact.student import Student
from kaurysohn.train.compact.survey import Survey


@pytest.fixture
def lesson(engine):
    problem = Problem(dataset_of(write(sales(300))), np.random.SeedSequence(0))
    school = School(problem, Control(engine))
    batch, student = (
        school.batch(school.everyone, school.objective.goals.T),
        Student.of([], [], np.zeros(1)),
    )
    for _ in range(3):
        student = grown(student, Survey(student, batch, sum_lattice()), 30, 0)
        student = Fitting(student, batch).improved(student, 5)
    assert student.outer
    return school, batch, student


def scores(student, batch):
    return Pass(Wiring(student.form), student.values, batch).scores


def test_the_gradient_is_that_of_finite_differences(lesson):
    _, batch, student = lesson
    pulls = np.random.default_rng(0).normal(size=batch.goals.shape).astype(np.float32)

    def total(values):
        return (scores(Student(student.form, values), batch) * pulls).sum(dtype=float)

    expected = np.mean([approx_fprime(student.values, total, h) for h in (1e-4, -1e-4)], axis=0)
    gradient = Pass(Wiring(student.form), student.values, batch).gradient(pulls)
    np.testing.assert_allclose(gradient, expected, atol=0.02 * np.abs(expected).max())


def test_the_finished_part_gives_the_students_scores(lesson):
    school, batch, student = lesson
    part, intercept = part_of(student, school.lattices, school.objective, school.problem.sample_x)
    found = (
        intercept + part.scores(school.x(school.everyone)) - school.objective.centre
    ) / school.objective.scale
    np.testing.assert_allclose(found.T, scores(student, batch), atol=2e-3)
    assert part.parameter_count <= student.form.size


def test_new_nodes_and_functions_start_with_no_effect(lesson):
    _, batch, student = lesson
    larger = grown(student, Survey(student, batch, sum_lattice()), 40, 0, with_addends=False)
    assert larger.form.size > student.form.size + 20
    np.testing.assert_allclose(scores(larger, batch), scores(student, batch), atol=1e-4)
    # So pruning can take them back for nothing.
    back = pruned(larger, Fitting(larger, batch).root, student.form.size, 0)
    assert back.form.size <= student.form.size
    np.testing.assert_allclose(scores(back, batch), scores(student, batch), atol=1e-3)


def test_an_addend_with_a_straight_outer_function_folds_into_the_main_effects(lesson):
    _, batch, student = lesson
    outer = [
        (piece.with_marks(piece.marks[[0, -1]]), np.array([-1.0, 2])) for piece, _ in student.outer
    ]
    straight = Student.of(student.inner, outer, student.bias)
    assert not folded(straight).outer
    np.testing.assert_allclose(scores(folded(straight), batch), scores(straight, batch), atol=1e-4)
