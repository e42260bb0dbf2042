"""The solver `newton`: an average of trees, each trained by Newton-Kaczmarz projections.

A record moves all parameters by `step * residual * gradient / |gradient|^2`. Each tree holds out
its own eighth of the rows; their pooled loss sets the steps, the penalties, the grids and the
stop. It is the solver for real tables: it needs no tuning, and rounds that went astray are not
kept, so it cannot diverge. Beside the trees' addends it finds rules, in `rules/`.
"""

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from kaurysohn.model.model import Model
from kaurysohn.support.arrays import Singles
from kaurysohn.train.common.blending import StartBoosting
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design, Newton
from kaurysohn.train.common.problem import Fit, Problem
from kaurysohn.train.newton.finish import finished
from kaurysohn.train.newton.forest import Job
from kaurysohn.train.newton.training import Training


def fit_newton(
    problems: Iterable[Problem], design: Design, options: Newton, control: Control,
    boost: StartBoosting,
) -> list[Fit[Model]]:  # fmt: skip
    """Independent fits of one design, which take their rounds together."""
    trainings = [Training(problem, design, options, control, boost) for problem in problems]
    with ThreadPoolExecutor(trainings[0].threads) as pool:
        while running := [training for training in trainings if not training.finished]:
            _run_round(running, pool, control)
    return list(map(finished, trainings))


def _run_round(trainings: list[Training], pool: ThreadPoolExecutor, control: Control) -> None:
    paces = [own.begin_round() for own in trainings]
    done, threads = min(own.schedule.share_done for own in trainings), trainings[0].threads

    def advance(thread: int) -> list[Singles]:
        # Fits of long tables have fewer trees than others.
        shares = [
            (own, range(own.trees * thread // threads, own.trees * (thread + 1) // threads), pace)
            for own, pace in zip(trainings, paces, strict=True)
        ]
        run_jobs([own.job(trees, pace) for own, trees, pace in shares], control, done)
        return [own.settle(trees, pace) for own, trees, pace in shares]

    others = [pool.submit(advance, thread) for thread in range(1, threads)]
    parts = [advance(0), *(job.result() for job in others)]
    for training, scores in zip(trainings, zip(*parts, strict=True), strict=True):
        training.end_round(np.concatenate(scores))


def run_jobs(jobs: Sequence[Job], control: Control, done: float) -> None:
    """In calls short enough to be cancelled."""
    kernels = control.kernels("newton")
    most = kernels.records_per_call(
        sum(job.forest.work_per_record * len(job.trees) for job in jobs)
    )
    for start in range(0, max(len(job.orders[0]) for job in jobs), most):
        control.tick(done)
        parts = [
            job._replace(orders=[own[start : start + most] for own in job.orders])
            for job in jobs
            if len(job.orders[0]) > start
        ]
        kernels.train(parts)
