"""A dynamic model explained by its curves and its responses, as a page or as figures."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from kaurysohn.explain.loops import control_sections
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.dynamic.signals import signal_names, signal_sources
from kaurysohn.render.canvas import FAINT, SERIES, captioned, legend, panel
from kaurysohn.render.page import Section
from kaurysohn.render.text import for_plot
from kaurysohn.render.ticks import log_axis
from kaurysohn.support.arrays import Floats

_STEP_SIZES = (-1.0, -0.3, 0.3, 1.0)
_LONGEST_RESPONSE = 3000
_MOST_OUTPUTS = 4


def _kind(model: DynamicModel) -> Section:
    system = model.system
    text = (
        f"It is a simulator with {model.parameter_count:,} parameters. From one row to the next it "
        f"carries a state of {system.states:,} number(s), and each step is linear except for "
        f"{system.addends:,} curve(s), which are called addends."
    )
    text += f" It is the mean of {len(model.members)} systems." * (len(model.members) > 1)
    unknown = "Time is counted in rows, because the fit was given no --time or --sample-time."
    terms = f"A row is {model.in_time(1)}." if model.sample_time else unknown
    held = "its mean" + ", or at its commonest level" * any(model.schema.level_counts)
    terms += f" The working point is where the system comes to rest with every input at {held}."
    return Section("What kind of model it is", [text, terms])


def dynamic_sections(model: DynamicModel, inputs: int, addends: int) -> Iterator[Section]:
    view = _View(model)
    shown = range(min(view.system.inputs, inputs))
    pairs = [(i, o) for i in shown for o in range(min(view.system.outputs, _MOST_OUTPUTS))]
    total = view.system.inputs * view.system.outputs
    note = f"{len(pairs)} of {total} pairs of an input and an output are shown."
    yield _kind(model)
    yield from control_sections(model, {view.name(*pair): pair for pair in pairs})
    yield view.curves(addends)
    text = (
        "From rest at the working point, one input steps by a share of the way to its training "
        "limit. Each response is divided by its step, so those of a linear system would coincide."
    )
    plots = {f"step: {view.name(*pair)}": view.steps(*pair) for pair in pairs}
    yield Section("Step responses", [text, note] if len(pairs) < total else [text], plots)
    if model.integrator_states:
        yield Section(
            "Steady state", ["The output follows a running sum, so it has no steady state."]
        )
    else:
        text = f"One input is held for {model.in_time(model.settling)}, and the others stay put."
        plots = {f"steady state: {view.name(*pair)}": view.steady(*pair) for pair in pairs}
        yield Section("Steady state", [text], plots)
    plots = {key: figure for pair in pairs for key, figure in view.bode(*pair).items()}
    text = "The response to small changes about the working point: a Bode plot, and poles."
    yield Section("The linear model at the working point", [text], plots | {"poles": view.poles()})


class _View:
    def __init__(self, model: DynamicModel) -> None:
        self.model, self.system, self.mean = model, model.system, model.working_point
        self.names = signal_names(model.schema.inputs)
        self.sources, self.levels = signal_sources(model.schema.inputs)
        self.step = model.sample_time or 1.0
        self.rest = model.rest_state(self.mean)
        self.a, self.b, self.c, self.d = self.system.linearised(self.rest, self.mean)
        self.length = self._response_length()

    def name(self, input: int, output: int) -> str:
        return f"{self.names[input]} to {self.model.schema.targets[output].name}"

    def _start(self, input: int) -> Floats:
        """The working point, but for a symbol's signal with that symbol at its first level."""
        is_sibling = (self.sources == self.sources[input]) & (self.levels > 0)
        return np.where(is_sibling, 0.0, self.mean)

    def _linear_step(self, push: Floats, seen: Floats, rows: int) -> Floats:
        """[rows, any]: what `seen` shows of the states, which get `push` at each step."""
        states = [np.zeros(len(self.a))]
        for _ in range(rows - 1):
            states.append((self.a @ states[-1] + push).clip(-1e50, 1e50))
        return np.array(states) @ seen.T

    def _response_length(self) -> int:
        """Until the linear response has all but settled."""
        if self.model.integrator_states:
            return min(self.model.settling, _LONGEST_RESPONSE) // 4 + 20
        rows = min(self.model.settling, _LONGEST_RESPONSE)
        response = self._linear_step(self.b @ np.ptp(self.model.input_ranges, axis=1), self.c, rows)
        moving = (np.abs(response - response[-1]) > 0.02 * np.ptp(response, axis=0)).any(axis=1)
        return int(np.flatnonzero(moving).max(initial=0) * 1.5) + 12

    def curves(self, most: int) -> Section:
        system, order = self.system, self.system.states
        if not system.addends:
            text = "None: no nonlinear model was clearly better than the linear one."
            return Section("Nonlinear curves", [text])
        seen = np.vstack([member.sum_ranges for member in self.model.members])
        centres = system.sums(self.rest[None], self.mean[None])[0].clip(*seen.T)
        points = np.linspace(seen[:, 0], seen[:, 1], 400)
        near = 0.05 * np.ptp(seen, axis=1)
        rises = system.outer(centres + near)[0] - system.outer(centres - near)[0]
        slopes = rises / (2 * near).clip(1e-12)
        bends = system.outer(points)[0] - system.outer(centres)[0] - slopes * (points - centres)
        drawn = []
        for k in range(system.addends):
            # Signs and scales mean nothing by themselves, so they are taken from the signals.
            effect = self._linear_step(system.mixing[:order, k], self.c, self.length)
            effect += system.mixing[order:, k]
            row, output = divmod(int(np.argmax(np.abs(effect) / self.model.noise)), system.outputs)
            drive = self._linear_step(self.b[:, 0], system.inner[k, :order], self.length)
            drive += system.inner[k, order]
            along = (points[:, k] - centres[k]) * (np.sign(drive[np.argmax(np.abs(drive))]) or 1)
            values = bends[:, k] * effect[row, output]
            drawn.append((np.ptp(values) / self.model.noise[output], k, along, values, output))
        drawn.sort(key=lambda curve: -curve[0])
        figures = {}
        for _, k, along, values, output in drawn[:most]:
            name = self.model.schema.targets[output].name
            labels = f"addend {k}", "its sum, from the working point", f"effect on {name}"
            figures[f"addend {k}"], axes = panel(*labels)
            axes.plot(along, values, color=SERIES[0], linewidth=1.8)
            captioned(figures[f"addend {k}"], "Where this is level, the system acts linearly.")
        text = (
            "Each addend passes a sum of states and inputs through one curve. It is drawn over the "
            "sums that training saw, as its departure from the straight line through the working "
            "point, scaled by its largest effect on the output. A limit or a diode is level on one "
            "side, and falls away on the other."
        )
        note = f"The {most} strongest of {system.addends} are shown; --addends shows more."
        return Section("Nonlinear curves", [text, *[note] * (most < system.addends)], figures)

    def steps(self, input: int, output: int) -> Figure:
        title = self.name(input, output)
        unit = "seconds" if self.model.sample_time else "rows"
        figure, axes = panel(title, f"{unit} after the step", "change, divided by the step")
        start, delay = self._start(input), self.model.signal_delays[input]
        held, rest = np.tile(start, (self.length, 1)), self.model.rest_state(start)
        times = np.arange(self.length + delay) * self.step
        still = self.system.run(rest, held)[0][:, output]
        labels: list[str] = []
        low, mean, high = self.model.input_ranges[input]
        sizes = [share * (high - mean if share > 0 else mean - low) for share in _STEP_SIZES]
        sizes = [1.0] if self.levels[input] else sizes
        for size, colour in zip(sizes, SERIES, strict=False):
            stepped = held + size * np.eye(len(self.mean))[input]
            moved = self.system.run(rest, stepped)[0][:, output]
            # Wider underneath, so that responses which coincide can all be seen.
            axes.plot(
                times,
                np.pad(moved - still, (delay, 0)) / size,
                color=colour,
                linewidth=3.4 - 0.75 * len(labels),
            )
            labels.append(f"{size:+.3g}")
        legend(axes, labels)
        return captioned(
            figure, "Each line answers one size of step; apart, they show nonlinearity."
        )

    def steady(self, input: int, output: int) -> Figure:
        schema = self.model.schema
        names = schema.inputs[self.sources[input]].name, schema.targets[output].name
        figure, axes = panel(self.name(input, output), *names)
        low, _, high = self.model.input_ranges[input]
        levels = np.arange(2.0) if self.levels[input] else np.linspace(low, high, 41)
        held = np.where(np.arange(len(self.mean)) == input, levels[:, None], self._start(input))
        runs = [self.model.simulate(inputs[None]) for inputs in held]
        values = np.array([run[0][0, output] for run in runs])
        is_usual = np.array([run[1][0] for run in runs])
        axes.plot(levels, np.where(is_usual, values, np.nan), color=SERIES[0], linewidth=1.8)
        axes.set_xlim(levels[0], levels[-1])
        if symbols := self.model.schema.inputs[self.sources[input]].levels:
            axes.lines[0].set(linestyle="", marker="o")
            axes.set_xticks([0, 1], [for_plot(symbols[k], 16, 2) for k in (0, self.levels[input])])
            axes.set_xlim(-0.5, 1.5)
        if not is_usual.all():
            note = "left blank where training never went"
            axes.set_title(note, color=FAINT, fontsize=8, loc="left")
        return captioned(
            figure, "Hold the input at a value, and the output settles at this height."
        )

    def bode(self, input: int, output: int) -> dict[str, Figure]:
        frequencies = np.geomspace(min(0.1 / self.length, 0.01), 0.5, 300)
        turns = np.exp(2j * np.pi * frequencies)
        states = [
            np.linalg.solve(z * np.eye(len(self.a)) - self.a, self.b[:, input]) for z in turns
        ]
        response, figures = np.array(states) @ self.c[output] + self.d[output, input], {}
        waiting = 360 * frequencies * self.model.signal_delays[input]
        readings = {
            "gain": "The height is how strongly a sine of this frequency comes through.",
            "phase": "The lower the line, the further the output lags behind such a sine.",
        }
        for kind, label, values in (
            ("gain", "gain, dB", 20 * np.log10(np.abs(response).clip(1e-30))),
            ("phase", "phase, degrees", np.degrees(np.unwrap(np.angle(response))) - waiting),
        ):
            name = f"{kind}: {self.name(input, output)}"
            figures[name], axes = panel(
                name, "Hz" if self.model.sample_time else "cycles a row", label
            )
            axes.plot(frequencies / self.step, values, color=SERIES[0], linewidth=1.6)
            log_axis(axes, "x")
            captioned(figures[name], readings[kind])
        return figures

    def poles(self) -> Figure:
        figure, axes = panel("Poles", "real part", "imaginary part")
        circle, poles = np.exp(1j * np.linspace(0, 2 * np.pi, 200)), np.linalg.eigvals(self.a)
        axes.plot(circle.real, circle.imag, color=FAINT, linewidth=1)
        axes.plot(poles.real, poles.imag, "x", color=SERIES[1])
        axes.set_aspect("equal")
        return captioned(figure, "Crosses inside the circle are stable, and slower near its edge.")
