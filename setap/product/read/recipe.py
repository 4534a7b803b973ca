"""The recipe of a product: the bursts, settings and inputs that it is made from."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from setap.errors import BadInputError
from setap.inputs.calibration import read_calibration
from setap.inputs.provenance import UsedInput
from setap.inputs.terrain import TILE_LIST
from setap.io.xml import Node, parse_xml
from setap.messages import printable
from setap.model.auxiliary import TimingOffset
from setap.model.layers import Correction
from setap.model.provenance import Role
from setap.model.slc import DataTake
from setap.model.times import TimeSpan, seconds_since
from setap.product.names import MAKER, MANIFEST
from setap.product.read.annotation import read_performed, read_settings
from setap.product.read.container import Container
from setap.product.read.recorded_settings import has_annotated_orbit

if TYPE_CHECKING:
    from setap.product.read.reader import Product

# This is recorded as an input's `quality`, so it is part of the product format.
ANNOTATED_ORBIT = "annotation"

# Bursts of a swath are at least 2.7 s apart, and a grid's middle is within half a step of its burst's middle.
_SAME_BURST_S = 1.0
_UNIX_EPOCH = np.datetime64("1970-01-01", "ns")


@dataclass(frozen=True)
class BurstKey:
    """Identifies a burst by its swath and its mid time in seconds since 1970, whatever its grid."""

    swath: str
    middle_s: float

    @classmethod
    def of(cls, swath: str, span: TimeSpan) -> Self:
        return cls(swath, float(seconds_since(span.middle, _UNIX_EPOCH)))


def bursts_of(take: DataTake) -> tuple[BurstKey, ...]:
    return tuple(BurstKey.of(swath.name, burst.span) for swath in take.swaths for burst in swath.bursts)


def missing_bursts(bursts: Iterable[BurstKey], available: Sequence[BurstKey]) -> list[BurstKey]:
    """Return the `bursts` that are not among the `available` ones."""
    return [
        burst
        for burst in bursts
        if not any(
            other.swath == burst.swath and abs(other.middle_s - burst.middle_s) < _SAME_BURST_S
            for other in available
        )
    ]


@dataclass(frozen=True, eq=False)
class RecipeInput:
    """One input file of a recipe.

    `role` is a `Role`, or the manifest's own term for a file that only the manifest lists. `sha256` is a
    function because an input that is not yet recorded may be gigabytes, and is read only if it is compared.
    It returns an empty text if the product states no checksum. `location` is empty for a recorded input.
    """

    role: str
    name: str
    quality: str = ""
    provisional: bool = False
    sha256: Callable[[], str] = str
    location: str = ""

    @classmethod
    def of(cls, used: UsedInput) -> Self:
        return cls(
            role=used.role,
            name=printable(used.file.name),
            quality=used.quality,
            provisional=used.provisional,
            sha256=lambda: used.record().sha256,
            location=str(used.file),
        )

    @property
    def identity(self) -> str:
        """A text that is equal for two inputs with the same content."""
        if self.role == Role.TIDE_MODEL:
            # The recorded name and digest of the coefficients are the same for every copy of a model.
            return self.quality.partition(",")[0]
        return self.sha256() or self.name


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What a product was made from, or what a requested product would be made from.

    Attributes
    ----------
    product
        The product's name in messages.
    maker
        The processor, with its version if that is known.
    slc_swaths
        Each SLC's name paired with each of its swaths.
    steps_s
        The grid's steps in azimuth time and in two-way range time.
    calibration, calibration_error
        The total timing offset by swath and polarisation, or the reason why a product's cannot be read.
    settings
        TOML values by their dotted names. ESA's products state none.
    inputs
        The input files, which only setap's products record. DEM tile lists are left out: they only say which
        absent tiles are sea, so any list that leads to the same tiles is equivalent.
    resources
        The files that the manifest names. ESA's products state nothing else about their inputs.
    warnings
        The recorded warnings about layers that exceed their physical limits.
    """

    product: str
    maker: str = MAKER
    bursts: tuple[BurstKey, ...]
    slc_swaths: frozenset[tuple[str, str]]
    steps_s: tuple[float, float]
    performed: frozenset[Correction]
    calibration: Mapping[tuple[str, str], TimingOffset]
    calibration_error: str = ""
    settings: Mapping[str, str]
    inputs: tuple[RecipeInput, ...]
    resources: tuple[RecipeInput, ...] = ()
    warnings: tuple[str, ...] = ()

    def of_role(self, role: Role) -> list[RecipeInput]:
        return [one for one in self.inputs if one.role == role]

    @property
    def mission(self) -> str:
        return min(self.slc_swaths)[0][:3]

    @property
    def has_annotated_orbit(self) -> bool:
        """Whether the orbit is the one in the SLC's annotation."""
        return has_annotated_orbit(self.settings)

    @property
    def model_levels(self) -> bool | None:
        """Whether the weather is on model levels and not on pressure levels, or None without weather."""
        weather = self.of_role(Role.WEATHER)
        return all("model levels" in one.quality for one in weather) if weather else None

    @property
    def has_requested_levels(self) -> bool:
        """Whether the weather has the kind of levels that `fetch.weather` asked for."""
        return self.model_levels == ("pressure" not in self.settings.get("fetch.weather", ""))

    def has_other_levels(self, model_levels: bool) -> bool:
        """Return whether the product was deliberately made on the other kind of levels."""
        return self.has_requested_levels and self.model_levels != model_levels

    @property
    def provisional_roles(self) -> set[str]:
        """The roles whose input will be superseded by a final version."""
        return {one.role for one in self.inputs if one.provisional}


