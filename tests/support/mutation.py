"""Small changes to a file, and the readers that must survive them."""

import gzip
import re
import shutil

import ncompress

from setap.inputs import blq, ionex, orbit, targets, tide_model
from setap.inputs.calibration import read_calibration
from setap.inputs.configuration import load_settings
from setap.inputs.slc.annotation import read_swath
from setap.inputs.terrain.height_raster import read_height_raster
from setap.inputs.terrain.tiles import read_tile_list
from setap.io.input_file import InputFile
from setap.io.xml import parse_xml
from setap.model.times import TimeSpan, after
from setap.operations.job import read_job_order
from setap.settings.toml import default_toml
from setap.simulate.auxiliary import ionex_text, tide_model_text
from tests.support.helpers import ROOT, blq_text, only
from tests.support.terrain_files import isce_headers, pgm_bytes

ODD_WORDS = [
    b"",
    b"0",
    b"-1",
    b"9999",
    b"1e308",
    b"-1e999",
    b"nan",
    b"1e-320",
    b"99999999999999999999",
    b"1.2.3",
    b"\xff",
    b"\x00",
    b" ",
    b"\n",
    "٣²".encode(),
]
CALIBRATION = (
    "<auxiliarySetap><instrumentTimingCalibrationReference><rangeCalibration>1e-9</rangeCalibration>"
    "<azimuthCalibration>1e-5</azimuthCalibration></instrumentTimingCalibrationReference></auxiliarySetap>"
)
TARGETS = (
    "id,lat,lon,height,vx,vy,vz,epoch,azimuth time,range "
    "time,burst\nA,42.1,-40.2,310.5,0.01,0.02,0,2020.0,2019-06-15T05:40:01.5,0.0055,2\n"
)


def mutated(content, random):
    """One to three changes, more often near the start, where the headers are."""
    for _ in range(random.randint(1, 3)):
        at, kind = int(len(content) * random.random() ** random.choice([1, 4])), random.randrange(6)
        line = slice(content.rfind(b"\n", 0, at) + 1, content.find(b"\n", at) + 1 or None)
        if kind == 0:
            content = content[:at] + content[at + random.choice([1, 7, 200, len(content)]) :]
        elif kind == 1:
            content = content[:at] + random.randbytes(1) + content[at + 1 :]
        elif kind == 2:
            content = content.replace(content[line], content[line] * random.choice([0, 2]), 1)
        elif kind == 3:
            digit = str(random.randrange(10)).encode()
            content = content[:at] + re.sub(rb"\d", digit, content[at:], count=1)
        else:
            word = random.choice(ODD_WORDS)
            content = content[:at] + re.sub(
                rb"-?\d[\d.]*", lambda found, w=word: w.rjust(len(found[0])), content[at:], count=1
            )
    return content


def readers(take):
    """For each format, a sound file and the function that reads one from a path."""
    start = take.scenario.start
    maps = ionex_text(take.world, start.astype("datetime64[D]").astype("datetime64[ns]"), 86_400)

    def read_orbit(path):
        return orbit.select_orbit([InputFile(path)], "S1A", TimeSpan(start, after(start, 5)))

    def read_maps(path):
        return ionex.read_maps(ionex.read_header(InputFile(path)))

    def read_isce(path):
        (path.parent / "a.dem").write_bytes(bytes(4 * 3 * 4))
        suffix = "vrt" if b"VRT" in path.read_bytes() else "xml"
        return read_height_raster(InputFile(shutil.copy(path, path.parent / f"a.dem.{suffix}")))

    isce = isce_headers("a.dem", (3, 4))
    return {
        "isce xml": (isce["xml"].encode(), read_isce),
        "isce vrt": (isce["vrt"].encode(), read_isce),
        "pgm": (pgm_bytes(take.world, per_degree=1 / 30), lambda path: read_height_raster(InputFile(path))),
        "orbit": (only(take.folder / "orbit").read_bytes(), read_orbit),
        "ionex": (maps.encode(), read_maps),
        "packed ionex": (gzip.compress(maps.encode(), mtime=0), read_maps),
        "compressed ionex": (ncompress.compress(maps.encode()), read_maps),
        "annotation": (
            only(take.slcs[0], "annotation/*iw1*").read_bytes(),
            lambda path: read_swath(InputFile(path)),
        ),
        "blq": (
            blq_text([(42, -41, (0.03, 0.008, 0.005), 40.0)]).encode(),
            lambda path: blq.read_sites(InputFile(path)),
        ),
        "tide model": (tide_model_text().encode(), lambda path: tide_model.select_model([InputFile(path)])),
        "tile list": (
            (take.folder / "dem/tileList.txt").read_bytes(),
            lambda path: read_tile_list(InputFile(path)),
        ),
        "calibration": (CALIBRATION.encode(), lambda path: read_calibration(parse_xml(InputFile(path)))),
        "settings": (default_toml().encode(), load_settings),
        "targets": (TARGETS.encode(), targets.read_targets),
        "job order": ((ROOT / "configs/JobOrder.xml").read_bytes(), read_job_order),
    }
