"""From a finished training to its model: the last factor, the rules, and the intervals."""

import math
from dataclasses import replace

import numpy as np

from kaurysohn.columns.schema import Schema
from kaurysohn.model.layer import Layer
from kaurysohn.model.model import Model
from kaurysohn.model.parts.layers import Layers
from kaurysohn.model.parts.pairs import PairEffects, table_addend
from kaurysohn.model.parts.part import Part
from kaurysohn.model.parts.rules import ObliviousTree, Rules
from kaurysohn.support.arrays import Floats, Mask, Singles
from kaurysohn.support.engines import Engine
from kaurysohn.train.common.blending import Blend, PairTable
from kaurysohn.train.common.objective import Objective
from kaurysohn.train.common.problem import Fit, Problem, Validation
from kaurysohn.train.common.rows import Order
from kaurysohn.train.common.widths import calibrated
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.forest import Weights
from kaurysohn.train.newton.training import Training


def calibration_slope(
    objective: Objective, start: Floats, scores: Floats, goals: Floats, weights: Floats
) -> float:
    """The factor on the trees' scores that suits the held-out rows. It is 0 for pure noise."""
    learned = scores - start
    if objective.is_squared:
        weighted = learned * weights[:, None]
        slope = (weighted * goals).sum() / max((weighted * learned).sum(), 1e-300)
        # Averaging the trees already removes some of what shrinking one tree would.
        return float(np.clip(slope / 0.9, 0, 1))
    larger = np.geomspace(0.7, 2, 10) if objective.classifies else [0.75, 1.0]

    def loss(factor: float) -> float:
        scores = start + factor * learned
        return objective.loss(scores + objective.shift(scores, goals, weights), goals, weights)

    return float(min([0.0, 0.25, 0.5, *larger], key=loss))


def _last_two(training: Training, rows: Order) -> tuple[Singles, Singles]:
    """Two of the best trees' scores, whose gap shows how trees scatter around their mean."""
    training.forest.score_by(training.best)
    trees = range(training.trees)[-2:]
    pair = training.control.kernels("newton").scores(training.forest, trees, [rows] * len(trees))
    return pair[0], pair[-1]


def _rules(
    training: Training, calibration: float, shift: Floats, final_shift: Floats
) -> Blend | None:
    if training.boosting is None:
        return None
    members, folds = training.boosting.members.astype(np.int32), training.boosting.folds
    kernels, start = training.control.kernels("newton"), training.objective.start_of(members)

    def learned(weights: Weights, trees: range, rows: Mask | slice = np.s_[:]) -> Floats:
        training.forest.score_by(weights)
        each = (kernels.scores(training.forest, range(t, t + 1), [members[rows]])[0] for t in trees)
        return np.asarray((sum(each) / len(trees) - start[rows]) * calibration)

    trees, count = range(training.trees), training.held.count
    by_fold = [learned(training.best, trees[fold::count]) + shift for fold in range(folds)]
    final = learned(training.final, trees) + final_shift
    out_of_fold, fold_of = np.empty(final.shape), training.held.folds[members] % len(trees)
    for fold in np.unique(fold_of).tolist():
        rows = fold_of == fold
        out_of_fold[rows] = learned(training.best, trees[fold::count], rows) + shift
    return training.boosting.finish(np.array([*by_fold, final]), out_of_fold)


def finished(training: Training) -> Fit[Model]:
    problem = training.problem
    objective = training.objective
    start, calibration = objective.start_of(training.validation), 1.0
    if training.holds_out or objective.is_squared:
        held_out = training.best_scores, training.goals, training.weights
        calibration = calibration_slope(objective, start, *held_out)
    scores: Floats = start + (training.best_scores - start) * calibration
    shift = objective.shift(scores, training.goals, training.weights)
    shift = training.clipping.shift(scores) if training.clipping else shift
    # A shift mends the best trees' offset, of which the refit may have mended some already.
    final_shift = shift - training.drift * calibration if shift.any() else shift
    blend = _rules(training, calibration, shift, final_shift)
    blend = blend or Blend([], [], 1.0, training.validation.astype(np.int64), scores + shift)
    shift = final_shift * blend.kept
    if blend.rules and problem.loss.is_robust:
        # Rules minimise a rounded loss, and so move the scores off their quantile again.
        goals, weights = objective.goals[blend.members], training.rows.weights[blend.members]
        further = objective.shift(blend.scores, goals, weights)
        shift, blend = shift + further, replace(blend, scores=blend.scores + further)
    scale = objective.scale * calibration * blend.kept
    layers = training.forest.layers(training.final, problem.sample_x, scale)
    answers = problem.answers(training.held, blend.members, objective, blend.scores)
    if training.offset:
        layers = training.offset.added_to(*layers)
        if not objective.classifies:
            answers = answers - training.offset.optimism[blend.members]
    validation = Validation(problem, training.held, blend.members, answers)
    model = model_of(problem, objective, layers, shift, blend, training.control.engine)
    losses = [objective.reported(loss) for loss in training.schedule.losses]
    epochs = np.arange(1, len(losses) + 1) * training.schedule.records / training.schedule.epoch
    if not training.holds_out:
        return Fit(model, epochs.tolist(), losses, "training loss")
    if residuals := calibrated(validation, with_shape=True):
        sizes = residuals.sizes * _narrowing(training, validation.errors, calibration * blend.kept)
        model = replace(model, uncertainty=replace(residuals, sizes=sizes))
    return Fit(model, epochs.tolist(), losses, objective.loss_name, validation=validation)


