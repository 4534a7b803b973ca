"""A simulated subsidence, written as each InSAR processor stores it, with that processor's own sign."""

import dataclasses
import datetime
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import h5netcdf
import h5py
import netCDF4
import numpy as np
import pyproj
import rasterio

import setap
from setap.model.places import GroundPoints
from setap.simulate.line_of_sight import sight_of
from setap.simulate.series import SERIES, write_passes
from tests.support.user_grids import UTM, WAVELENGTH_M, Pixels, write_isce, write_mintpy, write_raster

DATES = [datetime.date(2019, 6, 15) + datetime.timedelta(12 * k) for k in range(4)]
PAIRS = [(0, 1), (1, 2), (0, 2), (2, 3)]
SHAPE = 20, 60
REFERENCE = 9, 4
# No processor has data here.
HOLE = slice(2, 5), slice(40, 44)
TRACK = 141
TIME = "054000"
RAD_PER_M = 4 * math.pi / WAVELENGTH_M


@dataclasses.dataclass(frozen=True)
class Scene:
    """How much longer the range is than on the first date, in metres, shaped (date, row, column)."""

    pixels: Pixels
    range_m: np.ndarray

    def grew_m(self, first, second, no_data=np.nan):
        values = self.range_m[second] - self.range_m[first]
        values[HOLE] = no_data
        return values

    def referenced(self):
        return Scene(self.pixels, self.range_m - self.range_m[:, *REFERENCE, None, None])

    def window(self, top, left, shape):
        part = slice(top, top + shape[0]), slice(left, left + shape[1])
        latitude, longitude, height, epsg, transform = self.pixels
        moved = transform @ rasterio.Affine.translation(left, top)
        return Scene(
            Pixels(latitude[part], longitude[part], height[part], epsg, moved), self.range_m[:, *part]
        )


class Simulation(NamedTuple):
    """The `observed` scenes have troposphere, ionosphere and tides, the `true` ones only the subsidence."""

    products: object
    takes: list
    observed: dict
    true: dict


def simulate(folder):
    takes = list(write_passes(folder / "inputs", SERIES, len(DATES)))
    for take in takes:
        setap.process([take.folder, folder / "inputs/ground"], folder / "products")
    observed, true = {}, {}
    for epsg in 4326, UTM:
        pixels = _pixels(takes[0], epsg)
        ground = GroundPoints(pixels.latitude, pixels.longitude, pixels.height)
        rows, columns = np.indices(SHAPE)
        # The ground sinks, so the range grows.
        bowl_m = 0.005 * np.exp(-((rows - 10) ** 2 + (columns - 30) ** 2) / 30)
        true[epsg] = Scene(pixels, np.multiply.outer(np.arange(len(DATES)), bowl_m))
        delay_m = -np.array([sight_of(take, ground).total_m for take in takes])
        observed[epsg] = Scene(pixels, true[epsg].range_m + delay_m - delay_m[0])
    return Simulation(folder / "products", takes, observed, true)


def _pixels(take, epsg):
    ground = take.scene.ground
    to_map = pyproj.Transformer.from_crs(4326, epsg, always_xy=True)
    across, down = (0.008, -0.005) if epsg == 4326 else (560.0, -560.0)
    x, y = to_map.transform(ground.longitude_deg.mean(), ground.latitude_deg.mean())
    left, top = across * round(x / across - SHAPE[1] / 2), down * round(y / down - SHAPE[0] / 2)
    rows, columns = np.indices(SHAPE) + 0.5
    longitude, latitude = to_map.transform(left + columns * across, top + rows * down, direction="INVERSE")
    height = take.world.terrain_m(latitude, longitude) + take.world.undulation_m(latitude, longitude)
    return Pixels(latitude, longitude, height, epsg, rasterio.Affine(across, 0, left, 0, down, top))


def stamp(number):
    return f"{DATES[number]:%Y%m%d}"


def _geotiff(path, pixels, values, **tags):
    path.parent.mkdir(parents=True, exist_ok=True)
    return write_raster(path, pixels, values, **tags)


def _mintpy(folder, scene, name, datasets, geocoded, **attributes):
    (folder / "inputs").mkdir(parents=True, exist_ok=True)
    geometry = folder / f"inputs/geometry{'Geo' if geocoded else 'Radar'}.h5"
    write_mintpy(geometry, scene.pixels, geocoded)
    attributes |= {"REF_Y": REFERENCE[0], "REF_X": REFERENCE[1], "WAVELENGTH": WAVELENGTH_M}
    attributes |= {"ORBIT_DIRECTION": "DESCENDING", "CENTER_LINE_UTC": 20402.0}
    with h5py.File(geometry) as source, h5py.File(folder / name, "w") as root:
        root.attrs.update({**source.attrs, **{key: str(value) for key, value in attributes.items()}})
        for key, values in datasets.items():
            root.create_dataset(key, data=values, chunks=True if values.ndim == 3 else None)
    return folder / name


