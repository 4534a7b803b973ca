"""Mapping the elements of ESA's AUX_SCF to setap's settings."""

import logging
from collections import defaultdict
from typing import Any

from setap.files.input_file import InputFile
from setap.files.xml import Node, parse_xml
from setap.geometry.lattice import NOMINAL_GROUND_SPEED_M_S
from setap.messages import printable
from setap.model.layers import CORRECTIONS, Layer, layer_named
from setap.model.orbit import ORBIT_CUT_S, ORBIT_MARGIN_S
from setap.settings.processing import Limits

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
        log.warning(
            "%s: these have no meaning in setap, and no effect: %s", file, printable(", ".join(ignored))
        )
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
        text = "%s: asks for an orbit margin of %g s; output.orbit_margin_s goes no further than %g s"
        log.warning(text, file, wanted_s, margin_s)
    return margin_s
