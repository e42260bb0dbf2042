"""Every kind of model, with every task and loss that it takes. A new kind is registered here."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax
from sklearn import metrics

from kaurysohn import UrysohnFormulaRegressor, UrysohnTreeClassifier, UrysohnTreeRegressor

# The arguments of each kind that is fitted to a table. Some are small, to keep the suite quick.
TABLE_KINDS = {
    "linear": {},
    "urysohn": {},
    "tree": {},
    "compact": {"parameters": 120, "solver": {"name": "marquardt", "effort": 0.4}},
    "kriging": {"solver": {"name": "marquardt", "effort": 0.4}},
    "quadratic": {},
    "formula": {"solver": {"name": "marquardt", "effort": 0.08}},
}
# Kinds that are fitted to a recording, which `test_recordings` checks.
RECORDING_KINDS = {"dynamic": {"effort": 0.05, "states": 2}}
LOSSES = ("squared", "absolute", "huber", "quantile", "poisson", "gamma")
CLASSES = {"two classes": ["no", "yes"], "three classes": ["high", "low", "mid"]}
QUANTILE = 0.8
DESCENT = {"name": "descent", "alpha": 0.02, "epochs": 200}


@dataclass(frozen=True)
class Case:
    """A kind, and a `task`: a loss of quantities, or a number of classes.

    The paper's solver `descent` is named. Otherwise the kind has its usual one.
    """

    kind: str
    task: str
    solver: str | None = None

    def __str__(self):
        return ", ".join(filter(None, [self.kind, self.task, self.solver]))

    @property
    def validates(self):
        """`descent` holds no row out, so it can neither stop early nor know its own error.

        Its steps never shrink, so it follows noise. It is only held to targets that have none.
        """
        return self.solver != "descent"

    @property
    def classifies(self):
        return self.task in CLASSES

    @property
    def has_curves(self):
        """Only such a kind takes classes and other losses, or can be edited."""
        return self.kind not in ("formula", "kriging", "quadratic")

    @property
    def takes_symbols(self):
        """And blanks."""
        return self.kind not in ("formula", "quadratic")

    @property
    def predicts_the_mean(self):
        return self.task not in ("absolute", "huber", "quantile")

    @property
    def keys(self):
        """Both a config's model keys, and the estimator's arguments."""
        keys = {"kind": self.kind} | TABLE_KINDS[self.kind]
        keys |= {"solver": DESCENT} if self.solver else {}
        keys |= {} if self.classifies else {"loss": self.task}
        return keys | ({"quantile": QUANTILE} if self.task == "quantile" else {})

    def estimator(self, **more):
        if self.kind == "formula":
            effort = self.keys["solver"]["effort"]
            return UrysohnFormulaRegressor(
                **{"random_state": 0, "n_jobs": 1, "effort": effort} | more
            )
        task = UrysohnTreeClassifier if self.classifies else UrysohnTreeRegressor
        return task(**{"random_state": 0, "n_jobs": 1} | self.keys | more)

    def fit(self, X, y, **arguments):
        return self.estimator().fit(X, y, **arguments)

    def answers(self, model, X):
        """[rows, 1 or classes]"""
        return model.predict_proba(X) if self.classifies else model.predict(X)[:, None]

    def draw(self, signal, rng):
        """Targets that suit the task, around a signal of about unit size."""
        if not self.validates:
            if not self.classifies:
                return 10 + signal
            edges = [0] if self.task == "two classes" else [-0.3, 0.7]
            return np.array(CLASSES[self.task])[np.digitize(signal, edges)]
        if self.task == "two classes":
            return np.where(rng.random(len(signal)) < expit(1.5 * signal - 0.7), "yes", "no")
        if self.classifies:
            chances = softmax(np.outer(signal, [1.5, -1.5, 0]) + np.array([0, 0, 0.7]), axis=1)
            places = (rng.random((len(signal), 1)) > chances.cumsum(axis=1)).sum(axis=1)
            return np.array(CLASSES[self.task])[places]
        if self.task == "poisson":
            return rng.poisson(np.exp(1 + 0.6 * signal)).astype(float)
        if self.task == "gamma":
            return rng.gamma(4, np.exp(0.6 * signal))
        return 10 + signal + rng.normal(0, 0.5, len(signal))

    def constant(self, y, weights=None):
        """The best answer that ignores the inputs."""
        if self.classifies:
            return np.average(np.asarray(y)[:, None] == CLASSES[self.task], 0, weights)
        if self.predicts_the_mean or self.task == "huber":
            return np.array([np.average(y, weights=weights)])
        return np.quantile(y, [QUANTILE if self.task == "quantile" else 0.5])

    def loss(self, y, answers):
        """By scikit-learn, in the metric that the project names for the task."""
        answers = np.broadcast_to(answers, (len(y), np.shape(answers)[-1]))
        if self.classifies and not self.validates:
            # `descent` fits marks of 0 and 1 by least squares, so its loss is Brier's.
            marks = np.asarray(y)[:, None] == CLASSES[self.task]
            return metrics.mean_squared_error(marks, answers)
        if self.classifies:
            return metrics.log_loss(y, answers, labels=CLASSES[self.task])
        if self.task == "quantile":
            return metrics.mean_pinball_loss(y, answers[:, 0], alpha=QUANTILE)
        return {
            "squared": metrics.root_mean_squared_error,
            "poisson": metrics.mean_poisson_deviance,
            "gamma": metrics.mean_gamma_deviance,
        }.get(self.task, metrics.mean_absolute_error)(y, answers[:, 0])

    def table(self, rows=500, seed=0):
        """Numbers, a level and blanks, with a trend, a bend and an interaction."""
        rng = np.random.default_rng(seed)
        X = pd.DataFrame(rng.uniform(-1, 1, (rows, 3)).round(4), columns=["a", "b", "idle"])
        X["site"] = rng.choice(["north", "south", "west"], rows)
        signal = X.a + 0.6 * np.sin(3 * X.b) + 0.5 * (X.site == "west") * (1 + X.a)
        if self.takes_symbols:
            X.loc[rng.random(rows) < 0.05, "b"] = np.nan
        else:
            X["site"] = 1.0 * (X.site == "west")
        return X, self.draw(signal.to_numpy(), rng)

    @cache  # noqa: B019
    def fitted(self):
        """The model of `table`, which several checks share. They must not change it."""
        return self.fit(*self.table())

    def new_loss(self, model, change=lambda X: X):
        X, y = self.table(3000, seed=1)
        return self.loss(y, self.answers(model, change(X)))


CASES = [Case(kind, task) for kind in TABLE_KINDS for task in (*LOSSES, *CLASSES)]
CASES = [case for case in CASES if case.has_curves or case.task == "squared"]
CASES += [
    Case(kind, task, "descent") for kind in ("tree", "urysohn") for task in ("squared", *CLASSES)
]


def every(condition=lambda case: True):
    return pytest.mark.parametrize("case", list(filter(condition, CASES)), ids=str)