def write_mintpy_series(folder, scene):
    """Towards the satellite is positive. The second date is the reference."""
    series_m = np.array([-scene.referenced().grew_m(1, k, 0) for k in range(len(DATES))], "f4")
    dates = np.array([stamp(k) for k in range(len(DATES))], "S8")
    datasets = {"timeseries": series_m, "date": dates, "bperp": np.arange(4, dtype="f4")}
    attributes = {"FILE_TYPE": "timeseries", "UNIT": "m", "REF_DATE": stamp(1), "END_DATE": stamp(3)}
    return _mintpy(folder, scene, "timeseries.h5", datasets, geocoded=False, **attributes)


def write_mintpy_stack(folder, scene):
    phase = np.array([RAD_PER_M * scene.grew_m(*pair, 0) for pair in PAIRS], "f4")
    datasets = {
        "unwrapPhase": phase,
        "coherence": np.full_like(phase, 0.9),
        "connectComponent": np.ones(phase.shape, "i2"),
        "date": np.array([[stamp(k) for k in pair] for pair in PAIRS], "S8"),
        "bperp": np.arange(len(PAIRS), dtype="f4"),
        "dropIfgram": np.ones(len(PAIRS), bool),
    }
    attributes = {"FILE_TYPE": "ifgramStack", "UNIT": "radian", "ALOOKS": 4, "RLOOKS": 20}
    return _mintpy(folder, scene, "inputs/ifgramStack.h5", datasets, geocoded=True, **attributes)


_HYP3_TEXT = """Reference Granule: S1A_IW_SLC__1SSV_{date}T054000_{date}T054004_027688_032013_ABCD
Reference Pass Direction: DESCENDING
Baseline: 12.5
UTC time: 20400.1
Heading: -167.0
Spacecraft height: 693000.0
Earth radius at nadir: 6337286.6
Slant range near: 800000.0
Range looks: 20
Azimuth looks: 4
Latitude of the reference point (WGS84): {latitude}
Longitude of the reference point (WGS84): {longitude}
"""


def _hyp3(folder, name, scene, pair, position=("", "")):
    stem = folder / name / name
    _geotiff(
        stem.with_name(f"{name}_unw_phase.tif"),
        scene.pixels,
        RAD_PER_M * scene.grew_m(*pair, 0),
        AREA_OR_POINT="Point",
    )
    _geotiff(stem.with_name(f"{name}_dem.tif"), scene.pixels, scene.pixels.height, AREA_OR_POINT="Point")
    _geotiff(stem.with_name(f"{name}_corr.tif"), scene.pixels, None, AREA_OR_POINT="Point")
    stem.with_suffix(".txt").write_text(
        _HYP3_TEXT.format(date=stamp(pair[0]), latitude=position[0], longitude=position[1])
    )
    return stem


def write_hyp3_gamma(folder, scene, shifts=((0, 0), (1, 2), (2, 1), (0, 3))):
    """Each product has its own extent. Its displacement map has the opposite sign to its phase."""
    position = scene.pixels.latitude[REFERENCE], scene.pixels.longitude[REFERENCE]
    for pair, shift in zip(PAIRS, shifts, strict=True):
        own = scene.referenced().window(*shift, (SHAPE[0] - 2, SHAPE[1] - 3))
        name = f"S1AA_{stamp(pair[0])}T{TIME}_{stamp(pair[1])}T{TIME}_VVP012_INT80_G_ueF_74C{sum(pair)}"
        stem = _hyp3(folder, name, own, pair, position)
        _geotiff(stem.with_name(f"{name}_los_disp.tif"), own.pixels, -own.grew_m(*pair, 0))
    return folder


def write_hyp3_isce2(folder, scene):
    """The names are those of one burst, and of several bursts before and since version 4."""
    starts = (
        "S1_301234_IW2",
        "S1A_141_W040_1_N42_3_W039_1_N42_8",
        "S1_141_000000s1n00-301234s2n01-000000s3n00_IW",
    )
    for start, pair in zip(itertools.cycle(starts), PAIRS):
        _hyp3(folder, f"{start}_{stamp(pair[0])}_{stamp(pair[1])}_VV_INT80_12E3", scene, pair)
    return folder


