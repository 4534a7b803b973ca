"""The bias that the timing errors cause in offset tracking (equations 11 and 12 of the paper)."""

import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from setap.apply.layout import Layout
from setap.apply.screens import Screen
from setap.errors import MissingInputError, UsageError
from setap.inputs.plates import PlateLike
from setap.io.input_file import InputFile
from setap.io.rasters.formats import open_raster
from setap.io.rasters.subdatasets import containing_file
from setap.io.signatures import CORRECTED_TAG
from setap.model import arguments
from setap.model.arguments import NameOrPath, PathLike
from setap.model.arrays import Floats32
from setap.model.layers import AXES, Axis
from setap.model.quantities import Quantity
from setap.product.read.reader import ProductLike, opened
from setap.sampling.added_terms import AddedTerms
from setap.sampling.grid import MOST_PIXELS, Block, GriddedOutput, MapGrid, Variable
from setap.sampling.grid_formats import has_pixels_of, map_of
from setap.sampling.pixels import as_array
from setap.sampling.radar_grid import RadarGrid
from setap.sampling.user_grid import UserGrid
from setap.sampling.writers import FORMATS, screen_format

log = logging.getLogger(__name__)

# Offset trackers write these for no data, often without declaring it. All far exceed a glacier's daily speed.
_USUAL_NO_DATA = (-9999.0, -32767.0, -32768.0, -99999.0, -2e9)
_HUGE = 1e30
_UNIT = re.compile(
    r"(?P<length>[mck]?m)(?:et(?:er|re)s?)?[ _]*(?:/|per)?[ _]*(?P<time>d|day|a|y|yr|year|s)s?(?:\^?-1)?"
)
_PERIODS = {"d": "day", "a": "year", "y": "year", "yr": "year"}

VelocityUnit = Literal["m/day", "m/year"]

_DAYS = {"m/day": 1.0, "m/year": 365.25}


@dataclass(frozen=True)
class Velocities:
    """The `values` of a velocity raster, with NaN for no data.

    `grid` is None for a raster in radar geometry.
    """

    file: InputFile
    values: Floats32
    grid: MapGrid | None


def read_velocities(path: Path, unit: str) -> Velocities:
    """Read a raster of one band, which the user says is in `unit` (`m/day` or `m/year`).

    A raster that states another unit, or that setap wrote, is refused.
    """
    file = InputFile(path)
    if not containing_file(path).is_file():
        raise MissingInputError("no such file", "check the path", subject=file)
    raster = open_raster(file)
    file = raster.file
    if CORRECTED_TAG in raster.tags:
        raise file.refusal(
            "has already been corrected with ETAD", "use the original output of the offset tracking"
        )
    if raster.is_setap_output:
        raise file.refusal(
            "is a correction that setap wrote", "use the original output of the offset tracking"
        )
    _require_unit(file, raster.unit, unit)
    rows, columns = raster.shape
    if raster.bands != 1 or "complex" in raster.dtype or rows * columns > MOST_PIXELS / 4:
        cause = f"has {raster.bands} bands of {raster.shape} {raster.dtype} pixels"
        raise file.refusal(
            cause, f"give each direction as one real band of at most {MOST_PIXELS // 4} pixels"
        )
    raster.require_whole()
    with raster.opened() as read_stored:
        stored = read_stored(slice(None), slice(None), np.float32)
    stored = _without_undeclared_gaps(file, stored, is_declared=raster.nodata is not None)
    return Velocities(file, raster.scaled(stored, np.float32), map_of(raster))


def _require_unit(file: InputFile, stated: str, unit: str) -> None:
    if found := _UNIT.fullmatch(stated.strip().lower()):
        if f"{found['length']}/{_PERIODS.get(found['time'], found['time'])}" != unit:
            raise file.refusal(
                f"states its unit as {stated}, not {unit}",
                "convert it to m/day or m/year, and name that unit with --velocity-unit",
            )
    elif stated:
        log.warning("%s: states its unit as %r, but is read as %s", file, stated, unit)


def _without_undeclared_gaps(file: InputFile, values: Floats32, is_declared: bool) -> Floats32:
    """A no-data marker would no longer be recognisable once the bias has been subtracted from it."""
    gaps = np.abs(values) > _HUGE
    if not is_declared:
        gaps |= np.isin(values, _USUAL_NO_DATA)
    if gaps.any():
        log.warning(
            "%s: %d pixels contain %s, which is treated as no data although it is not declared",
            file,
            gaps.sum(),
            ", ".join(f"{value:g}" for value in np.unique(values[gaps])[:3]),
        )
    if not is_declared and (share := (values == 0).mean()) > 0.01:
        log.warning(
            "%s: %.0f %% of its pixels are exactly 0, and are corrected as stationary ground; "
            "if 0 means no data, declare that with `gdal_edit -a_nodata 0`",
            file,
            100 * share,
        )
    return np.where(gaps, np.float32(np.nan), values)


