"""The simulated terrain as one raster, in the forms that other software writes."""

import netCDF4
import numpy as np

from setap.geometry.interpolation import sample
from setap.inputs.discovery import discover, discover_named
from setap.inputs.kinds import InputKind
from setap.inputs.terrain.geoid import select_geoid
from setap.inputs.terrain.selection import select_dem
from setap.model.places import GeoBox
from setap.simulate.auxiliary import write_geotiff

STEP = 1 / 120
LATITUDE = np.arange(44 * 120, 41 * 120 - 1, -1) * STEP
LONGITUDE = np.arange(-44 * 120, -38 * 120 + 1) * STEP


def terrain_m(take, ellipsoidal=False):
    """The samples of the take's own tiles, north row first."""
    heights = take.world.terrain_m(LATITUDE[:, None], LONGITUDE[None])
    return heights + take.world.undulation_m(LATITUDE[:, None], LONGITUDE) if ellipsoidal else heights


def write_tiff(path, values, **profile):
    write_geotiff(path, values, LATITUDE, LONGITUDE, **profile)
    return path


def write_isce(path, values, reference="WGS84", headers=("xml", "vrt"), dtype="<f4", corner=False):
    values.astype(dtype).tofile(path)
    texts = isce_headers(path.name, values.shape, reference, dtype, corner)
    for suffix in headers:
        path.with_name(f"{path.name}.{suffix}").write_text(texts[suffix])
    return path


def isce_headers(name, shape, reference="WGS84", dtype="<f4", corner=False):
    """ISCE's stitcher gives the first sample's position; with `corner`, that of its pixel's corner."""
    rows, columns = shape
    west = LONGITUDE[0] - (STEP / 2 if corner else 0)
    north = LATITUDE[0] + (STEP / 2 if corner else 0)

    def properties(**given):
        return "".join(f'<property name="{k}"><value>{v}</value></property>\n' for k, v in given.items())

    image = properties(
        byte_order="l" if dtype[0] == "<" else "b",
        data_type={"f4": "FLOAT", "i2": "SHORT"}[dtype[1:]],
        file_name=f"/elsewhere/{name}",
        image_type="dem",
        length=rows,
        number_bands=1,
        reference=reference,
        width=columns,
    )
    east_axis = properties(delta=STEP, size=columns, startingvalue=west)
    north_axis = properties(delta=-STEP, size=rows, startingvalue=north)
    return {
        "xml": f"<imageFile>\n{image}"
        f'<component name="coordinate1">{east_axis}</component>'
        f'<component name="coordinate2">{north_axis}</component>'
        "</imageFile>",
        "vrt": f'<VRTDataset rasterXSize="{columns}" rasterYSize="{rows}"><SRS>EPSG:4326</SRS>'
        f"<GeoTransform>{west}, {STEP}, 0.0, {north}, 0.0, {-STEP}</GeoTransform>"
        '<VRTRasterBand band="1" dataType="Float32" subClass="VRTRawRasterBand">'
        f'<SourceFilename relativeToVRT="1">{name}</SourceFilename><ByteOrder>LSB</ByteOrder>'
        f"<ImageOffset>0</ImageOffset><PixelOffset>4</PixelOffset><LineOffset>{4 * columns}</LineOffset>"
        "</VRTRasterBand></VRTDataset>",
    }


def write_gmt(path, values, axes=("lon", "lat"), form="NETCDF4"):
    with netCDF4.Dataset(path, "w", format=form) as grid:
        for name, axis in zip(axes, (LONGITUDE, LATITUDE[::-1]), strict=True):
            grid.createDimension(name, len(axis))
            grid.createVariable(name, "f8", (name,))[:] = axis
        grid.createVariable("z", "f4", axes[::-1], fill_value=np.nan)[:] = values[::-1]
    return path


def pgm_bytes(world, per_degree=2, model="EGM2008"):
    latitude = np.linspace(90, -90, round(180 * per_degree) + 1)
    longitude = np.arange(round(360 * per_degree)) / per_degree
    stored = np.round((world.undulation_m(latitude[:, None], longitude) + 108) / 0.003).astype(">u2")
    header = (
        f"P5\n# Description WGS84 {model}, {60 // per_degree}-minute grid\n# Offset -108\n# Scale 0.003\n"
        f"# Origin 90N 0E\n{len(longitude)}    {len(latitude)}\n65535\n"
    )
    return header.encode() + stored.tobytes()


def warnings_in(caplog):
    return [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]


def selected(take, dem=None, heights="auto"):
    """The DEM and the geoid that the take's folder gives, without the rest of a run."""
    scene = take.scene
    files = discover([take.folder])
    geoid = select_geoid(files[InputKind.GEOID], scene.ground)
    if dem:
        files = discover_named([dem], InputKind.DEM)
    place = scene.terrain_boxes, scene.ground, scene.take.tie_points
    origin = "named" if dem else "found"
    return select_dem(files[InputKind.DEM], files[InputKind.TILE_LIST], *place, heights, geoid, origin), geoid


def sampled(take, product_arrays, **options):
    """The ellipsoidal heights of the `selected` terrain at the nodes of a product, with their positions."""
    dem, geoid = selected(take, **options)
    found = {}
    for burst in {name.rpartition("/")[0] for name in product_arrays}:
        place = product_arrays[f"{burst}/lats"], product_arrays[f"{burst}/lons"]
        box = GeoBox.around(*place).widened(1000.0)
        terrain = dem.window(box, geoid.window(box))
        height = sample(terrain.dem, *place) + (sample(terrain.geoid, *place) if dem.datum == "geoid" else 0)
        assert np.isfinite(height).all()
        found |= {f"{burst}/lats": place[0], f"{burst}/lons": place[1], f"{burst}/height": height}
    return found
