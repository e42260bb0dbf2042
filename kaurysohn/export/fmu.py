"""A dynamic model as a co-simulation unit of the Functional Mock-up Interface, version 2.0."""

import hashlib
import io
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import uuid
import zipfile
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from kaurysohn.export.c.steps import step_to_c
from kaurysohn.export.c.text import render
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.dynamic.signals import signal_sources
from kaurysohn.support.notices import log
from kaurysohn.support.version import __version__

_BINARIES = {"linux": "linux{}/{}.so", "darwin": "darwin{}/{}.dylib", "win32": "win{}/{}.dll"}
_X86 = ("x86_64", "amd64", "x86", "i386", "i686")
# The 19th byte of a Linux binary tells its processor.
_ELF, _ELF_X86 = b"\x7fELF", (3, 62)
_FLAGS = ("-std=c99", "-O2", "-shared", "-fPIC", "-DFMI2_OVERRIDE_FUNCTION_PREFIX")
# XML cannot hold these, and the standard forbids tabs and line ends in a name.
_UNWRITABLE = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def to_fmu(model: DynamicModel, name: str) -> bytes:
    """`name` is the model's identifier, which names its binary."""
    if model.sample_time is None:
        log.warning(
            "The model does not know its step, so the FMU takes one step a second. To set the "
            "step, fit again with --time or --sample-time."
        )
    step, stepper = model.sample_time or 1.0, step_to_c(model, name, np.float64).source
    guid = f"{{{uuid.UUID(bytes=hashlib.sha256(stepper.encode()).digest()[:16])}}}"
    starts = _starts(model)
    source = render("fmu.c", name, np.float64, stepper=stepper, step=step, guid=guid, starts=starts)
    files = {"modelDescription.xml": _description(model, name, guid, step)}
    files |= {f"sources/{name}.c": source.encode(), **_binary(source, name)}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for path, content in files.items():
            entry = zipfile.ZipInfo(path)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def _starts(model: DynamicModel) -> list[float]:
    """The working point: each number's mean, and the number of each symbol's commonest level."""
    sources, levels = signal_sources(model.schema.inputs)
    return [float(start) for start in np.bincount(sources, model.working_point * levels.clip(1))]


def _description(model: DynamicModel, name: str, guid: str, step: float) -> bytes:
    root = Element("fmiModelDescription", fmiVersion="2.0", modelName=name, guid=guid)
    root.attrib |= {
        "generationTool": f"kaurysohn {__version__}",
        "variableNamingConvention": "flat",
    }
    abilities = ("canHandleVariableCommunicationStepSize", "canNotUseMemoryManagementFunctions")
    kind = SubElement(root, "CoSimulation", dict.fromkeys(abilities, "true"), modelIdentifier=name)
    kind.set("canGetAndSetFMUstate", "true")
    SubElement(SubElement(kind, "SourceFiles"), "File", name=f"{name}.c")
    SubElement(SubElement(root, "LogCategories"), "Category", name="logStatusError")
    times = {"startTime": "0", "stopTime": repr(model.settling * step), "stepSize": repr(step)}
    SubElement(root, "DefaultExperiment", times)
    variables, taken = SubElement(root, "ModelVariables"), {"time"}

    def variable(column: str, causality: str, variability: str) -> Element:
        label = _UNWRITABLE.sub(" ", column) or "_"
        while label in taken:
            label += "_"
        if label != column:
            log.warning(f"In the FMU, the column {column!r} is named {label!r}.")
        taken.add(label)
        keys = {"name": label, "valueReference": str(len(variables)), "causality": causality}
        return SubElement(variables, "ScalarVariable", keys, variability=variability)

    for item, start in zip(model.schema.inputs, _starts(model), strict=True):
        if item.levels:
            meanings = ", ".join(f"{number}: {level}" for number, level in enumerate(item.levels))
            (symbol := variable(item.column, "input", "discrete")).set(
                "description", _UNWRITABLE.sub(" ", meanings)
            )
            SubElement(
                symbol, "Integer", start=str(round(start)), min="0", max=str(len(item.levels) - 1)
            )
        else:
            SubElement(variable(item.column, "input", "continuous"), "Real", start=repr(start))
    for target in model.schema.targets:
        SubElement(variable(target.name, "output", "continuous"), "Real")
    structure = SubElement(root, "ModelStructure")
    for tag in ("Outputs", "InitialUnknowns"):
        unknowns = SubElement(structure, tag)
        for index in range(len(model.schema.inputs), len(variables)):
            SubElement(unknowns, "Unknown", index=str(index + 1))
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "UTF-8", xml_declaration=True))


def _binary(source: str, name: str) -> dict[str, bytes]:
    """For this machine, by its path in the archive. There is none if it cannot be compiled."""
    compiler = _compiler()
    # Simulators on a Mac look in one folder, whatever its processor.
    is_x86 = platform.machine().lower() in _X86 or sys.platform == "darwin"
    remedy = "Install gcc or clang and export again, or let"
    if sys.platform not in _BINARIES or not is_x86:
        problem, remedy = "FMI 2.0 has no folder for this system and processor", "Let"
    elif not compiler:
        problem = "no C compiler was found"
    elif (binary := _compiled(source, compiler)) is None:
        problem = f"the compiler {compiler[0]!r} failed"
    elif binary.startswith(_ELF) and binary[18] not in _ELF_X86:
        problem, remedy = f"the compiler {compiler[0]!r} builds for no x86 processor", "Let"
    else:
        path = _BINARIES[sys.platform].format(platform.architecture()[0][:2], name)
        return {f"binaries/{path}": binary}
    log.warning(
        f"The FMU holds its C source and no binary, because {problem}. {remedy} your simulator "
        "compile the source."
    )
    return {}


def _compiler() -> list[str]:
    """Its command, from CC or else from the search path. It is empty if there is none."""
    given = os.environ.get("CC", "")
    if shutil.which(given):
        return [given]
    # On Windows, a backslash parts folders and escapes nothing.
    escaped = given.replace("\\", "\\\\") if sys.platform == "win32" else given
    try:
        words = shlex.split(escaped)
    except ValueError:
        words = [given]
    return words or [path for path in map(shutil.which, ("cc", "gcc", "clang")) if path][:1]


def _compiled(source: str, compiler: list[str]) -> bytes | None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "unit.c").write_text(source, encoding="utf-8")
        command = [*compiler, *_FLAGS, "-o", "unit.out", "unit.c"]
        try:
            subprocess.run(command, cwd=folder, capture_output=True, check=True)
            return Path(folder, "unit.out").read_bytes()
        except (OSError, subprocess.CalledProcessError):
            return None