@arguments.checked
def offset_bias(
    reference: ProductLike,
    secondary: ProductLike,
    output: PathLike,
    *,
    layers: Iterable[str] | str | None = None,
    polarisation: str | None = None,
    layout: Layout | None = None,
    range_velocity: NameOrPath | None = None,
    azimuth_velocity: NameOrPath | None = None,
    velocity_unit: VelocityUnit = "m/day",
    add: Iterable[str] | str = (),
    plate: PlateLike | None = None,
) -> list[Path]:
    """Write the offset, secondary minus reference, that tracking finds for ground that has not moved.

    It is positive away from the sensor in slant range, and along the flight direction. Each velocity raster
    is written with the bias subtracted, beside `output`, as `<stem>_<range or azimuth>_velocity.tif`.

    Parameters
    ----------
    reference, secondary
        The ETAD products of two dates, as paths or open.
    output
        A `.nc` file for radar geometry, or a `.tif` file for a map.
    layers
        Names of corrections, or `calibration`; by default all that both products have.
    polarisation
        The channel; by default the reference channel.
    layout
        How the bias is sampled.
    range_velocity, azimuth_velocity
        Rasters from offset tracking, in `velocity_unit`.
    velocity_unit
        `m/day` or `m/year`.
    add
        Terms that ESA's product lacks: `plate-motion` or `ionosphere-azimuth`.
    plate
        For `plate-motion`: a plate of the ITRF2020 model, such as `EURA`, or a rotation vector in mas/yr.

    Returns
    -------
    list of Path
        The files written, `output` first.

    Raises
    ------
    UsageError
        If an argument is of the wrong kind, or the products are from the same pass.
    MissingInputError
        If the products share no burst, or a raster lies outside them.

    Examples
    --------
    >>> layout = setap.Layout(swaths="IW1")
    >>> [file.name for file in setap.offset_bias("demo/product", "repeat/product", "bias.nc", layout=layout)]
    ['bias.nc']
    """
    output = Path(output)
    chosen = screen_format(output)
    added = AddedTerms.checked(add, plate, for_phase=False)
    rasters = _read_rasters({"range": range_velocity, "azimuth": azimuth_velocity}, velocity_unit)
    with opened(reference) as first, opened(secondary) as second:
        screen = Screen([first, second], layers, polarisation, layout or Layout(), added)
        assert screen.pairs, "the screen has two products"
        if screen.pairs.is_same_pass:
            raise UsageError(
                f"{first} and {second} are from the same pass",
                "give products of two dates, or use `setap compare`",
            )
        days = screen.pairs.days
        metadata = {
            "days": f"{days:.6f}",
            "sign": "secondary minus reference; subtract it from the measured offset or velocity",
        }
        # A screen is reference minus secondary.
        biases = {axis: screen.terms.delay(axis, "m").scaled(-1.0) for axis in AXES}
        quantities = [
            *(bias.named(f"{axis}_bias", f"{axis} bias") for axis, bias in biases.items()),
            *(
                bias.scaled(1 / days, "m/day").named(f"{axis}_velocity_bias", f"{axis} velocity bias")
                for axis, bias in biases.items()
            ),
        ]
        outputs = {output: (chosen, screen.output(quantities, chosen, metadata))}
        for axis, raster in rasters.items():
            bias = biases[axis].scaled(_DAYS[velocity_unit] / days, velocity_unit)
            path = output.with_name(f"{output.stem}_{axis}_velocity.tif")
            outputs[path] = FORMATS["geotiff"], _corrected(raster, screen, bias, metadata)
        return screen.write(outputs, [one.file.path for one in rasters.values()])


def _read_rasters(named: Mapping[Axis, PathLike | None], unit: str) -> dict[Axis, Velocities]:
    paths = {axis: Path(path) for axis, path in named.items() if path}
    rasters = {axis: read_velocities(path, unit) for axis, path in paths.items()}
    if len(paths) == 2 and paths["range"].samefile(paths["azimuth"]):
        raise UsageError(
            "is given for range and for azimuth",
            "give one raster for each direction",
            subject=rasters["range"].file,
        )
    return rasters


def _corrected(
    velocities: Velocities, screen: Screen, bias: Quantity, metadata: Mapping[str, str]
) -> GriddedOutput:
    grid = _grid_of(velocities, screen)

    def blocks() -> Iterator[Block]:
        (bias_on_grid,) = as_array(screen.blocks(grid, [bias]))
        if np.isnan(bias_on_grid).all():
            raise MissingInputError(
                f"is outside {screen.bursts[0].product}",
                "use the products of the image pair that was tracked",
                subject=velocities.file,
            )
        if lost := int((np.isnan(bias_on_grid) & np.isfinite(velocities.values)).sum()):
            text = "%s: %d pixels are outside the products, and have no data in the corrected raster"
            log.warning(text, velocities.file, lost)
        yield slice(0, grid.shape[0]), (velocities.values - bias_on_grid)[None]

    tags = {**screen.metadata, **metadata, "unit": bias.unit, CORRECTED_TAG: velocities.file.name}
    return GriddedOutput([velocities.grid or grid], [Variable("velocity", bias.unit)], tags, [blocks()])


def _grid_of(velocities: Velocities, screen: Screen) -> UserGrid | MapGrid | RadarGrid:
    """A raster without a CRS must be on the user's grid, or be a swath's mosaic at the layout's looks."""
    shape = velocities.values.shape
    if screen.user_grid:
        if not has_pixels_of(screen.user_grid, shape, velocities.grid):
            raise velocities.file.refusal(
                f"is not on the same pixels as {screen.user_grid}", "run without --grid"
            )
        return screen.user_grid
    if velocities.grid:
        return velocities.grid
    grids = screen.radar_grids()
    if [grid.shape for grid in grids] != [shape]:
        candidates = " and ".join(f"{grid.name} {grid.shape}" for grid in grids[:3])
        raise velocities.file.refusal(
            f"has no CRS, and its {shape} pixels are not those of {candidates}",
            "geocode it, or give the --swath, --slc and --looks that it was made with",
        )
    return grids[0]
