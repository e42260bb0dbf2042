"""Plots of a simulation's errors in time: their spectrum, and what they still follow."""

from itertools import islice

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

from kaurysohn.render.canvas import FAINT, SERIES, captioned, legend, panel
from kaurysohn.render.ticks import log_axis
from kaurysohn.support.arrays import Floats

_MOST_LAGS = 50


def residual_plots(measured: Floats, simulated: Floats, inputs: dict[str, Floats]) -> list[Figure]:
    """From one unbroken run. A blank in `measured` counts as no error."""
    errors = np.nan_to_num(measured - simulated)
    if len(errors) < 16 or not np.ptp(errors):
        return []
    spectrum, axes = panel("Spectrum of the error", "cycles a row", "power, dB")
    for values, colour in ((simulated + errors, FAINT), (errors, SERIES[1])):
        frequencies, power = signal.welch(values, nperseg=min(len(values) // 2, 1024))
        decibels = 10 * np.log10(power.clip(1e-300))
        axes.plot(frequencies[1:], decibels[1:], color=colour, linewidth=1.2)
    log_axis(axes, "x")
    legend(axes, ["measured", "error"])
    with_itself = _correlation("Error with its own past", errors, {"": errors})
    with_inputs = _correlation("Error with past inputs", errors, inputs)
    return [
        captioned(
            spectrum, "Where the error comes up to the measurement, the model tells nothing."
        ),
        captioned(with_itself, "Outside the band the error drifts, as under a slow disturbance."),
        captioned(with_inputs, "Outside the band, the model has missed a response to that input."),
    ]


def _correlation(title: str, errors: Floats, others: dict[str, Floats]) -> Figure:
    figure, axes = panel(title, "rows earlier (grey: 95% band of white noise)", "correlation")
    lags = min(_MOST_LAGS, len(errors) // 4)
    varying = ((name, values) for name, values in others.items() if np.ptp(values))
    others = dict(islice(varying, len(SERIES)))
    for values, colour in zip(others.values(), SERIES, strict=False):
        a, b = ((column - column.mean()) / column.std() for column in (errors, values))
        correlations = [a[lag:] @ b[: len(b) - lag] / len(a) for lag in range(lags + 1)]
        axes.plot(correlations, color=colour, linewidth=1.4)
    legend(axes, list(others))
    band = 1.96 / np.sqrt(len(errors))
    axes.axhspan(-band, band, color=FAINT, alpha=0.2, linewidth=0)
    return figure