def write_licsar(folder, scene):
    _geotiff(folder / "GEOC/141D_04854_171313.geo.hgt.tif", scene.pixels, scene.pixels.height)
    (folder / "GEOC/metadata.txt").write_text("master=20190615\ncenter_time=05:40:01.5\nheading=-167.0\n")
    for first, second in PAIRS:
        name = f"{stamp(first)}_{stamp(second)}"
        _geotiff(
            folder / f"GEOC/{name}/{name}.geo.unw.tif",
            scene.pixels,
            RAD_PER_M * scene.grew_m(first, second, 0),
        )
        _geotiff(folder / f"GEOC/{name}/{name}.geo.cc.tif", scene.pixels, None)
    return folder / "GEOC"


def write_dolphin(folder, scene):
    for first, second in PAIRS:
        name = f"unwrapped/{stamp(first)}_{stamp(second)}"
        _geotiff(folder / f"{name}.unw.tif", scene.pixels, RAD_PER_M * scene.grew_m(first, second, 0))
        _geotiff(folder / f"{name}.unw.conncomp.tif", scene.pixels, None)
    _geotiff(folder / "geometry/height.tif", scene.pixels, scene.pixels.height)
    (folder / "dolphin_config.yaml").write_text("cslc_file_list:\n  - t141_301234_iw2_20190615.h5\n")
    return folder / "unwrapped"


# The reference date changes within the series.
_SERIES = (0, 1), (0, 2), (2, 3)


def write_dolphin_series(folder, scene, unit="meters", per_m=-1.0):
    for first, second in _SERIES:
        path = folder / f"timeseries/{stamp(first)}_{stamp(second)}.tif"
        _geotiff(path, scene.pixels, per_m * scene.referenced().grew_m(first, second, 0))
        with rasterio.open(path, "r+") as raster:
            raster.units = (unit,)
    _geotiff(folder / "geometry/height.tif", scene.pixels, scene.pixels.height)
    (folder / "timeseries/reference_point.txt").write_text("{},{}".format(*REFERENCE))
    return folder / "timeseries"


def _axes(pixels):
    across, _, left, _, down, top = pixels.transform[:6]
    rows, columns = pixels.height.shape
    return top + down * (np.arange(rows) + 0.5), left + across * (np.arange(columns) + 0.5)


def write_disp_s1(folder, scene):
    _geotiff(
        folder / "OPERA_L3_DISP-S1-STATIC_F11116_20140403_S1A_v1.0_dem.tif", scene.pixels, scene.pixels.height
    )
    for first, second in _SERIES:
        times = f"{stamp(first)}T{TIME}Z_{stamp(second)}T{TIME}Z"
        name = f"OPERA_L3_DISP-S1_IW_F11116_VV_{times}_v1.0_20250318T222753Z.nc"
        with h5netcdf.File(folder / name, "w") as root:
            root.attrs["Conventions"] = "CF-1.8"
            root.dimensions = dict(zip("yx", SHAPE, strict=True))
            for axis, values in zip("yx", _axes(scene.pixels), strict=True):
                attributes = {"standard_name": f"projection_{axis}_coordinate", "units": "m"}
                root.create_variable(axis, (axis,), data=values).attrs.update(attributes)
            root.create_variable("spatial_ref", (), data=0, dtype=int).attrs.update(pyproj.CRS(UTM).to_cf())
            layers = {
                "displacement": -scene.referenced().grew_m(first, second).astype("f4"),
                "recommended_mask": np.ones(SHAPE, "u1"),
            }
            for key, values in layers.items():
                fill = np.nan if key == "displacement" else 255
                layer = root.create_variable(key, ("y", "x"), data=values, fillvalue=fill, compression="gzip")
                layer.attrs["grid_mapping"] = "spatial_ref"
            point = root.create_variable("corrections/reference_point", (), data=0, dtype=int)
            point.attrs.update(rows=[REFERENCE[0]], cols=[REFERENCE[1]])
            root.create_variable("identification/track_number", (), data=TRACK, dtype=int)
            root.create_variable("identification/orbit_pass_direction", (), data=np.bytes_("Descending"))
    return folder


