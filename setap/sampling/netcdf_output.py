"""Values on a grid or at points as NetCDF, by the CF conventions."""

import contextlib
import datetime
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import netCDF4
import numpy as np

from setap.errors import BadInputError
from setap.inputs.points import Points
from setap.io.locks import NETCDF_LIBRARY
from setap.io.paths import plain_path
from setap.model.arrays import Floats
from setap.model.times import iso, seconds_since, utc
from setap.sampling.grid import GriddedOutput, GroundGrid, PixelGrid, Variable, row_blocks
from setap.sampling.radar_grid import RadarGrid

Attributes = Mapping[str, Any]

GRID_MAPPING = "crs"
POSITION_ATTRIBUTES = {
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
}
_RADAR_GRID_MAPPING = "pixel_grid"
# GDAL turns an array without axes upside down, unless its grid mapping has these attributes of GDAL's own.
_TOP_DOWN = {"spatial_ref": "", "GeoTransform": "0 1 0 0 0 1"}
_TIME_EPOCH = "2014-01-01"
_LONGEST_ID = 100


@contextlib.contextmanager
def _new_dataset(draft: Path, output: GriddedOutput) -> Iterator[netCDF4.Dataset]:
    with plain_path(draft) as path, NETCDF_LIBRARY:
        try:
            with netCDF4.Dataset(path, "w") as dataset:
                dataset.setncatts(global_attributes(output.title, output.metadata))
                # Every value is written, so filling them first would only cost time.
                dataset.set_fill_off()
                yield dataset
        except RuntimeError as error:
            raise OSError(str(error)) from error


def write_netcdf(output: GriddedOutput, drafts: Sequence[Path]) -> None:
    """Write all variables into one file. In radar geometry, each swath or burst is a group."""
    with _new_dataset(drafts[0], output) as dataset:
        _write_images(output, [_define(dataset, grid, output) for grid in output.grids])


def write_point_netcdf(
    output: GriddedOutput, points: Points, ellipsoid_height_m: Floats, draft: Path
) -> None:
    """Write a CF time series. Each image of `output` is one date, with blocks shaped (variable, point)."""
    with _new_dataset(draft, output) as dataset:
        dataset.featureType = "timeSeries"
        _add_time(dataset, output)
        dataset.createDimension("point", len(points))
        _add_ids(dataset, points)
        height = {"standard_name": "height_above_reference_ellipsoid", "units": "m", "positive": "up"}
        for name, kind, values, attributes in (
            ("latitude", "f8", points.latitude_deg, POSITION_ATTRIBUTES["latitude"]),
            ("longitude", "f8", points.longitude_deg, POSITION_ATTRIBUTES["longitude"]),
            ("height", "f4", ellipsoid_height_m, height),
        ):
            dataset.createVariable(name, kind, ("point",), fill_value=np.nan).setncatts(attributes)
            dataset[name][:] = values
        _add_variables(dataset, output, ("time", "point"), {"coordinates": "id latitude longitude height"})
        _write_images(output, [dataset])


def _add_ids(dataset: netCDF4.Dataset, points: Points) -> None:
    if points.names is None:
        dataset.createVariable("id", "i4", ("point",))[:] = points.numbers
    else:
        # Strings of variable length take several times as long to write and to read.
        blocks = (points.where(rows).ids for rows in row_blocks((len(points), 1)))
        ids = np.concatenate([_encoded(block) for block in blocks])
        dataset.createDimension("id_length", ids.itemsize)
        dataset.createVariable("id", "S1", ("point", "id_length"))[:] = ids.view("S1").reshape(len(ids), -1)
        dataset["id"].setncattr("_Encoding", "utf-8")
    dataset["id"].setncatts(
        {"cf_role": "timeseries_id", "long_name": "Name of the point, or number of its row"}
    )


def _encoded(ids: Sequence[str]) -> np.ndarray:
    if len(longest := max(ids, key=len)) > _LONGEST_ID:
        raise BadInputError(
            f"the name {longest[:40]!r}... has more than {_LONGEST_ID} characters",
            "shorten it, or write a .csv file",
        )
    return np.array([name.encode() for name in ids])


def _write_images(output: GriddedOutput, groups: Sequence[netCDF4.Dataset]) -> None:
    for k, blocks in enumerate(output.images):
        group, date = (groups[0], [k]) if output.dates else (groups[k], [])
        for rows, bands in blocks:
            for variable, band in zip(output.variables, bands, strict=True):
                group[variable.name][(*date, rows)] = band


def global_attributes(title: str, metadata: Mapping[str, str]) -> dict[str, str]:
    now = datetime.datetime.now(datetime.UTC)
    history = f"{now:%Y-%m-%dT%H:%M:%SZ}: written by {metadata['software']}"
    return {"Conventions": "CF-1.8", "title": title, "history": history, **metadata}


def variable_attributes(variable: Variable) -> dict[str, str]:
    return {"units": variable.unit, "long_name": variable.long_name}


def whole_second(time: np.datetime64) -> np.datetime64:
    """Cut `time` to the second, which every reader of NetCDF gives back exactly."""
    return utc(iso(time)[:19])


