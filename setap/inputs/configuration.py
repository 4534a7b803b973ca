"""Settings files: setap's TOML, and ESA's AUX_SCF."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from setap.errors import BadInputError, MissingInputError, UsageError, combined
from setap.geometry.lattice import NOMINAL_GROUND_SPEED_M_S
from setap.inputs.discovery import discover
from setap.inputs.kinds import InputKind
from setap.io.input_file import InputFile
from setap.io.text import decoded, read_text
from setap.io.xml import Node, parse_xml
from setap.messages import printable
from setap.model.layers import CORRECTIONS, Layer, layer_named
from setap.model.orbit import ORBIT_CUT_S, ORBIT_MARGIN_S
from setap.settings.processing import Limits
from setap.settings.schema import Settings
from setap.settings.toml import overridden, parse_settings, with_defaults

log = logging.getLogger(__name__)

# Tags are compared in lower case, since their case varies among ESA's own files.
_SWITCHES = {correction.switch.lower(): correction.setting for correction in CORRECTIONS}
# Each plain number maps to a table, a key and a unit.
_NUMBERS = {
    "correctiongridrangesampling": ("grid", "range_spacing_m", "m"),
    "correctiongridazimuthsampling": ("grid", "azimuth_spacing_m", "m"),
    "ionospherescalingfactororbitheight": ("ionosphere", "scale", ""),
    "fdcrmsthreshold": ("doppler", "rms_threshold_hz", "Hz"),
    "orbitstatevectorextractionextension": ("output", "orbit_margin_s", "s"),
}
# Each layer has one element that ends in Min, and one that ends in Max.
_LIMITED_LAYERS = {
    "dtautropodelay": "troposphere",
    "dtautropodelaygradient": "height-gradient",
    "dtauionodelay": "ionosphere",
    "dtausolidearthtide": "solid-tide-range",
    "dtsolidearthtide": "solid-tide-azimuth",
    "dtauoceantidalloading": "ocean-loading-range",
    "dtoceantidalloading": "ocean-loading-azimuth",
    "dtbistaticazshift": "bistatic",
    "dtaudopplerrgshift": "doppler",
    "dtfmratemismatch": "fm-rate",
    "dtausumcorrectionrg": "sum-range",
    "dtsumcorrectionaz": "sum-azimuth",
}
_ENDS = ("min", "max")
_PREFIXES = {"": 1.0, "k": 1e3, "c": 1e-2, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "n": 1e-9}


def read_scf(file: InputFile, mode: str) -> dict[str, dict[str, Any]]:
    """Return the tables of settings that an AUX_SCF gives for a mode such as `IW`.

    One warning names all elements that setap does not use.
    """
    root = parse_xml(file)
    modes = [node for node in root.all(".//listOfModes/mode") if node.text("name") == f"S1-ETAD-{mode}"]
    if not modes:
        raise file.refusal(f"has no settings for the mode {mode}", "use ESA's current AUX_SCF")
    nodes = [
        *root.all(".//listOfGlobalParams/*"),
        *root.all(".//listOfCorrectionQualityLimits/*"),
        *modes[0].all("listOfModeParams/*"),
    ]
    tables: dict[str, dict[str, Any]] = defaultdict(dict)
    ignored = []
    for node in nodes:
        tag = node.tag.lower()
        if tag in _SWITCHES:
            tables["layers"][_SWITCHES[tag]] = node.value(".", _switch)
        elif tag in _NUMBERS:
            table, key, unit = _NUMBERS[tag]
            tables[table][key] = _number(node, unit)
        elif tag.endswith(_ENDS) and tag[:-3] in _LIMITED_LAYERS:
            layer = layer_named(_LIMITED_LAYERS[tag[:-3]])
            key = layer.limits_setting
            if (limit := _metric_limit(node, layer)) is None:
                ignored.append(f"{node.tag} (in the unit {_unit(node)!r})")
            else:
                bounds = tables["limits"].setdefault(key, list(getattr(Limits(), key)))
                bounds[_ENDS.index(tag[-3:])] = limit
        else:
            ignored.append(node.tag)
    if ignored:
        log.warning("%s: setap does not use these elements: %s", file, printable(", ".join(ignored)))
    if "output" in tables:
        tables["output"]["orbit_margin_s"] = _possible_margin_s(file, tables["output"]["orbit_margin_s"])
    return dict(tables)


def _switch(text: str) -> bool:
    return bool(["false", "true"].index(text))


def _unit(node: Node) -> str:
    return node.element.get("unit", "").strip()


def _factor(given: str, unit: str) -> float | None:
    """Return the factor from the `given` unit to `unit`, if they differ only by a prefix."""
    return _PREFIXES.get(given.removesuffix(unit)) if given.endswith(unit) else None


def _number(node: Node, unit: str) -> float:
    factor = _factor(_unit(node) or unit, unit) if unit else 1.0
    if factor is None:
        raise node.file.refusal(f"gives {node.tag} in the unit {_unit(node)!r}", f"give it in {unit}")
    return node.number(".") * factor


def _metric_limit(node: Node, layer: Layer) -> float | None:
    """Return a limit, or None for an unknown unit. A limit changes no array, so the file stays usable."""
    if factor := _factor(_unit(node), layer.unit):
        return node.number(".") * factor * layer.metres_per_second(NOMINAL_GROUND_SPEED_M_S)
    if factor := _factor(_unit(node), layer.metric_unit):
        return node.number(".") * factor
    return None


def _possible_margin_s(file: InputFile, wanted_s: float) -> float:
    margin_s = min(max(wanted_s, ORBIT_MARGIN_S), ORBIT_CUT_S)
    if margin_s != wanted_s:
        text = "%s: asks for an orbit margin of %g s; output.orbit_margin_s is limited to %g s"
        log.warning(text, file, wanted_s, margin_s)
    return margin_s


def load_settings(path: Path | None) -> Settings:
    """Read a TOML file or an AUX_SCF product (folder, zip or XML), or return the defaults for None.

    Every failure is a `UsageError`, including a missing or unreadable file.
    """
    if path is None:
        return Settings()
    try:
        # `is_file` is False for a pipe, as in `--config <(...)`, which can be read only once.
        if not path.is_file() and path.exists() and not path.is_dir():
            return parse_settings(decoded(path.read_bytes(), InputFile(path)), Path(path.name))
        if discover([path])[InputKind.SCF]:
            return overridden(Settings(), {"inputs": {"scf": path}})
        if path.is_dir():
            raise UsageError(
                "is a folder without an AUX_SCF", "give a TOML file or an AUX_SCF product", subject=path
            )
        return parse_settings(read_text(InputFile(path)) if path.stat().st_size else "", path)
    except (BadInputError, MissingInputError) as error:
        raise UsageError.like(error) from None


def with_scf(settings: Settings, files: Sequence[InputFile], mode: str) -> tuple[Settings, InputFile | None]:
    """Return the settings with an AUX_SCF's values for `mode` wherever the user set none, and that file.

    A file beside the SLC takes priority over one in an archive, and then the newest is used. Two differing
    files of equal priority are refused.
    """
    if not files:
        return settings, None
    file = _highest_priority(files)
    tables = read_scf(file, mode)
    try:
        merged = with_defaults(settings, tables)
    except UsageError as error:
        raise combined([UsageError(one.problem, one.remedy, subject=file) for one in error.parts]) from None
    for name, table in tables.items():
        for key in table:
            if key in getattr(settings, name).model_fields_set:
                log.info("%s: the setting %s.%s replaces its value", file, name, key)
    if not settings.inputs.scf:
        _warn_of_changes(file, settings, merged, mode)
    return merged, file


def _highest_priority(files: Sequence[InputFile]) -> InputFile:
    def rank(file: InputFile) -> tuple[bool, list[str]]:
        return not file.archived, re.findall(r"_G(\d{8}T\d{6})", "/".join(file.parts))[-1:]

    best = max(map(rank, files))
    file, *equals = sorted(file for file in files if rank(file) == best)
    for other in equals:
        if other.read().split() != file.read().split():
            raise file.refusal(
                f"has different settings from {other}, and neither is newer", "keep one of them"
            )
    return file


def _warn_of_changes(file: InputFile, before: Settings, after: Settings, mode: str) -> None:
    """Warn of the changed settings, since a file that the user did not name must not act unnoticed."""
    # Stripmap never has these layers.
    idle = ("doppler", "fm_rate") if mode == "SM" else ()
    changes = [
        f"{table}.{key} = {str(value).lower()}"
        for table in ("layers", "grid", "ionosphere", "doppler")
        for key, value in getattr(after, table)
        if key not in idle and value != getattr(getattr(before, table), key)
    ]
    if changes:
        log.warning(
            "%s: was found among the inputs, and sets %s; remove the file if you do not want that",
            file,
            ", ".join(changes),
        )
