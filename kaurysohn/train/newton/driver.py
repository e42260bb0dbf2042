"""The loop of the solver `newton`: rounds of training, shared among threads."""

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import starmap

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
    all_settings = [training.begin_round() for training in trainings]
    done = min(training.schedule.share_done for training in trainings)
    threads = trainings[0].threads

    def advance(thread: int) -> list[Singles]:
        # Fits of long tables have fewer trees than others.
        ends = [t.trees * np.array([thread, thread + 1]) // threads for t in trainings]
        shares = list(zip(trainings, starmap(range, ends), all_settings, strict=True))
        jobs = [training.job(trees, settings) for training, trees, settings in shares]
        run_jobs(jobs, control, done)
        return [training.regularise(trees, settings) for training, trees, settings in shares]

    others = [pool.submit(advance, thread) for thread in range(1, threads)]
    parts = [advance(0), *(job.result() for job in others)]
    for training, scores in zip(trainings, zip(*parts, strict=True), strict=True):
        training.end_round(np.concatenate(scores))


def run_jobs(jobs: Sequence[Job], control: Control, done: float) -> None:
    """In calls short enough to be cancelled."""
    kernels = control.kernels("newton")
    work = sum(job.forest.work_per_record * len(job.trees) for job in jobs)
    most = kernels.records_per_call(work)
    for start in range(0, max(len(job.orders[0]) for job in jobs), most):
        control.tick(done)
        parts = [
            job._replace(orders=[order[start : start + most] for order in job.orders])
            for job in jobs
            if len(job.orders[0]) > start
        ]
        kernels.train(parts)
