"""`kau fit`."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kaurysohn.cli.command import check_output, command
from kaurysohn.cli.flags import (
    ColumnFlags,
    FitFlags,
    JsonFlag,
    ModelFlags,
    ReadFlags,
    SchedulerFlag,
    WarmUpFlag,
    protocol_flags,
)
from kaurysohn.errors import InputError, listing
from kaurysohn.support.notices import log

if TYPE_CHECKING:
    from kaurysohn.columns.schema import Schema
    from kaurysohn.experiment.plan import Plan
    from kaurysohn.model.held_out import HeldOut
    from kaurysohn.model.parts.formula import Formula
    from kaurysohn.render.table import TextTable
    from kaurysohn.train.common.design import Design


@command
def fit(
    source: Annotated[str, typer.Argument(metavar="CONFIG|TABLE", help="- is standard input.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="MODEL", help="The model file to write.")
    ],
    columns: ColumnFlags,
    shape: ModelFlags,
    fitting: FitFlags,
    reading: ReadFlags,
    model: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Which of a config's models, if it has several."),
    ] = None,
    warm_up: WarmUpFlag = None,
    scheduler: SchedulerFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Train one model on all rows, and save it.

    Example: kau fit sales.csv --target price -o model.json
    """
    from kaurysohn.experiment.request import Request, config_path, plan_for
    from kaurysohn.experiment.resources import resources_for
    from kaurysohn.experiment.single_fit import fit_all_rows
    from kaurysohn.model.estimate import constants_facts
    from kaurysohn.model.file.writer import save_model
    from kaurysohn.render import formula as formula_text
    from kaurysohn.render import terminal
    from kaurysohn.render.process import process_facts, process_table
    from kaurysohn.support.engines import resolve_engine

    flags = columns.flags() | reading.flags() | fitting.flags() | shape.flags()
    flags |= protocol_flags(warm_up=warm_up)
    plan = plan_for(Request(source, flags, fitting.settings or []))
    data, protocol = plan.config.data, plan.config.protocol
    check_output(output, config_path(source), data.file, data.test_file)
    (name, design), engine = _choose(plan, model), resolve_engine(fitting.engine)
    work, using = ("fit", design, protocol.seed), (fitting.memory, fitting.threads(), engine)
    with resources_for(work, data, *using, scheduler) as resources:
        with terminal.progress_bar(name, 1) as report:
            resources = replace(resources, status=report.status)
            trained, rows, seconds = fit_all_rows(
                data, design, protocol.seed, resources, partial(report, 0)
            )
        if design.has_state:
            if protocol.warm_up is not None:
                trained = replace(trained, warm_up=protocol.warm_up)
            log.info(trained.summary())
        # If this fails, the checkpoints stay.
        save_model(trained, output)
    size, held_out, formula = trained.parameter_count, trained.held_out, trained.formula
    coefficients = () if design.has_state else trained.coefficients
    facts: dict[str, object] = {
        "model": name,
        "file": str(output),
        "rows": rows,
        "parameters": size,
    }
    if as_json:
        facts |= {"fit_seconds": seconds, "held_out": held_out and held_out.as_dict()}
        if design.has_state:
            inputs = (item.column for item in trained.schema.inputs)
            facts["delay"] = dict(zip(inputs, trained.delays, strict=True))
            facts["sample_time"] = trained.sample_time
            facts["process"] = process_facts(trained)
        if formula:
            facts |= formula_text.facts(formula, trained.schema)
        if coefficients:
            facts["constants"] = constants_facts(coefficients)
        if held_out and held_out.trade_off:
            facts["trade_off"] = [budget._asdict() for budget in held_out.trade_off]
        typer.echo(json.dumps(facts))
        return
    terminal.print_line(
        f"Saved {output}: {size:,} parameter{'s' * (size != 1)}, from {rows:,} rows in "
        f"{seconds:.1f} s."
    )
    if formula:
        terminal.print_line(formula_text.equation(formula, trained.schema))
    unknown = "No rows were held out, so its error is not known. `kau cv` measures it."
    for line in held_out.sentences() if held_out else [unknown]:
        terminal.print_line(line)
    if held_out and held_out.trade_off[1:]:
        terminal.print_table(_trade_off(held_out))
    if design.has_state:
        terminal.print_table(process_table(trained))
    if formula:
        _print_findings(formula, trained.schema)
    if coefficients:
        terminal.print_table(formula_text.coefficients_table(coefficients, trained.link))
    elif design.kind == "linear":
        terminal.print_line(
            "It has no table of coefficients. The manual says why, under 'Coefficients'."
        )


def _print_findings(formula: "Formula", schema: "Schema") -> None:
    from kaurysohn.render import formula as formula_text
    from kaurysohn.render import terminal

    findings = formula.findings
    for line in formula_text.findings_in_words(formula):
        terminal.print_line(line)
    # An approximation has had its warning.
    for line in [] if findings.approximation else formula_text.verdict(formula):
        terminal.print_line(line)
    is_plain = findings.searched and findings.exact
    if any(constant.unit or not is_plain for constant in formula.constants):
        terminal.print_table(formula_text.constants_table(formula, schema))
    if findings.alternatives[1:]:
        terminal.print_table(formula_text.alternatives_table(formula))


def _trade_off(held_out: "HeldOut") -> "TextTable":
    from kaurysohn.render.table import TextTable

    rows = [
        [f"{size:,}", f"{error:.4g}", f"--parameters {budget}"]
        for budget, size, error in held_out.trade_off
    ]
    notes = ["The last line is this model. The others are estimates."]
    if rows[-1][:2] == rows[-2][:2]:
        notes.append("Where lines repeat, more parameters did not lower the error enough.")
    header = ["parameters", f"held-out {held_out.metric}", "setting"]
    return TextTable("Size against error", header, rows, notes)


def _choose(plan: "Plan", name: str | None) -> tuple[str, "Design"]:
    from kaurysohn.train.common.design import Design

    designs = {
        item.name: item.method
        for item in plan.candidates
        if isinstance(item.method, Design) and item.family in plan.config.models
    }
    name = name or (next(iter(designs)) if len(designs) == 1 else "default")
    if not designs:
        raise InputError("A baseline or boosting model cannot be saved. Add a tree to the config.")
    if name not in designs:
        raise InputError(f"Name the model to fit with --model, one of: {listing(designs)}.")
    return name, designs[name]
