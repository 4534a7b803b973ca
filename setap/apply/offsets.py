"""The bias that the timing errors give offset tracking (equations 11 and 12 of the paper)."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from setap.apply.grid_screen import GridScreen
from setap.apply.pairing import Pairing
from setap.apply.screens import Layout, layout_argument, refuse_overwriting, screen_on_grid, write_screen
from setap.apply.terms import common_terms
from setap.apply.velocity import Velocities, read_velocities, write_velocities
from setap.errors import MissingInputError, UsageError
from setap.mapping.geocoding import Field, geocode
from setap.mapping.grid_files import has_pixels_of
from setap.model import arguments
from setap.model.arguments import PathLike
from setap.model.arrays import Floats, Floats32
from setap.model.layers import AXES, Axis, sum_layer
from setap.model.places import GroundPoints
from setap.product.read.burst import ProductBurst
from setap.product.read.reader import ProductLike, opened

log = logging.getLogger(__name__)

VelocityUnit = Literal["m/day", "m/year"]

_BANDS = {
    "range_bias": "m",
    "azimuth_bias": "m",
    "range_velocity_bias": "m/day",
    "azimuth_velocity_bias": "m/day",
}
_DAYS = {"m/day": 1.0, "m/year": 365.25}


def offset_bias(
    reference: ProductLike,
    secondary: ProductLike,
    output: PathLike,
    *,
    layers: Iterable[str] | str | None = None,
    polarisation: str | None = None,
    layout: Layout | None = None,
    range_velocity: PathLike | None = None,
    azimuth_velocity: PathLike | None = None,
    velocity_unit: VelocityUnit = "m/day",
) -> list[Path]:
    """Write the offset, secondary minus reference, that tracking finds for ground that has not moved.

    It is positive away from the sensor in slant range, and along the flight direction. Each velocity raster
    is written again less the bias, beside `output`, as `<stem>_<range or azimuth>_velocity.tif`.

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
        GeoTIFFs from offset tracking, in `velocity_unit`.
    velocity_unit
        `m/day` or `m/year`.

    Returns
    -------
    list of Path
        The files written, `output` first.

    Raises
    ------
    UsageError
        If an argument is of the wrong kind, or the products are of one pass.
    MissingInputError
        If the products share no burst, or a raster lies outside them.
    """
    output = arguments.path(output, "output")
    layers = arguments.optional(arguments.words, layers, "layers")
    polarisation = arguments.optional(arguments.text, polarisation, "polarisation")
    layout = layout_argument(layout)
    arguments.choice(velocity_unit, "velocity_unit", _DAYS)
    given = _read_rasters({"range": range_velocity, "azimuth": azimuth_velocity}, velocity_unit, output)
    with opened(reference, "reference") as first, opened(secondary, "secondary") as second:
        terms = common_terms(first, second, layers)
        pairing = Pairing(layout.bursts_of(first), second)
        bursts = list(pairing.twins)
        days = pairing.days
        if pairing.is_same_pass:
            raise UsageError(
                f"{first} and {second} are of the same pass", "give two dates, or use `setap compare`"
            )
        if layout.dem:
            for product in first, second:
                terms.require_height_gradient(product)

        def field(burst: ProductBurst, time_s: Floats, range_s: Floats, points: GroundPoints) -> list[Floats]:
            twin, twin_time_s, twin_range_s, reached = pairing.locate(burst, points)
            height_m = points.ellipsoid_height_m
            bias_m = []
            for axis in AXES:
                later_s = terms.delay_s(twin, axis, twin_time_s, twin_range_s, height_m, polarisation)
                earlier_s = terms.delay_s(
                    burst, axis, time_s, range_s, height_m if layout.has_own_heights else None, polarisation
                )
                bias_m.append(reached * (later_s - earlier_s) * burst.factor(sum_layer(axis), "m"))
            return [*bias_m, *(metres / days for metres in bias_m)]

        record = {
            "reference": first.name,
            "secondary": second.name,
            "layers": ", ".join(terms.names),
            "days": f"{days:.6f}",
        }
        record["sign"] = "secondary minus reference; subtract it from the measured offset or velocity"
        on_grid = screen_on_grid(layout, bursts)
        biases = {
            axis: _bias_on(one, bursts, layout, field, on_grid)[list(_BANDS).index(f"{axis}_velocity_bias")]
            for axis, one in given.items()
        }
        paths = [write_screen(output, bursts, layout, field, _BANDS, record, on_grid)]
    for axis, velocities in given.items():
        paths.append(_corrected_path(output, axis))
        _subtract(
            velocities, biases[axis] * _DAYS[velocity_unit], paths[-1], {**record, "unit": velocity_unit}
        )
    return paths


def _corrected_path(output: Path, axis: Axis) -> Path:
    return output.parent / f"{output.stem}_{axis}_velocity.tif"


def _read_rasters(named: Mapping[Axis, PathLike | None], unit: str, output: Path) -> dict[Axis, Velocities]:
    paths = {
        axis: arguments.path(path, f"{axis}_velocity")
        for axis, path in named.items()
        if path not in (None, "")
    }
    given = {axis: read_velocities(path, unit) for axis, path in paths.items()}
    if len(paths) == 2 and paths["range"].samefile(paths["azimuth"]):
        raise UsageError(
            "is given for range and for azimuth", "give each its own raster", subject=given["range"].file
        )
    for written in output, *(_corrected_path(output, axis) for axis in paths):
        refuse_overwriting(written, paths.values())
    return given


def _bias_on(
    velocities: Velocities,
    bursts: Sequence[ProductBurst],
    layout: Layout,
    field: Field,
    on_grid: GridScreen | None,
) -> Floats32:
    """All bands on a user's raster. One without a CRS must be a swath's mosaic at the layout's looks."""
    terrain = None if on_grid else layout.terrain(bursts)
    shape = velocities.values.shape
    if on_grid:
        if not has_pixels_of(on_grid.grid, shape, velocities.grid):
            raise velocities.file.refusal(f"has other pixels than {on_grid.grid}", "leave out --grid")
        bands = np.concatenate([block for _, block in on_grid.blocks(field, len(_BANDS))], axis=1)
    elif velocities.grid:
        bands = geocode(bursts, velocities.grid, field, len(_BANDS), terrain.heights_m if terrain else None)
    else:
        grids = layout.radar_grids(bursts)
        if [grid.shape for grid in grids] != [shape]:
            cause = (
                f"has no CRS, and its {shape} pixels are not those of "
                f"{' and '.join(f'{g.name} {g.shape}' for g in grids[:3])}"
            )
            raise velocities.file.refusal(
                cause, "geocode it, or give the --swath, --slc and --looks that it was made with"
            )
        bands = np.full((len(_BANDS), *shape), np.nan, np.float32)
        for rows, columns, block in grids[0].blocks(field, terrain):
            bands[:, rows, columns] = block
    if np.isnan(bands[0]).all():
        raise MissingInputError(
            f"lies outside {bursts[0].product}", "use the products of its own pair", subject=velocities.file
        )
    return bands


def _subtract(velocities: Velocities, bias: Floats32, path: Path, record: Mapping[str, str]) -> None:
    if lost := int((np.isnan(bias) & np.isfinite(velocities.values)).sum()):
        log.warning(
            "%s: %d pixels lie outside the products, and are no data in the corrected raster",
            velocities.file,
            lost,
        )
    write_velocities(path, velocities, velocities.values - bias, record)
