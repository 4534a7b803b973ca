"""The simulated inputs of the benchmarks."""

import gzip
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import eccodes
import numpy as np
import rasterio

from setap.inputs.slc.images import find_images
from setap.model.times import compact, utc
from setap.operations.product_record import ProductRecord
from setap.operations.state import TakeRecord, open_state
from setap.simulate.auxiliary import model_level_fields, regular_grid, write_grib
from setap.simulate.scenario import Scenario
from setap.simulate.take import write_take
from setap.simulate.world import World

_SHORT = Scenario(bursts=2, dem_samples_per_degree=300, weather_step_deg=0.5)
# Degrees along the orbit from the equator, and longitudes. The far south is at the end of a global field.
_PLACES = ((138, -35), (250, 60), (30, 100), (205, 140), (70, -110), (330, -60))
_TAKE_INTERVAL = np.timedelta64(8, "m")


def take(folder: str, slices: int, bursts: int, start: str | None = None) -> None:
    """Write the demo's take into `folder`, with `slices` of `bursts`, at the UTC time `start` if given."""
    scenario = Scenario(slices=slices, bursts=bursts, dem_samples_per_degree=1200 if bursts > 1 else 120)
    write_take(Path(folder), replace(scenario, start=utc(start)) if start else scenario)


def scattered_takes(folder: str, start: str, count: int, bursts: int) -> None:
    """Write `count` takes of `bursts` all over the globe into `folder`, from the UTC time `start` on."""
    Path(folder, "inbox").mkdir(parents=True)
    for k, (from_node_deg, longitude_deg) in enumerate(_PLACES[:count]):
        scenario = Scenario(
            start=utc(start) + k * _TAKE_INTERVAL,
            from_node_deg=from_node_deg,
            longitude_deg=longitude_deg,
            # Each take's orbit is its own, so neighbours in time are given different satellites.
            mission="S1B" if k % 2 else "S1A",
            data_take_id=0xD100 + k,
            bursts=bursts,
            dem_samples_per_degree=1200 if bursts > 1 else 120,
        )
        made = write_take(Path(folder, "aux", str(k)), scenario)
        for slc in made.slcs:
            slc.rename(Path(folder, "inbox", slc.name))
        if k:
            # A day has one set of TEC maps.
            shutil.rmtree(made.folder / "ionex")


def short_take(folder: str) -> None:
    """Write into `folder` a take that is so quick to process that any cost of an archive shows."""
    write_take(Path(folder), _SHORT)


def repeated_slcs(inbox: str, count: int) -> None:
    """Write into `inbox` `count` SLCs that differ from the short take's only in their number."""
    Path(inbox).mkdir()
    for k in range(count):
        with tempfile.TemporaryDirectory(dir=Path(inbox).parent) as folder:
            (slc,) = write_take(Path(folder), replace(_SHORT, data_take_id=0xD100 + k)).slcs
            slc.rename(Path(inbox, slc.name))


def archive(take_folder: str, folder: str, days: int) -> None:
    """Write into `folder` an orbit, TEC maps and weather for `days` days after the take in `take_folder`."""
    Path(folder).mkdir()
    orbit = next(Path(take_folder, "orbit").iterdir()).read_text()
    maps = gzip.decompress(next(Path(take_folder, "ionex").iterdir()).read_bytes()).decode()
    # Only the header of a file of another day is read.
    header = maps[: maps.index("START OF TEC MAP")]
    axis_deg = np.arange(3.0)
    first = _SHORT.start.astype("datetime64[D]")
    for day in first + np.arange(2, days + 2):
        Path(folder, f"{day}.EOF").write_text(orbit.replace(str(first), str(day)))
        dated = header.replace(_ionex_date(first + 1), _ionex_date(day + 1))
        Path(folder, f"{day}.inx").write_text(dated.replace(_ionex_date(first), _ionex_date(day)))
        fields = [("t", level, np.full((3, 3), 250.0)) for level in (1, 2)]
        write_grib(Path(folder, f"{day}.grib"), utc(str(day)), fields, regular_grid(axis_deg, axis_deg))


def _ionex_date(day: np.datetime64) -> str:
    return "".join(f"{int(part):6}" for part in str(day).split("-"))


def global_weather(folder: str, gaussian_number: int) -> None:
    """Write into `folder` two analyses of 137 levels in CCSDS packing, on the grid of `gaussian_number`."""
    Path(folder).mkdir()
    sample = f"reduced_gg_pl_{gaussian_number}_grib2"
    handle = eccodes.codes_grib_new_from_samples(sample)
    places = [eccodes.codes_get_array(handle, key) for key in ("latitudes", "longitudes")]
    eccodes.codes_release(handle)
    for time in utc("2019-06-15T00:00"), utc("2019-06-15T06:00"):
        fields = model_level_fields(World(42, -40.5, 2500), time, *places)
        write_grib(Path(folder, f"{compact(time)}.grib"), time, fields, {"packingType": "grid_ccsds"}, sample)


def speckle(take_folder: str) -> str:
    """Fill the first swath with noise, stored as ESA stores pixels. Returns the TIFF."""
    image = find_images([take_folder])[0]
    random = np.random.default_rng(0)
    lines = image.swath.lines_per_burst
    samples = image.swath.samples
    bursts = len(image.swath.bursts)
    path = image.annotation.path.parents[1] / "measurement" / image.annotation.path.with_suffix(".tiff").name
    path.parent.mkdir(exist_ok=True)
    pixels = (100 * random.standard_normal((lines, 2 * samples), np.float32)).view(np.complex64)
    with rasterio.open(
        path, "w", "GTiff", samples, lines * bursts, 1, dtype="complex_int16", blockysize=1
    ) as raster:
        for k in range(bursts):
            raster.write(pixels, 1, ((k * lines, (k + 1) * lines), (0, samples)))
    return str(path)


def finished_takes(inbox: str, output: str, count: int) -> None:
    """An inbox of SLC names, each in its own folder, and a batch state that has them all done."""
    record = TakeRecord(
        members=["20190615T054000"], products={"stem": ProductRecord("archived", swaths=[], provisional=[])}
    )
    with open_state(Path(output, ".setap-batch")) as state:
        for k in range(count):
            (folder := Path(inbox, str(k))).mkdir(parents=True)
            (folder / f"S1A_IW_SLC__1SDV_20190615T054000_20190615T054027_027688_{k:06X}_0000.zip").touch()
            state.store(f"S1A_{k:06X}", record)