def dimensions(grid: PixelGrid) -> tuple[str, str]:
    return ("y", "x") if grid.map and grid.map.is_upright else ("row", "column")


def axes(grid: PixelGrid) -> dict[str, tuple[np.ndarray, Attributes]]:
    """Return the pixel centres along y and x with their attributes, if the grid is upright on a map."""
    if not (grid.map and grid.map.is_upright):
        return {}
    transform = grid.map.transform
    described = {one.get("axis"): one for one in grid.map.crs.cs_to_cf()}
    rows, columns = grid.shape
    return {
        "y": (transform.f + transform.e * (np.arange(rows) + 0.5), described.get("Y", {})),
        "x": (transform.c + transform.a * (np.arange(columns) + 0.5), described.get("X", {})),
    }


def grid_mapping(grid: PixelGrid) -> Attributes:
    """Return the attributes of the variable that tells CF readers and GDAL where `grid` lies."""
    if grid.map is None:
        return {"grid_mapping_name": "latitude_longitude", **_TOP_DOWN}
    described = grid.map.crs.to_cf()
    transform = " ".join(repr(float(number)) for number in grid.map.transform.to_gdal())
    return {**described, "spatial_ref": described["crs_wkt"], "GeoTransform": transform}


def _define(dataset: netCDF4.Dataset, grid: PixelGrid, output: GriddedOutput) -> netCDF4.Dataset:
    """Add the coordinates and the empty variables of one grid, and return the group that holds them."""
    leading = _add_time(dataset, output)
    if isinstance(grid, RadarGrid):
        group = _add_radar_grid(dataset, grid)
        names = "azimuth_time", "range_time"
        placement = {"grid_mapping": f"/{_RADAR_GRID_MAPPING}"}
    else:
        group = dataset
        names = dimensions(grid)
        placement = _add_ground_grid(dataset, cast(GroundGrid, grid))
    _add_variables(group, output, (*leading, *names), placement)
    return group


def _add_variables(
    group: netCDF4.Dataset, output: GriddedOutput, names: Sequence[str], placement: dict[str, str]
) -> None:
    for variable in output.variables:
        stored = group.createVariable(variable.name, "f4", names, fill_value=np.nan)
        stored.setncatts(variable_attributes(variable) | placement)


def _add_time(dataset: netCDF4.Dataset, output: GriddedOutput) -> tuple[str, ...]:
    if not output.dates:
        return ()
    epoch = np.datetime64(_TIME_EPOCH, "ns")
    attributes = {
        "standard_name": "time",
        "axis": "T",
        "calendar": "standard",
        "units": f"seconds since {_TIME_EPOCH} 00:00:00",
    }
    _add_axis(
        dataset, "time", [seconds_since(whole_second(one.time), epoch) for one in output.dates], attributes
    )
    return ("time",)


def _add_ground_grid(dataset: netCDF4.Dataset, grid: GroundGrid) -> dict[str, str]:
    """Return the attributes by which a variable refers to the coordinates."""
    _add_grid_mapping(dataset, GRID_MAPPING, "i4", grid_mapping(grid))
    if map_axes := axes(grid):
        for name, (centres, attributes) in map_axes.items():
            _add_axis(dataset, name, centres, attributes)
        return {"grid_mapping": GRID_MAPPING}
    for name, size in zip(dimensions(grid), grid.shape, strict=True):
        dataset.createDimension(name, size)
    for name, attributes in POSITION_ATTRIBUTES.items():
        dataset.createVariable(name, "f8", dimensions(grid), fill_value=np.nan).setncatts(attributes)
    for rows in row_blocks(grid.shape):
        dataset["latitude"][rows], dataset["longitude"][rows] = grid.positions(rows)
    return {"grid_mapping": GRID_MAPPING, "coordinates": " ".join(POSITION_ATTRIBUTES)}


def _add_radar_grid(dataset: netCDF4.Dataset, grid: RadarGrid) -> netCDF4.Dataset:
    # The grid mapping is in the root, so that the groups hold nothing but the axes and the variables.
    if _RADAR_GRID_MAPPING not in dataset.variables:
        attributes = {"long_name": "Pixels in radar geometry, with the earliest line first", **_TOP_DOWN}
        _add_grid_mapping(dataset, _RADAR_GRID_MAPPING, "i1", attributes)
    group = dataset.createGroup(grid.name)
    epoch = grid.bursts[0].product.epoch
    # Readers take an epoch to the microsecond only.
    whole = epoch.astype("datetime64[s]")
    time_s = grid.azimuth_time_s + seconds_since(epoch, whole)
    _add_axis(group, "azimuth_time", time_s, {"units": f"seconds since {iso(whole)[:19]}"})
    _add_axis(group, "range_time", grid.range_time_s, {"units": "s"})
    return group


def _add_axis(group: netCDF4.Dataset, name: str, values: Any, attributes: Attributes) -> None:
    group.createDimension(name, len(values))
    group.createVariable(name, "f8", (name,))[:] = values
    group[name].setncatts(dict(attributes))


def _add_grid_mapping(dataset: netCDF4.Dataset, name: str, kind: str, attributes: Attributes) -> None:
    mapping = dataset.createVariable(name, kind)
    mapping.assignValue(0)
    mapping.setncatts(dict(attributes))
