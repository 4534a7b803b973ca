"""No raster makes GDAL send a request. Every URL here is that of a loopback server which the test starts."""

import contextlib
import subprocess
import sys

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio.vrt import WarpedVRT

from setap import BadInputError
from setap.sampling.grid_formats import read_grid
from setap.sampling.user_grid import open_band

ALL = slice(None)
VALUES = np.arange(1, 17, dtype="f4").reshape(4, 4)
# GDAL can hold the interpreter lock during a request, so the server needs a process of its own.
SERVER = """
import http.server, sys

class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        with open(sys.argv[1], "a") as log:
            print(self.path, file=log)
        self.send_error(404)

    do_HEAD = do_GET

server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
print(server.server_port, flush=True)
server.serve_forever()
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    log = tmp_path_factory.mktemp("server") / "requests.txt"
    command = [sys.executable, "-c", SERVER, log]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        yield f"http://127.0.0.1:{int(process.stdout.readline())}", log
        process.terminate()


def write(path, content):
    path.write_text(content)
    return path


def write_local(path, driver="GTiff"):
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.5, 0, 10, 0, -0.5, 50)}
    with rasterio.open(path, "w", driver, 4, 4, 1, dtype="float32", **place) as raster:
        raster.write(VALUES, 1)
    return path


def vrt(source, tag="SourceFilename", size=4):
    return (
        f'<VRTDataset rasterXSize="{size}" rasterYSize="{size}"><SRS>EPSG:4326</SRS>'
        "<GeoTransform>10, 0.5, 0, 50, 0, -0.5</GeoTransform>"
        '<Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata>'
        f'<VRTRasterBand dataType="Float32" band="1"><SimpleSource><{tag} relativeToVRT="1">{source}</{tag}>'
        '<SrcRect xOff="0" yOff="0" xSize="4" ySize="4"/>'
        f'<DstRect xOff="0" yOff="0" xSize="{size}" ySize="{size}"/>'
        "</SimpleSource></VRTRasterBand></VRTDataset>"
    )


def padded(text, size=600):
    return f"<!--{' ' * size}-->{text}"


def web_service(url):
    return f"<GDAL_WMTS><GetCapabilitiesUrl>{url}</GetCapabilitiesUrl></GDAL_WMTS>"


def nested(folder, url):
    write(folder / "inner.dat", padded(vrt(f"/vsicurl/{url}")))
    return write(folder / "a.vrt", vrt("inner.dat"))


def service_as_source(folder, url):
    write(folder / "service.xml", web_service(url))
    return write(folder / "a.vrt", vrt("service.xml"))


def service_with_envi_header(folder, url):
    write(write_local(folder / "service.img", "ENVI"), web_service(url))
    return write(folder / "a.vrt", vrt("service.img"))


def remote_mask(folder, url):
    write(folder / "a.tif.msk", vrt(f"/vsicurl/{url}"))
    return write_local(folder / "a.tif")


def remote_overviews(folder, url):
    write_local(folder / "a.tif")
    item = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">/vsicurl/{url}</MDI></Metadata>'
    write(folder / "a.tif.aux.xml", f"<PAMDataset>{item}</PAMDataset>")
    return write(folder / "a.vrt", vrt("a.tif", size=2))


def overviews_in_the_tiff(folder, url):
    with rasterio.open(write_local(folder / "a.tif"), "r+") as raster:
        raster.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=f"/vsicurl/{url}")
    return write(folder / "a.vrt", vrt("a.tif", size=2))


def translated_ers(folder, url):
    write(folder / "service.xml", web_service(url))
    header = write_local(folder / "a.ers", "ERS").read_text()
    return write(folder / "a.ers", header.replace("ERStorage", 'Translated\nDataFile = "service.xml"'))


def isis_with_external_core(folder, url):
    write(folder / "service.xml", web_service(url))
    return write(
        folder / "a.lbl",
        "Object = IsisCube\nObject = Core\n^Core = service.xml\nFormat = GeoTIFF\nGroup = Dimensions\n"
        "Samples = 4\nLines = 4\nBands = 1\nEnd_Group\nGroup = Pixels\nType = Real\nByteOrder = Lsb\n"
        "End_Group\nEnd_Object\nEnd_Object\nEnd\n",
    )


def compressed_pds(folder, url):
    write(folder / "service.xml", web_service(url))
    return write(
        folder / "a.lbl",
        'PDS_VERSION_ID = PDS3\nOBJECT = COMPRESSED_FILE\nFILE_NAME = "service.xml"\nENCODING_TYPE = "JP2"\n'
        "END_OBJECT = COMPRESSED_FILE\nEND\n",
    )


REMOTE = {
    "overviews in the TIFF": overviews_in_the_tiff,
    "ERS": translated_ers,
    "ISIS": isis_with_external_core,
    "PDS": compressed_pds,
    "plain": lambda folder, url: write(folder / "a.vrt", vrt(f"/vsicurl/{url}")),
    "padded": lambda folder, url: write(folder / "a.vrt", padded(vrt(f"/vsicurl/{url}"))),
    "lower case": lambda folder, url: write(folder / "a.vrt", vrt(url, "sourcefilename")),
    "nested": nested,
    "service": lambda folder, url: write(folder / "a.xml", web_service(url)),
    "service as a source": service_as_source,
    "service with an ENVI header": service_with_envi_header,
    "mask": remote_mask,
    "overviews": remote_overviews,
}


@pytest.mark.parametrize("kind", REMOTE)
def test_a_raster_that_refers_to_a_server_sends_no_request(kind, server, tmp_path):
    address, log = server
    log.write_text("")
    path = REMOTE[kind](tmp_path, f"{address}/{tmp_path.name}/a.tif")
    if kind == "service with an ENVI header":
        assert (
            open_band(path).read(ALL, ALL).tobytes()
            == np.fromfile(tmp_path / "service.img", "f4", 16).astype("f8").tobytes()
        )
    else:
        for opener in read_grid, open_band:
            with pytest.raises(BadInputError):
                opener(path)
    assert not log.read_text()

    # GDAL itself does send a request for this file.
    with contextlib.suppress(rasterio.errors.RasterioError), rasterio.open(path) as unguarded:
        unguarded.read(1, masked=True)
    assert log.read_text()


def test_a_vrt_with_more_padding_than_is_inspected_is_refused(server, tmp_path):
    address, log = server
    log.write_text("")
    inner = write(tmp_path / "inner.dat", padded(vrt(f"/vsicurl/{address}/a.tif"), 5000))
    for path in inner, write(tmp_path / "a.vrt", vrt("inner.dat")):
        with pytest.raises(BadInputError):
            read_grid(path)
    assert not log.read_text()


@pytest.mark.parametrize("driver", ["GTiff", "ENVI"])
def test_nested_and_padded_vrts_of_local_files_are_read(tmp_path, driver):
    (folder := tmp_path / "données & more").mkdir()
    write_local(folder / "data.img", driver)
    write(folder / "inner.vrt", padded(vrt("data.img")))
    assert np.array_equal(open_band(write(folder / "a.vrt", vrt("inner.vrt"))).read(ALL, ALL), VALUES)


def test_vrts_that_warp_or_select_a_netcdf_variable_are_read(tmp_path):
    with rasterio.open(write_local(tmp_path / "a.tif")) as source, WarpedVRT(source) as warped:
        rasterio.shutil.copy(warped, tmp_path / "warped.vrt", driver="VRT")
    rasterio.shutil.copy(tmp_path / "a.tif", tmp_path / "a.nc", driver="netCDF")
    for path in tmp_path / "warped.vrt", write(tmp_path / "variable.vrt", vrt('NETCDF:"a.nc":Band1')):
        assert np.array_equal(open_band(path).read(ALL, ALL), VALUES)
