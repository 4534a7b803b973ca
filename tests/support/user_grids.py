"""Grids as InSAR software writes them, each with where its pixels truly lie."""

from typing import NamedTuple

import h5py
import numpy as np
import pyproj
import rasterio

from tests.support import physics
from tests.support.helpers import C

UTM = 32624
WAVELENGTH_M = C / 5_405_000_454.33435


class Pixels(NamedTuple):
    """The centres of a grid's pixels, and the outer corner and the steps of its map."""

    latitude: np.ndarray
    longitude: np.ndarray
    height: np.ndarray
    epsg: int
    transform: rasterio.Affine

    def position(self, pixel):
        return physics.ecef(self.latitude[pixel], self.longitude[pixel], self.height[pixel])


def pixels_over(take, epsg=4326, shape=(5, 7), centre=(42.36, -39.88)):
    """Pixels of kilometres on the take's terrain, so that half of one makes a difference."""
    rows, columns = np.indices(shape)
    across, down = (0.06, -0.02) if epsg == 4326 else (5000.0, -2000.0)
    to_map = pyproj.Transformer.from_crs(4326, epsg, always_xy=True)
    x, y = to_map.transform(*centre[::-1])
    left, top = x - across * shape[1] / 2, y - down * shape[0] / 2
    longitude, latitude = to_map.transform(
        left + (columns + 0.5) * across, top + (rows + 0.5) * down, direction="INVERSE"
    )
    height = take.world.terrain_m(latitude, longitude) + take.world.undulation_m(latitude, longitude)
    return Pixels(latitude, longitude, height, epsg, rasterio.Affine(across, 0, left, 0, down, top))


def write_raster(path, pixels, values=None, **tags):
    values = np.ones_like(pixels.height) if values is None else values
    place = {"crs": f"EPSG:{pixels.epsg}", "transform": pixels.transform}
    with rasterio.open(
        path, "w", "GTiff", *values.shape[::-1], 1, dtype="float32", nodata=0, **place
    ) as file:
        file.update_tags(**tags)
        file.write(values, 1)
    return path


def write_mintpy(path, pixels, geocoded, **attributes):
    with h5py.File(path, "w") as root:
        root["height"] = pixels.height.astype("f4")
        rows, columns = pixels.height.shape
        attributes |= {"FILE_TYPE": "geometry", "LENGTH": rows, "WIDTH": columns}
        if geocoded:
            across, _, left, _, down, top = pixels.transform[:6]
            attributes |= {"X_FIRST": left, "Y_FIRST": top, "X_STEP": across, "Y_STEP": down}
        else:
            root["latitude"] = pixels.latitude.astype("f4")
            root["longitude"] = pixels.longitude.astype("f4")
        root.attrs.update({name: str(value) for name, value in attributes.items()})
    return path


def write_opera(path, pixels):
    """The static layers, which have heights."""
    across, _, left, _, down, top = pixels.transform[:6]
    rows, columns = pixels.height.shape
    with h5py.File(path, "w") as root:
        root["data/x_coordinates"] = left + across * (np.arange(columns) + 0.5)
        root["data/y_coordinates"] = top + down * (np.arange(rows) + 0.5)
        root["data/projection"] = np.int32(pixels.epsg)
        root["data/z"] = pixels.height
    return path


def write_isce(folder, pixels):
    folder.mkdir()
    rows, columns = pixels.height.shape
    for name, values in ("lat", pixels.latitude), ("lon", pixels.longitude), ("hgt", pixels.height):
        values.astype("<f8").tofile(folder / f"{name}.rdr")
        (folder / f"{name}.rdr.vrt").write_text(
            f'<VRTDataset rasterXSize="{columns}" rasterYSize="{rows}">'
            '<VRTRasterBand dataType="Float64" band="1" subClass="VRTRawRasterBand">'
            f'<SourceFilename relativeToVRT="1">{name}.rdr</SourceFilename><ByteOrder>LSB</ByteOrder>'
            f"<ImageOffset>0</ImageOffset><PixelOffset>8</PixelOffset><LineOffset>{8 * columns}</LineOffset>"
            "</VRTRasterBand></VRTDataset>"
        )
    return folder / "lat.rdr"


def true_motion_m(truth, position):
    """The apparent LOS displacement of each error. The ionosphere advances the phase."""
    layers = truth.layers("IW1", 0, position)
    parts = {
        "troposphere": -layers["troposphericCorrectionRg"] * C / 2,
        "ionosphere": layers["ionosphericCorrectionRg"] * C / 2,
        "solid_tide": -layers["geodeticCorrectionRg"] * C / 2,
        "calibration": -physics.S1A_CALIBRATION_S["Rg"] * C / 2,
    }
    return parts | {"total": sum(parts.values())}
