"""Reading a model's uncertainty from a model file: residuals, a posterior or a covariance."""

import numpy as np

from kaurysohn.columns.schema import Schema
from kaurysohn.errors import InputError
from kaurysohn.model.file.entries import (
    CovarianceEntry,
    ForestEntry,
    PosteriorEntry,
    ResidualsEntry,
    ShapeEntry,
    WidthsEntry,
)
from kaurysohn.model.function import Function
from kaurysohn.model.kriging.entries import process_of
from kaurysohn.model.parts.formula import Formula
from kaurysohn.model.parts.kriging import Kriging
from kaurysohn.model.parts.layers import Layers
from kaurysohn.model.section import input_number, require, require_values, rising_nodes
from kaurysohn.model.uncertainty.covariance import ConstantsCovariance, Noise
from kaurysohn.model.uncertainty.posterior import Calibration, Posterior
from kaurysohn.model.uncertainty.residuals import Residuals, Widths
from kaurysohn.model.uncertainty.shape import DecisionTree, ErrorForest, Partner, Shape
from kaurysohn.support.arrays import Floats


def posterior_of(entry: PosteriorEntry, part: Kriging | None) -> Posterior:
    if part is None or len(entry.targets) != len(part.processes):
        raise InputError("posterior: needs a part of the kind 'kriging', and each of its targets.")
    calibrations = []
    for number, target in enumerate(entry.targets):
        place = f"posterior.targets.{number}.alternatives"
        others = (
            process_of(e, part.sites, f"{place}.{n}") for n, e in enumerate(target.alternatives)
        )
        calibrations.append(Calibration(tuple(others), target.scale))
    return Posterior(part.processes, tuple(calibrations), entry.count, entry.usual_exposure)


def covariance_of(
    entry: CovarianceEntry, part: Formula | None, schema: Schema
) -> ConstantsCovariance:
    if part is None:
        raise InputError("covariance: needs a part of the kind 'formula'.")
    is_whole = all(len(line) == len(entry.scales) for line in entry.factor)
    require(is_whole, "covariance.factor", "needs one value for each of the scales in each line")
    factor = np.reshape(entry.factor, (len(entry.factor), len(entry.scales)))
    residuals = residuals_of(entry.residuals, schema) if entry.residuals else None
    return ConstantsCovariance(
        part.expression, part.values, entry.scales, factor, entry.freedom,
        Noise(entry.errors, entry.floor), entry.deviation, entry.positive, residuals,
    )  # fmt: skip


def residuals_of(entry: ResidualsEntry, schema: Schema) -> Residuals:
    sizes = entry.sizes
    fitting = len(sizes) == len(schema.targets) and len(set(map(len, sizes))) == 1
    require(fitting, "residuals.sizes", "needs one list for each target, all equally long")
    is_rising = (np.diff(sizes, prepend=0) >= 0).all()
    require(is_rising, "residuals.sizes", "must rise from zero or more")
    require(len(entry.widths) in (0, len(sizes)), "residuals.widths", "needs one for each target")
    widths = (_widths(one, schema, f"residuals.widths.{i}") for i, one in enumerate(entry.widths))
    signs = None
    if entry.signs is not None:
        is_alike = [*map(len, entry.signs)] == [*map(len, sizes)]
        require(is_alike, "residuals.signs", "needs one sign for each size")
        signs = np.where(np.array([*map(list, entry.signs)]).T == "-", -1.0, 1.0)
    require(entry.widths or not entry.shape, "residuals.shape", "needs 'widths' beside it")
    shape = _shape(entry.shape, schema) if entry.shape else None
    return Residuals(np.array(sizes).T, entry.count, tuple(widths), signs, shape)


def _shape(entry: ShapeEntry, schema: Schema) -> Shape:
    place, targets = "residuals.shape", len(schema.targets)
    require(len(entry.targets) == targets, f"{place}.targets", "needs one for each target")
    forests = tuple(
        _forest(forest, schema, f"{place}.targets.{number}")
        for number, forest in enumerate(entry.targets)
    )
    if (partner := entry.partner) is None:
        return Shape(forests)
    is_whole = len(partner.shares) == len(partner.intercept) == targets
    require(is_whole, f"{place}.partner", "needs a share and an intercept for each target")
    try:
        layers = Layers.from_section(partner, schema)
    except InputError as error:
        raise InputError(f"{place}.partner.{error}") from None
    return Shape(forests, Partner(layers, np.array(partner.intercept), np.array(partner.shares)))


def _forest(entry: ForestEntry, schema: Schema, place: str) -> ErrorForest:
    require((np.diff(entry.errors) >= 0).all(), f"{place}.errors", "must rise")
    trees = []
    for number, tree in enumerate(entry.trees):
        here, nodes = f"{place}.trees.{number}", len(tree.features)
        is_alike = len(tree.thresholds) == len(tree.children) == nodes
        require(is_alike, here, "needs a feature, a threshold and a child for each node")
        features, children = np.array(tree.features), np.array(tree.children)
        require(features.max() < 2 + len(schema.inputs), here, "tests an input that is not there")
        is_leaf = features < 0
        leaves = int(is_leaf.sum())
        require_values(tree.counts, leaves * (1 + entry.bins), f"{here}.counts", "bins of leaves")
        # With children that follow their parent, every walk down the tree ends.
        is_later_node = (np.arange(nodes) < children) & (children < nodes - 1)
        is_sound = np.where(is_leaf, children < leaves, is_later_node).all()
        require(is_sound, f"{here}.children", "must be later nodes, or rows of the counts")
        counts = np.reshape(tree.counts, (leaves, -1))
        trees.append(DecisionTree(features, np.array(tree.thresholds), children, counts))
    return ErrorForest(np.array(entry.errors), entry.count, entry.zeros, tuple(trees))


def _widths(entry: WidthsEntry, schema: Schema, place: str) -> Widths:
    factors = {}
    for number, factor in enumerate(entry.factors):
        here = f"{place}.factors.{number}"
        nodes, values = _table(here, factor.nodes, factor.values)
        index = input_number(factor.input, schema, here)
        factors[index] = Function(nodes, values, None, factor.blank)
    nodes, below, above = _table(place, entry.nodes, entry.below, entry.above)
    return Widths(nodes, below, above, factors, entry.positive, entry.positive and entry.zeros)


def _table(place: str, nodes: list[float], *lines: list[float]) -> Floats:
    rising = rising_nodes(nodes, place)
    require({*map(len, lines)} == {len(nodes)}, place, "needs one value for each node")
    return np.array([rising, *lines])