def slc_marks(inputs: Iterable[RecipeInput]) -> set[str]:
    """Return short texts that identify the processing of the SLCs: their names and annotation checksums."""
    annotations = [one for one in inputs if _is_slc_annotation(one.role, one.name)]
    return {one.quality for one in annotations} | {one.sha256()[:16] for one in annotations}


def slc_swaths_of(take: DataTake) -> frozenset[tuple[str, str]]:
    """Return the `Recipe.slc_swaths` of a product of `take`."""
    return frozenset(
        (piece.name, swath.name) for piece in take.slices for swath in piece.swaths if swath.bursts
    )


def recipe_of(product: "Product") -> Recipe:
    """Return the recipe of an open product, setap's or ESA's. It keeps no reference to the product.

    The calibration is given only for the reference polarisation, which is the one that the sums contain.
    """
    bursts = product.bursts
    calibration, calibration_error = {}, ""
    try:
        calibration = {(burst.swath, burst.reference_polarisation): burst.calibration for burst in bursts}
    except BadInputError as error:
        calibration_error = str(error)
    return Recipe(
        product=str(product),
        maker=product.maker,
        bursts=tuple(BurstKey.of(burst.swath, burst.span) for burst in bursts),
        slc_swaths=frozenset((burst.slc_name, burst.swath) for burst in bursts),
        steps_s=bursts[0].steps_s,
        performed=read_performed(product.annotation),
        calibration=calibration,
        calibration_error=calibration_error,
        settings=product.settings,
        inputs=_inputs(product.annotation, product.settings),
        resources=tuple(RecipeInput(one["role"], one["name"]) for one in product.resources),
    )


def read_recipe(path: Path) -> Recipe:
    """Read the recipe of one of setap's products from its annotation, without opening the NetCDF file.

    Raises `BadInputError` if the annotation is damaged.
    """
    container = Container(path)
    annotation = parse_xml(container.one("annotation", ".xml"))
    bursts = annotation.all("etadBurstList/etadBurst")
    steps = "productInformation/gridSampling"
    calibration = read_calibration(annotation.find(".//auxSetap") or annotation)
    settings = read_settings(annotation)
    return Recipe(
        product=str(container),
        bursts=tuple(map(_burst_key, bursts)),
        slc_swaths=frozenset(
            (node.text("burstData/productID").removesuffix(".SAFE"), node.text("burstData/swathID"))
            for node in bursts
        ),
        steps_s=(annotation.number(f"{steps}/azimuth"), annotation.number(f"{steps}/range")),
        performed=read_performed(annotation),
        calibration={channel: calibration.total(*channel) for channel in calibration.offsets},
        settings=settings,
        inputs=_inputs(annotation, settings),
        warnings=tuple(node.text(".") for node in annotation.all(".//qualityWarningList/qualityWarning")),
    )


def _burst_key(node: Node) -> BurstKey:
    coverage = "burstCoverage/temporalCoverage"
    span = TimeSpan(node.time(f"{coverage}/azimuthTimeMin"), node.time(f"{coverage}/azimuthTimeMax"))
    return BurstKey.of(node.text("burstData/swathID"), span)


def with_annotated_orbit(inputs: list[dict[str, str]], settings: Mapping[str, str]) -> list[dict[str, str]]:
    """Add the SLC annotations to the recorded `inputs` as the orbit, where release 0.1 did not list them."""
    if not has_annotated_orbit(settings) or any(one["role"] == Role.ORBIT for one in inputs):
        return inputs
    as_orbit = {"role": Role.ORBIT.value, "quality": ANNOTATED_ORBIT, "provisional": "true"}
    return [*inputs, *(one | as_orbit for one in inputs if _is_slc_annotation(one["role"], one["name"]))]


def _inputs(annotation: Node, settings: Mapping[str, str]) -> tuple[RecipeInput, ...]:
    records = [
        {
            "role": node.element.get("role", ""),
            "quality": node.optional("quality") or "",
            **{tag: node.text(tag) for tag in ("sha256", "name", "provisional")},
        }
        for node in annotation.all(".//inputFileList/inputFile")
    ]
    inputs = map(_recorded_input, with_annotated_orbit(records, settings))
    return tuple(one for one in inputs if one.quality != TILE_LIST)


def _recorded_input(record: Mapping[str, str]) -> RecipeInput:
    return RecipeInput(
        role=record["role"],
        name=record["name"],
        quality=record["quality"],
        provisional=record["provisional"] == "true",
        sha256=lambda: record["sha256"],
    )


def _is_slc_annotation(role: str, name: str) -> bool:
    return role == Role.SLC and name != MANIFEST
