"""The simulated inputs of the benchmarks."""

from pathlib import Path

import eccodes
import numpy as np
import rasterio

from setap.inputs.slc.images import find_images
from setap.model.times import compact, utc
from setap.operations.state import Made, Record, open_state
from setap.simulate.scenario import Scenario
from setap.simulate.take import write_take
from setap.simulate.weather import model_level_fields, write_grib
from setap.simulate.world import World


def take(folder: str, slices: int, bursts: int) -> None:
    write_take(Path(folder), Scenario(slices=slices, bursts=bursts))


def global_weather(folder: str, gaussian_number: int) -> float:
    """Two analyses around the simulated take, 137 levels on a reduced Gaussian grid. Returns their MB."""
    Path(folder).mkdir()
    sample = f"reduced_gg_pl_{gaussian_number}_grib2"
    handle = eccodes.codes_grib_new_from_samples(sample)
    places = [eccodes.codes_get_array(handle, key) for key in ("latitudes", "longitudes")]
    eccodes.codes_release(handle)
    for time in utc("2019-06-15T00:00"), utc("2019-06-15T06:00"):
        fields = model_level_fields(World(42, -40.5, 2500), time, *places)
        write_grib(Path(folder, f"{compact(time)}.grib"), time, fields, {}, sample)
    return sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e6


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
    record = Record(
        members=["20190615T054000"], products={"stem": Made("archived", swaths=[], provisional=[])}
    )
    with open_state(Path(output, ".setap-batch")) as state:
        for k in range(count):
            (folder := Path(inbox, str(k))).mkdir(parents=True)
            (folder / f"S1A_IW_SLC__1SDV_20190615T054000_20190615T054027_027688_{k:06X}_0000.zip").touch()
            state.store(f"S1A_{k:06X}", record)