def write_gunw(folder, scene):
    """The later date comes first, and a range that shrank is positive."""
    folder.mkdir(parents=True, exist_ok=True)
    for first, second in PAIRS:
        name = (
            f"S1-GUNW-D-R-{TRACK}-tops-{stamp(second)}_{stamp(first)}-{TIME}-00040W_00042N-PP-6267-v3_0_1.nc"
        )
        with netCDF4.Dataset(folder / name, "w") as root:
            group = root.createGroup("science/grids/data")
            for axis, values in zip(("latitude", "longitude"), _axes(scene.pixels), strict=True):
                group.createDimension(axis, len(values))
                group.createVariable(axis, "f8", (axis,))[:] = values
                group[axis].units = "degrees_north" if axis == "latitude" else "degrees_east"
            layers = {
                "unwrappedPhase": -RAD_PER_M * scene.grew_m(first, second, 0),
                "coherence": 0.9,
                "connectedComponents": 1,
            }
            for key, values in layers.items():
                group.createVariable(key, "f4", ("latitude", "longitude"), zlib=True, fill_value=0)[:] = (
                    values
                )
    return folder


def write_grd(path, pixels, values, form="NETCDF3_CLASSIC"):
    """GMT stores the southern row first, and GMTSAR's longitudes are positive."""
    path.parent.mkdir(parents=True, exist_ok=True)
    latitude, longitude = _axes(pixels)
    with netCDF4.Dataset(path, "w", format=form) as root:
        root.Conventions = "CF-1.7"
        for axis, degrees, unit in (
            ("lat", latitude[::-1], "degrees_north"),
            ("lon", longitude % 360, "degrees_east"),
        ):
            root.createDimension(axis, len(degrees))
            root.createVariable(axis, "f8", (axis,))[:] = degrees
            root[axis].units = unit
        root.createVariable("z", "f4", ("lat", "lon"), fill_value=np.nan)[:] = values[::-1]
        root["z"].actual_range = np.nanmin(values), np.nanmax(values)


_PRM = """SC_clock_start = 2019165.2361
orbdir = D
radar_wavelength = 0.0554658
lookdir = R
SC_vel = 7160.0
earth_radius = 6370000.0
SC_height = 700000.0
PRF = 486.486
rng_samp_rate = 64345238.0
near_range = 845000.0
SC_clock_stop = 2019165.2362
"""


def write_gmtsar(folder, scene, pairs=((0, 1), (2, 1), (0, 2), (2, 3))):
    """Days of the year count from 0, and one pair has its later date first."""
    for number, pair in enumerate(pairs):
        own = folder / "intf" / "_".join(f"2019{DATES[k].timetuple().tm_yday - 1:03}" for k in pair)
        form = "NETCDF4" if number % 2 else "NETCDF3_CLASSIC"
        write_grd(own / "unwrap_ll.grd", scene.pixels, RAD_PER_M * scene.grew_m(*pair), form)
        write_grd(own / "los_ll.grd", scene.pixels, -1000 * scene.grew_m(*pair), form)
        write_grd(own / "corr_ll.grd", scene.pixels, np.full(SHAPE, 0.9), form)
        for k in pair:
            (own / f"{stamp(k)}.PRM").write_text(_PRM)
    # The DEM has other pixels: a rim around the same ones.
    latitude, longitude, height, epsg, transform = scene.pixels
    wider = Pixels(
        latitude, longitude, np.pad(height, 3, "edge"), epsg, transform @ rasterio.Affine.translation(-3, -3)
    )
    write_grd(folder / "topo/dem.grd", wider, wider.height)
    return folder / "intf"


def write_pyrate(folder, scene):
    """In both units, a range that grew is positive."""
    _geotiff(folder / "cropA_T141D_dem.tif", scene.pixels, scene.pixels.height)
    for (first, second), (unit, per_m) in zip(
        PAIRS, 2 * [("RADIANS", RAD_PER_M), ("MILLIMETRES", 1000)], strict=True
    ):
        tags = {
            "FIRST_DATE": DATES[first],
            "SECOND_DATE": DATES[second],
            "FIRST_TIME": "05:40:01",
            "DATA_UNITS": unit,
        }
        path = folder / f"cropA_{stamp(first)}-{stamp(second)}_VV_8rlks_eqa_unw.tif"
        _geotiff(
            path, scene.pixels, per_m * scene.grew_m(first, second, 0), WAVELENGTH_METRES=0.055504, **tags
        )
    return folder


def _isce_properties(**properties):
    return "".join(
        f'<property name="{key}"><value>{value}</value></property>' for key, value in properties.items()
    )


