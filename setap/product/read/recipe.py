"""What a product was made from, as its annotation records it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from setap.files.xml import Node, parse_xml
from setap.inputs.calibration import read_calibration
from setap.model.calibration import Calibration
from setap.model.layers import CORRECTIONS, Correction
from setap.model.provenance import InputRecord, Role
from setap.model.times import TimeSpan, seconds_since
from setap.product.names import MANIFEST
from setap.product.read.container import Container
from setap.product.read.recorded_settings import has_annotated_orbit

# Bursts of a swath are 2.7 s apart or more, and the middle of a grid is within half a step of its burst's.
_SAME_BURST_S = 1.0


@dataclass(frozen=True)
class BurstKey:
    """A burst, known by its swath and the UTC time of its middle."""

    swath: str
    middle: np.datetime64

    def is_among(self, others: Sequence["BurstKey"]) -> bool:
        """Tell whether one of `others` is the same burst, perhaps on another grid."""
        return any(
            other.swath == self.swath and abs(seconds_since(other.middle, self.middle)) < _SAME_BURST_S
            for other in others
        )


@dataclass(frozen=True)
class Recipe:
    """The bursts, settings and inputs of one of setap's products.

    `slc_swaths` pairs each SLC's name with each of its swaths. `steps_s` are those of the grid, in azimuth
    and in two-way range time. `settings` holds TOML values by their dotted names. `warnings` tells of the
    layers that were past their physical limits.
    """

    bursts: tuple[BurstKey, ...]
    slc_swaths: frozenset[tuple[str, str]]
    steps_s: tuple[float, float]
    performed: frozenset[Correction]
    calibration: Calibration
    settings: Mapping[str, str]
    inputs: tuple[InputRecord, ...]
    warnings: tuple[str, ...]

    def of_role(self, role: Role) -> list[InputRecord]:
        """Return the inputs that served as `role`."""
        return [record for record in self.inputs if record.role is role]

    @property
    def has_annotated_orbit(self) -> bool:
        """Whether the orbit is that inside the SLC. Release 0.1 shows this only in its settings."""
        return has_annotated_orbit(self.settings)

    @property
    def provisional_roles(self) -> set[Role]:
        """The roles whose input a better issue will replace."""
        roles = {record.role for record in self.inputs if record.provisional}
        return roles | {Role.ORBIT} if self.has_annotated_orbit else roles


def slc_marks(records: Sequence[InputRecord]) -> set[str]:
    """Return the marks of the SLCs among the input `records`.

    These are short texts that change with the processing of an SLC: its name and its annotations' hashes.
    """
    annotations = [record for record in records if record.role is Role.SLC and record.name != MANIFEST]
    return {record.quality for record in annotations} | {record.sha256[:16] for record in annotations}


def model_title(quality: str) -> str:
    """Return the name and the mark of a tide model's coefficients, from the `quality` of its record.

    Unlike the file's checksum, they are the same for every copy of the model.
    """
    return quality.partition(",")[0]


def read_recipe(path: Path) -> Recipe:
    """Read the recipe of setap's product at `path`, without opening its arrays.

    Raises
    ------
    BadInputError
        If the product is damaged, or is not one of setap's.
    """
    container = Container(path)
    return recipe_in(parse_xml(container.one("annotation", ".xml")))


def recipe_in(annotation: Node) -> Recipe:
    """Return the recipe that the root of an `annotation` holds. Raises as `read_recipe` does."""
    steps = "productInformation/gridSampling"
    return Recipe(
        bursts=tuple(map(_burst_key, annotation.all("etadBurstList/etadBurst"))),
        slc_swaths=frozenset(
            (data.text("productID").removesuffix(".SAFE"), data.text("swathID"))
            for data in annotation.all("etadBurstList/etadBurst/burstData")
        ),
        steps_s=(annotation.number(f"{steps}/azimuth"), annotation.number(f"{steps}/range")),
        performed=_performed(annotation),
        calibration=read_calibration(annotation.find(".//auxSetap") or annotation),
        settings={
            node.element.get("name", ""): node.optional(".") or ""
            for node in annotation.all(".//settingList/setting")
        },
        inputs=tuple(
            _input_record(node)
            for node in annotation.all(".//inputFileList/inputFile")
            if node.element.get("role") in list(Role)
        ),
        warnings=tuple(node.text(".") for node in annotation.all(".//qualityWarningList/qualityWarning")),
    )


def _performed(annotation: Node) -> frozenset[Correction]:
    """A correction that was added after the product was made has no switch, and counts as off."""
    stated = {node.tag.lower(): node.optional(".") for node in annotation.all(".//processorSettings/*")}
    if not stated:
        raise annotation.file.refusal("has no processorSettings")
    return frozenset(one for one in CORRECTIONS if stated.get(one.switch.lower()) in ("true", "1"))


def _burst_key(node: Node) -> BurstKey:
    coverage = "burstCoverage/temporalCoverage"
    span = TimeSpan(node.time(f"{coverage}/azimuthTimeMin"), node.time(f"{coverage}/azimuthTimeMax"))
    return BurstKey(node.text("burstData/swathID"), span.middle)


def _input_record(node: Node) -> InputRecord:
    return InputRecord(
        role=Role(node.element.get("role", "")),
        name=node.text("name"),
        size_bytes=node.integer("size"),
        sha256=node.text("sha256"),
        quality=node.optional("quality") or "",
        provisional=node.text("provisional") == "true",
    )
