"""Steady states: the outputs at which held inputs end, and the inputs that hold wanted outputs."""

from typing import NamedTuple

import numpy as np
import scipy

from kaurysohn.errors import InputError, listing
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.dynamic.signals import signal_names
from kaurysohn.support.arrays import Floats, Mask
from kaurysohn.support.notices import log

_STARTS = 16
# States are standardised, and outputs are counted in their usual errors.
_TOLERANCE = 1e-7
# Steady states differ if an input does by this share of its range, or an output by so many errors.
_OTHER_INPUT, _OTHER_OUTPUT = 0.02, 3.0


class Rest(NamedTuple):
    signals: Floats
    outputs: Floats


def steady_state(model: DynamicModel, given: Rest, engine: str) -> Rest:
    """Fills in what is NaN in `given`. Of several answers, it is the one nearest to training."""
    is_free, is_wanted = np.isnan(given.signals), ~np.isnan(given.outputs)
    names = np.array(signal_names(model.schema.inputs), dtype=object)
    if is_free.sum() != is_wanted.sum():
        raise InputError(
            f"A steady state needs as many free inputs as wanted outputs, and there are "
            f"{is_free.sum()} and {is_wanted.sum()}. Give some of {listing(names)} by name in u, "
            "and leave one out for each output in y."
        )
    if model.integrator_states and not is_wanted.all():
        raise InputError(
            "The output follows a running sum, so it has no steady state for given inputs. Give y, "
            "to get the inputs that hold it there."
        )
    found: list[Rest] = []
    for state, signals in _starts(model, given.signals, engine):
        rest = _settled(model, state, Rest(signals, given.outputs), is_free)
        if rest and all(_differ(model, rest, other) for other in found):
            found.append(rest)
    if not found:
        raise InputError(
            "No inputs in or near their training range hold these outputs steady. Ask for others."
            if is_free.any()
            else "The model has no steady state at these inputs: it oscillates or runs away."
        )
    spans = np.ptp(model.input_ranges, axis=1).clip(1e-300)
    found.sort(key=lambda rest: np.abs((rest.signals - model.working_point) / spans).sum())
    if found[1:]:
        values = (rest.signals[is_free] if is_free.any() else rest.outputs for rest in found[1:4])
        others = "; ".join(", ".join(f"{value:.5g}" for value in each) for each in values)
        what = listing(names[is_free] if is_free.any() else [t.name for t in model.schema.targets])
        log.warning(f"There are several steady states. Others have {what} at {others}.")
    if not model.simulate(found[0].signals[None], engine=engine)[1].all():
        log.warning("This steady state lies outside the region that the model was trained in.")
    return found[0]


def _starts(model: DynamicModel, signals: Floats, engine: str) -> list[tuple[Floats, Floats]]:
    """States and signals. A nonlinear model may end elsewhere if it comes from other inputs."""
    is_free, system = np.isnan(signals), model.system
    tries = [np.where(is_free, model.working_point, signals)]
    if system.addends:
        shares = scipy.stats.qmc.Sobol(len(signals), seed=0).random(_STARTS)
        tries += list(model.input_ranges[:, 0] + shares * np.ptp(model.input_ranges, axis=1))
    starts = []
    for earlier in tries:
        held, state = np.where(is_free, earlier, signals), model.rest_state(earlier, engine)
        if not model.integrator_states:
            state = system.run(state, np.tile(held, (model.settling, 1)), engine)[1][-1]
        starts.append((state, held))
    return starts


def _settled(model: DynamicModel, state: Floats, start: Rest, is_free: Mask) -> Rest | None:
    """By Newton's method. An unstable balance is none, since no run would stay there."""
    system, order, signals = model.system, len(state), start.signals.copy()
    rows = np.append(np.ones(order, dtype=bool), ~np.isnan(start.outputs))
    columns = np.append(np.ones(order, dtype=bool), is_free)
    units = np.append(np.ones(order), model.noise)[rows]

    def misses(unknowns: Floats) -> tuple[Floats, Floats]:
        state, signals[is_free] = np.split(unknowns, [order])
        moved = system.step(state, signals) - np.append(state, start.outputs)
        slopes = system.slopes(state, signals)
        slopes[:order, :order] -= np.eye(order)
        return moved[rows] / units, slopes[np.ix_(rows, columns)] / units[:, None]

    first = np.append(state, signals[is_free])
    unknowns = scipy.optimize.root(misses, first, jac=True, method="lm", tol=1e-14).x
    is_balanced = np.abs(misses(unknowns)[0]).max() < _TOLERANCE
    state, (low, high) = unknowns[:order], model.usual_signals
    if not is_balanced or ((signals < low) | (signals > high))[is_free].any():
        return None
    radius = np.abs(np.linalg.eigvals(system.linearised(state, signals)[0])).max()
    return Rest(signals, system.step(state, signals)[order:]) if radius < 1 + 1e-6 else None


def _differ(model: DynamicModel, one: Rest, other: Rest) -> bool:
    spans = np.ptp(model.input_ranges, axis=1)
    in_inputs = np.abs(one.signals - other.signals) > _OTHER_INPUT * spans
    in_outputs = np.abs(one.outputs - other.outputs) > _OTHER_OUTPUT * model.noise
    return bool(in_inputs.any() or in_outputs.any())
