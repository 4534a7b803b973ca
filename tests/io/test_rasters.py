"""The raster reader gives the same description and values for every format."""

import warnings

import numpy as np
import pytest
import rasterio
import rasterio.shutil

from setap import BadInputError
from setap.io.input_file import InputFile
from setap.io.rasters.formats import open_raster
from setap.io.rasters.gdal import new_geotiff

STORED = np.arange(30, dtype="i2").reshape(5, 6)
TRANSFORM = rasterio.Affine(30, 0, 500_000, 0, -30, 4_000_000)
PROFILE = {"width": 6, "height": 5, "count": 1, "dtype": "int16"}


def write_geotiff(folder):
    with rasterio.open(
        folder / "a.tif", "w", **PROFILE, crs="EPSG:32632", transform=TRANSFORM, nodata=7
    ) as raster:
        raster.scales, raster.offsets, raster.units = (0.5,), (100,), ("ft",)
        raster.update_tags(source="survey")
        raster.write(STORED, 1)
    return folder / "a.tif"


def write_mosaic(folder):
    rasterio.shutil.copy(write_geotiff(folder), folder / "a.vrt", driver="VRT")
    return folder / "a.vrt"


def write_raw(folder, stride=1):
    STORED.repeat(stride, axis=1).astype(">i2").tofile(folder / "a.raw")
    (folder / "a.raw.vrt").write_text(
        '<VRTDataset rasterXSize="6" rasterYSize="5"><SRS>EPSG:32632</SRS>'
        "<GeoTransform>500000, 30, 0, 4000000, 0, -30</GeoTransform>"
        '<Metadata><MDI key="source">survey</MDI></Metadata>'
        '<VRTRasterBand band="1" dataType="Int16" subClass="VRTRawRasterBand">'
        "<NoDataValue>7</NoDataValue><Scale>0.5</Scale><Offset>100</Offset><UnitType>ft</UnitType>"
        '<SourceFilename relativeToVRT="1">a.raw</SourceFilename><ByteOrder>MSB</ByteOrder>'
        f"<PixelOffset>{2 * stride}</PixelOffset><LineOffset>{12 * stride}</LineOffset>"
        "</VRTRasterBand></VRTDataset>"
    )
    return folder / "a.raw"


def write_interleaved(folder):
    return write_raw(folder, stride=2)


@pytest.mark.parametrize("write", [write_geotiff, write_mosaic, write_raw, write_interleaved])
def test_header_and_windows(write, tmp_path):
    raster = open_raster(InputFile(write(tmp_path)))
    raster.require_whole()
    assert (raster.shape, raster.transform, raster.unit) == ((5, 6), TRANSFORM[:6], "ft")
    assert rasterio.CRS.from_user_input(raster.crs).to_epsg() == 32632
    assert raster.tags["source"] == "survey"
    expected = np.where(STORED == 7, np.nan, 100 + STORED / 2)
    for window in np.s_[:, :], np.s_[1:4, 1:3], np.s_[1::2, 1::3]:
        np.testing.assert_array_equal(raster.read(*window), expected[window])
        np.testing.assert_allclose(raster.in_metres().read(*window), expected[window] * 0.3048, rtol=1e-15)


@pytest.mark.parametrize("write", [write_geotiff, write_raw, write_interleaved])
def test_a_truncated_file_is_refused(write, tmp_path):
    path = write(tmp_path)
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(BadInputError, match="truncated"):
        open_raster(InputFile(path)).require_whole()


def test_a_raster_in_radar_geometry_neither_warns_nor_changes_the_warning_filters(tmp_path):
    warnings.simplefilter("error")
    filters = list(warnings.filters)
    with new_geotiff(tmp_path / "a.tif", **PROFILE) as dataset:
        dataset.write(STORED, 1)
    raster = open_raster(InputFile(tmp_path / "a.tif"))
    assert raster.transform is None
    assert np.array_equal(raster.read(slice(None), slice(None)), STORED)
    assert warnings.filters == filters
