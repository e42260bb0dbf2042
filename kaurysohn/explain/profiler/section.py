"""The profiler's section of a page: its words, and the data that its scripts read."""

from importlib import resources
from typing import Any

import numpy as np

from kaurysohn.errors import InputError
from kaurysohn.explain.profiler.program import program
from kaurysohn.model.effects import Effects
from kaurysohn.model.model import Model
from kaurysohn.model.novelty import MARGIN
from kaurysohn.render.page import Section, Widget
from kaurysohn.render.text import printable
from kaurysohn.support.arrays import Floats

_LEVEL = 0.9
# A page stays small enough to mail, and a browser keeps up with a slider.
MOST_PARAMETERS = 150_000
MOST_SITES = 400
_MOST_RUNS = 400


def profiler_section(effects: Effects, inputs: int) -> Section:
    model, level = effects.model, _level(effects.model)
    varying = [i for i in effects.ranking if np.ptp(model.typical_values(i)) and model.reads(i)]
    summed = [index for each in model.known_region.sums for index in each.inputs]
    shown = list(dict.fromkeys(varying[:inputs] + summed * bool(varying)))
    if not shown:
        return Section("Try settings", ["The prediction depends on no input."])
    text = [
        "Move an input, and see the prediction follow. Each curve shows the prediction along one "
        "input, with the others held as they are set. Where a setting is unlike the training rows, "
        "the curve is dashed and the map is pale."
    ]
    if level:
        text[0] += f" The band should hold {level:.0%} of new measurements."
    if len(varying) > len(shown):
        text.append(
            f"The leading {len(shown):,} of {len(varying):,} inputs can be moved. The others stay "
            "at their medians or commonest levels. --inputs shows more."
        )
    if any(each.is_mixture for each in model.known_region.sums):
        text.append(
            "When one share of a mixture moves, the others keep their proportions and their sum."
        )
    evaluated = model
    if _is_large(model):
        # This imports a trainer, which most pages can do without.
        from kaurysohn.explain.profiler.stand_in import stand_in

        evaluated, miss = stand_in(model, level, MOST_PARAMETERS // 2)
        text.append(
            "This model is too large for a page, so the profiler shows an approximation. It "
            f"typically differs from the model by {miss:.1%} of the predictions' standard "
            "deviation. kau predict gives the model's own figures."
            + " The band has the model's median width."
            * bool(level and model.kriging)
        )
    data = {
        "model": program(evaluated, level),
        "level": level,
        "inputs": [_input(model, index) for index in range(len(model.schema.inputs))],
        "shown": shown,
        "outputs": _outputs(model),
        "region": _region(model),
        "runs": _runs(effects, shown),
    }
    files = resources.files(__package__)
    script = "".join(
        files.joinpath(name).read_text("utf-8") for name in ("model.js", "profiler.js")
    )
    style = files.joinpath("profiler.css").read_text("utf-8")
    return Section("Try settings", text, widget=Widget(data, script, style))


def _level(model: Model) -> float | None:
    try:
        model.interval(_LEVEL)
    except InputError:
        return None
    return _LEVEL


def _is_large(model: Model) -> bool:
    if model.kriging:
        return len(model.kriging.sites.x) > MOST_SITES
    return model.parameter_count > MOST_PARAMETERS


def _input(model: Model, index: int) -> dict[str, Any]:
    item, usual, region = model.schema.inputs[index], model.usual_row[index], model.known_region
    gaps = [
        [low + MARGIN * (high - low), high - MARGIN * (high - low)]
        for low, high in model.spreads[index].gaps
    ]
    return {
        "name": printable(item.name),
        "levels": item.levels and list(map(printable, item.levels)),
        "isDate": item.part == "time",
        "isWhole": bool(region.is_whole[index]),
        "typical": model.typical_values(index).tolist(),
        "gaps": gaps,
        "usual": None if np.isnan(usual) else float(usual),
    }


def _outputs(model: Model) -> list[dict[str, Any]]:
    schema = model.schema
    words = "probability of " * schema.classifies
    unit = f" for one unit of {schema.exposure}" * bool(schema.exposure)
    pairs = zip(schema.score_names, schema.scored_answers, strict=True)
    return [{"name": printable(words + name + unit), "answer": answer} for name, answer in pairs]


def _region(model: Model) -> dict[str, Any]:
    region = model.known_region
    return {
        "sums": [each._asdict() | {"isMixture": each.is_mixture} for each in region.sums],
        "covered": region.covered,
        "centres": [centre.tolist() for centre in region.centres],
        "precisions": [precision.tolist() for precision in region.precisions],
        "reach": region.reach,
    }


def _runs(effects: Effects, shown: list[int]) -> list[list[float | None]]:
    """For each input that is shown, its values in some rows of the table, or of kriging's own."""
    kriging = effects.model.kriging
    rows: Floats = (
        effects.x if effects.from_table else kriging.sites.x if kriging else effects.x[:0]
    )
    rows = rows[:: 1 + len(rows) // (_MOST_RUNS + 1), shown]
    return [[float(f"{v:.7g}") if np.isfinite(v) else None for v in column] for column in rows.T]
