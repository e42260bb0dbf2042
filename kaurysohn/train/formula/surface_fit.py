"""Fitting a response surface to a task's rows, and saying which terms it cannot tell apart."""

from kaurysohn.model.parts.formula import SurfaceFindings
from kaurysohn.support.arrays import Ints
from kaurysohn.train.formula import notices
from kaurysohn.train.formula.least_squares import Solution
from kaurysohn.train.formula.surface import Surface, candidate_terms
from kaurysohn.train.formula.task import Found, Task


def fit_surface(task: Task) -> Found:
    inputs = dict(enumerate(task.problem.data.schema.inputs))
    surface = Surface(task.rows, candidate_terms(task.rows.x, inputs))
    aliases = {term.name: [each.name for each in others] for term, others in surface.aliases()}
    task.notices += notices.aliased(aliases)
    dropped = [term.name for term in surface.terms if term not in surface.kept]
    findings = SurfaceFindings(
        left_out=[name for name in dropped if name not in aliases],
        aliases=aliases,
        stationary=surface.stationary(inputs),
    )

    def refit(places: Ints) -> Solution:
        return Surface(task.rows.take(places), surface.terms).solution(task.taken_names)[0]

    best, terms = surface.solution(task.taken_names)
    return Found(best, refit, surface=findings, terms=terms)