def write_tops_stack(folder, scene):
    """Each line of amplitudes is followed by its line of phases."""
    (folder / "merged").mkdir(parents=True)
    write_isce(folder / "merged/geom_reference", scene.pixels)
    (folder / "reference").mkdir()
    swath = _isce_properties(
        tracknumber=TRACK, passdirection="DESCENDING", sensingstart="2019-06-15 05:40:00.1"
    )
    (folder / "reference/IW2.xml").write_text(
        f"<productmanager_name><component>{swath}</component></productmanager_name>"
    )
    rows, columns = SHAPE
    for first, second in PAIRS:
        path = folder / f"merged/interferograms/{stamp(first)}_{stamp(second)}/filt_fine.unw"
        path.parent.mkdir(parents=True)
        np.stack([np.full(SHAPE, 100), RAD_PER_M * scene.grew_m(first, second, 0)], 1).astype("<f4").tofile(
            path
        )
        image = _isce_properties(
            width=columns,
            length=rows,
            number_bands=2,
            scheme="BIL",
            data_type="FLOAT",
            byte_order="l",
            image_type="unw",
            file_name=path,
        )
        path.with_suffix(".unw.xml").write_text(f"<imageFile>{image}</imageFile>")
        np.full(SHAPE, 0.9, "<f4").tofile(path.with_suffix(".cor"))
        image = _isce_properties(width=columns, length=rows, number_bands=1, scheme="BIL", data_type="FLOAT")
        path.with_suffix(".cor.xml").write_text(f"<imageFile>{image}</imageFile>")
        bands = "".join(
            f'<VRTRasterBand dataType="Float32" band="{k + 1}" subClass="VRTRawRasterBand">'
            f'<SourceFilename relativeToVRT="0">{path}</SourceFilename>'
            f"<ImageOffset>{4 * columns * k}</ImageOffset>"
            f"<PixelOffset>4</PixelOffset><LineOffset>{8 * columns}</LineOffset></VRTRasterBand>"
            for k in range(2)
        )
        path.with_suffix(".unw.vrt").write_text(
            f'<VRTDataset rasterXSize="{columns}" rasterYSize="{rows}">{bands}</VRTDataset>'
        )
    return folder / "merged"


def read_geotiff(path):
    with rasterio.open(path) as raster:
        return raster.read()


def _read_hdf5(name):
    def read(path):
        with h5py.File(path) as root:
            return root[name][:]

    return read


def _read_netcdf(name):
    def read(path):
        with netCDF4.Dataset(path) as root:
            root.set_auto_mask(False)
            return root[name][:][None]

    return read


class Case(NamedTuple):
    """How to write a format, and how to read the images in its `files` with another library."""

    format: str
    write: Callable
    epsg: int
    files: str
    read: Callable = read_geotiff
    pairs: int = len(PAIRS)


CASES = {
    "mintpy series": Case("mintpy", write_mintpy_series, 4326, "timeseries*.h5", _read_hdf5("timeseries"), 3),
    "mintpy stack": Case("mintpy", write_mintpy_stack, 4326, "ifgramStack*.h5", _read_hdf5("unwrapPhase")),
    "hyp3 gamma": Case("hyp3", write_hyp3_gamma, UTM, "*_[ul][no][ws]_*.tif"),
    "hyp3 isce2": Case("hyp3", write_hyp3_isce2, UTM, "*_unw_phase.tif"),
    "licsar": Case("licsar", write_licsar, 4326, "*.unw.tif"),
    "dolphin": Case("dolphin", write_dolphin, UTM, "*.unw.tif"),
    "dolphin series": Case("dolphin-timeseries", write_dolphin_series, UTM, "2019*.tif", pairs=3),
    "dolphin series in radians": Case(
        "dolphin-timeseries",
        lambda *place: write_dolphin_series(*place, "radians", -RAD_PER_M),
        UTM,
        "2019*.tif",
        pairs=3,
    ),
    "dolphin series before 0.28": Case(
        "dolphin-timeseries",
        lambda *place: write_dolphin_series(*place, "", RAD_PER_M),
        UTM,
        "2019*.tif",
        pairs=3,
    ),
    "disp-s1": Case("disp-s1", write_disp_s1, UTM, "*.nc", _read_netcdf("displacement"), 3),
    "gunw": Case("gunw", write_gunw, 4326, "*.nc", _read_netcdf("science/grids/data/unwrappedPhase")),
    "gmtsar": Case("gmtsar", write_gmtsar, 4326, "[ul]*_ll.grd", _read_netcdf("z")),
    "pyrate": Case("pyrate", write_pyrate, 4326, "*_unw.tif"),
    "topsstack": Case(
        "topsstack",
        write_tops_stack,
        4326,
        "*.unw",
        lambda path: np.fromfile(path, "<f4").reshape(SHAPE[0], 2, -1)[None, :, 1],
    ),
}