def model_of(
    problem: Problem, objective: Objective, layers: tuple[Layer, ...], shift: Floats, blend: Blend,
    engine: Engine,
) -> Model:  # fmt: skip
    """With its parts centred and rounded, and as yet with no intervals."""
    intercept = objective.centre + objective.bias + shift * objective.scale
    layers, intercept = problem.centred(layers, intercept, engine)
    shortened = (replace(layer, values=_short(layer.values)) for layer in layers)
    parts: tuple[Part, ...] = (Layers(tuple(shortened)),)
    if blend.pairs:
        parts += (
            pair_effects_part(blend.pairs, objective.scale * blend.kept, problem.data.schema),
        )
    if blend.rules:
        digits = constants.RULE_DIGITS + _digits_fitted(objective, blend)
        rules, mean = _centred_rules(blend.rules, objective.scale, problem.centring_x, digits)
        parts += (rules,)
        intercept += mean
    return problem.model(parts, intercept, "newton")


def _narrowing(training: Training, errors: Floats, kept: float) -> Floats:
    """The `errors` are single trees', and the mean of the trees has less scatter.

    New groups or times are harder than held-out ones show, so their intervals stay wide.
    """
    if training.held.in_blocks:
        return np.ones(errors.shape[1])
    rows, objective = training.held_out[0], training.objective
    goals = objective.goals[rows]
    one, other = (objective.errors(scores, goals) for scores in _last_two(training, rows))
    gap = np.quantile(np.abs(one - other), constants.COMPARED_QUANTILE, axis=0)
    size = np.quantile(np.abs(errors), constants.COMPARED_QUANTILE, axis=0)
    ratio = np.minimum(gap * kept, size) / (size + 1e-200)
    share_left = 1 - ratio**2 / 2 * (1 - 1 / training.trees)
    return np.asarray(np.sqrt(share_left).clip(constants.NARROWEST))


def _short(values: Floats, digits: int = 7) -> Floats:
    """Cut to so many digits, by default those that float32 gave them, for a smaller model file."""
    largest = np.abs(values).max(axis=0)
    decimals = digits - 1 - np.floor(np.log10(np.where(largest > 0, largest, 1)))
    factor = 10.0 ** decimals.clip(0, 300)
    return np.asarray(np.round(values * factor) / factor)


def pair_effects_part(tables: list[PairTable], scale: Floats, schema: Schema) -> PairEffects:
    addends = (
        table_addend(inputs, cells, _short(values * scale), schema.level_counts)
        for inputs, cells, values in tables
    )
    return PairEffects(tuple(addends), schema.level_counts, len(scale))


def _digits_fitted(objective: Objective, blend: Blend) -> int:
    """From 1 to 4: how many powers of ten the usual error lies below the targets' spread."""
    goals = objective.goals[blend.members]
    if objective.classifies:
        return 1
    errors, whole = (np.abs(objective.errors(s, goals)) for s in (blend.scores, 0 * blend.scores))
    share = np.min(np.median(errors, axis=0) / (whole.mean(axis=0) + 1e-300))
    return math.ceil(-math.log10(np.clip(share, 1e-4, 0.1)))


def _centred_rules(
    trees: list[ObliviousTree], scale: Floats, x: Floats, digits: int
) -> tuple[Rules, Floats]:
    """Each tree averages zero over `x`, as every other addend does. Also gives what that took."""
    trees = [tree._replace(values=tree.values * scale) for tree in trees]
    means, sizes = Rules(tuple(trees)).means(x), [len(tree.values) for tree in trees]
    values = np.vstack([tree.values for tree in trees]) - np.repeat(means, sizes, axis=0)
    values = _short(values, digits)
    leaves = np.split(values, np.cumsum(sizes)[:-1])
    centred = map(ObliviousTree, (tree.conditions for tree in trees), leaves)
    return Rules(tuple(centred)), means.sum(axis=0)
