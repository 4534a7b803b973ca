"""The switches and the settings in a product's annotation, which can be read without its NetCDF file."""

from setap.io.xml import Node
from setap.model.layers import CORRECTIONS, Correction


def read_performed(annotation: Node) -> frozenset[Correction]:
    """Return the corrections that are on. One that was added after the product was made counts as off."""
    stated = {node.tag.lower(): node.optional(".") for node in annotation.all(".//processorSettings/*")}
    if not stated:
        raise annotation.file.refusal("has no processorSettings element")
    return frozenset(one for one in CORRECTIONS if stated.get(one.switch.lower()) in ("true", "1"))


def read_settings(annotation: Node) -> dict[str, str]:
    """Return the recorded settings as TOML values by their dotted names. ESA's products have none."""
    return {
        node.element.get("name", ""): node.optional(".") or ""
        for node in annotation.all(".//settingList/setting")
    }
