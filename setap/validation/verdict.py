"""Sorting the differences from ESA's product into those that depend on an external model and the rest."""

import dataclasses
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from setap.inspection.comparison import Difference, Measured, Tolerances, limits_by_quantity_m
from setap.model import layers
from setap.model.layers import CORRECTIONS, LAYERS, Correction, layers_of
from setap.model.provenance import Role
from setap.product.read.reader import Product
from setap.product.read.recipe import recipe_of
from setap.settings.schema import corrections_affected_by
from setap.validation.esa_inputs import Provenance
from setap.validation.remake import slc_names
from setap.validation.residuals import GEOMETRY

_OTHER_MODELS = {
    layers.TROPOSPHERE: "the weather model",
    layers.HEIGHT_GRADIENT: "the weather model and the DEM",
    layers.OCEAN_LOADING: "the tide model",
    layers.SUM: "the layers in the sum",
}
_TERRAIN = ("position", "height")
# These only split the difference in position by direction.
_LEFT_OUT = ("position-east", "position-north")


@dataclass(frozen=True, kw_only=True)
class Reproduction:
    """The differences between setap's product and the ESA product that it reproduces.

    Attributes
    ----------
    product, report, summary
        The new product, the HTML page and the JSON file.
    esa_name, esa_processor, processor
        The name of ESA's product, and the processor of each product.
    bursts, nodes
        How many of each were compared.
    must_agree
        setap minus ESA in millimetres, by name, for the quantities that depend on no external model.
    model_dependent
        The same for the quantities that depend on a model or an input that may differ from ESA's.
    depends_on
        That model or input, by the same names.
    not_compared
        The reason, by the name of a correction that only one of the products has.
    provenance
        Whether the `orbit` and, if they were needed, the TEC `maps` are those that ESA used.
    inputs
        The kinds of the new product's inputs, such as `ERA5`, by role.
    settings
        The new product's settings that select how the corrections are computed.
    notes
        Differences in bursts, grid and SLC that affect the comparison.
    """

    product: Path
    report: Path
    summary: Path
    esa_name: str
    esa_processor: str
    processor: str
    bursts: int
    nodes: int
    must_agree: dict[str, Difference]
    model_dependent: dict[str, Difference]
    depends_on: dict[str, str]
    not_compared: dict[str, str]
    provenance: dict[str, Provenance]
    inputs: dict[str, list[str]]
    settings: dict[str, Any]
    notes: list[str]

    @property
    def past(self) -> list[str]:
        """The names of the differences that exceed their tolerance."""
        return [name for name, one in (self.must_agree | self.model_dependent).items() if not one.within]

    @property
    def within(self) -> bool:
        """Whether all differences are within their tolerances."""
        return not self.past


def shareable(result: Reproduction) -> dict[str, Any]:
    """Return the content of the JSON summary, which has no path and no name that a user chose."""
    facts = {key: value for key, value in dataclasses.asdict(result).items() if not isinstance(value, Path)}
    return {"within": result.within, "past": result.past, **facts}


def dependences(measured: Measured, provenance: Mapping[str, Provenance]) -> dict[str, str]:
    """Return the model or input that each measured quantity depends on, if it may differ from ESA's."""
    causes = dict(_OTHER_MODELS)
    if layers.HEIGHT_GRADIENT.key not in measured.differences:
        causes[layers.TROPOSPHERE] = "the weather model and the DEM"
    by_name = dict.fromkeys(_TERRAIN, "the DEM")
    if "maps" in provenance and provenance["maps"].match == "other":
        causes[layers.IONOSPHERE] = "the TEC maps, which may differ from ESA's"
    if provenance["orbit"].match == "other":
        causes[layers.FM_RATE] = "the orbit, which is not ESA's"
        by_name |= dict.fromkeys(GEOMETRY, causes[layers.FM_RATE])
    by_name |= {layer.key: cause for correction, cause in causes.items() for layer in layers_of(correction)}
    return {name: by_name[name] for name in measured.differences if name in by_name}


def must_agree(measured: Measured, depends_on: Mapping[str, str], limit_m: float) -> dict[str, Difference]:
    """Return the differences that `depends_on` does not list, checked against `limit_m`."""
    return {
        name: difference.held_to(limit_m)
        for name, difference in measured.differences.items()
        if name not in depends_on and name not in _LEFT_OUT
    }


def model_dependent(
    measured: Measured, depends_on: Mapping[str, str], tolerances: Tolerances, agreement_m: float
) -> dict[str, Difference]:
    """Return the differences that `depends_on` lists, checked against `tolerances`.

    A layer that is smaller than its tolerance, or has none, is checked against its own size instead. That
    limit is never stricter than `agreement_m`.
    """
    limits_m = limits_by_quantity_m(tolerances)
    limits_m |= zip(GEOMETRY, (tolerances.range_m, tolerances.azimuth_m), strict=True)
    for layer in LAYERS:
        if layer.key in depends_on and layer.correction is not layers.SUM:
            size_m = max(measured.size_limit_m(layer), 0.0 if layer.per_height else agreement_m)
            tolerance_m = limits_m.get(layer.key)
            limits_m[layer.key] = size_m if tolerance_m is None else min(size_m, tolerance_m)
    return {name: measured.differences[name].held_to(limits_m.get(name)) for name in depends_on}


def not_compared(esa: Product, ours: Product, lacking: Mapping[Correction, str]) -> dict[str, str]:
    """Return why each correction that only one of the products has is not compared.

    `lacking` gives the reasons for those that were left out because an input was missing.
    """
    reasons = {}
    for correction in CORRECTIONS:
        in_theirs, in_ours = (product.performed(layers_of(correction)[0]) for product in (esa, ours))
        if in_theirs and not in_ours:
            reasons[correction.key] = lacking.get(correction, "it was skipped")
        elif in_ours and not in_theirs:
            reasons[correction.key] = "ESA's product lacks it"
    return reasons


def input_kinds(ours: Product) -> dict[str, list[str]]:
    """Return the recorded kinds of a product's inputs, such as `ERA5`, by role."""
    kinds: dict[str, set[str]] = {}
    for one in recipe_of(ours).inputs:
        if one.quality and one.role != Role.CALIBRATION:
            kinds.setdefault(one.role, set()).add(one.quality)
    return {role: sorted(found) for role, found in kinds.items()}


def method_settings(ours: Product) -> dict[str, Any]:
    """Return the recorded settings that say how the corrections are computed."""
    literals = {
        name: literal
        for name, literal in ours.settings.items()
        if corrections_affected_by(name) or name.startswith("terrain.")
    }
    return {name: tomllib.loads(f"value = {literal}")["value"] for name, literal in literals.items()}


def notes(esa: Product, ours: Product, measured: Measured) -> Iterator[str]:
    """Yield the remaining differences in bursts, grid and SLC between the two products."""
    if left := len(esa.bursts) - len(measured.matched):
        yield f"bursts: {left} of ESA's {len(esa.bursts)} were not selected, and are left out"
    their_nodes = sum(theirs.shape[0] * theirs.shape[1] for theirs, _ in measured.matched)
    if outside := their_nodes - measured.nodes:
        yield f"lattice: {outside} of ESA's nodes are outside the new grids, and are left out"
    if measured.interpolated:
        yield "lattice: the nodes differ from ESA's, so the new product is interpolated"
    if others := [name for name in slc_names(ours) if name not in slc_names(esa)]:
        yield (
            f"slc: ESA names {', '.join(slc_names(esa))}, but setap used {', '.join(others)}; "
            "another processing of the SLC changes the bistatic, Doppler and FM-rate layers"
        )
