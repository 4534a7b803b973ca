"""Correcting a simulated network of interferograms, against rewriting its rasters and stacking its dates."""

import itertools
import os
import shutil
from pathlib import Path

from benchmarks.inputs import Inputs
from benchmarks.processes import SETAP, call, measured, result, side_by_side
from benchmarks.series import MILLION, SAME_MEMORY
from benchmarks.targets import Figure, Figures

_STORAGE = {"deflated": {"compress": "deflate"}, "uncompressed": {}}
_HEIGHTS = "frame.geo.hgt.tif"


def write_network(folder: str, dates: int, spans: int, refinement: int) -> list[int]:
    """Write products, and the LiCSAR folders `deflated`, `uncompressed` and `many`.

    Every date is paired with the next `spans` ones, and `many` has ten times those pairs. Returns the numbers
    of pixels and of pairs.
    """
    import numpy as np
    import rasterio

    import setap
    from setap.simulate.series import SERIES, pixels_under, turbulence_m, write_passes

    top = Path(folder)
    stamps = []
    for take in write_passes(top / "inputs", SERIES, dates):
        setap.process([take.folder, top / "inputs/ground"], top / "products")
        stamps.append(take.folder.name)
    pixels = pixels_under(take, refinement)
    transform = rasterio.Affine(pixels.step_deg, 0, pixels.west_deg, 0, -pixels.step_deg, pixels.north_deg)
    profile = {"count": 1, "dtype": "float32", "crs": "EPSG:4326", "transform": transform, "nodata": 0}

    def write(name: str, values: np.ndarray) -> None:
        for storage, options in _STORAGE.items():
            path = top / storage / name
            path.parent.mkdir(parents=True, exist_ok=True)
            with rasterio.open(path, "w", "GTiff", *pixels.shape[::-1], **profile, **options) as raster:
                raster.write(values, 1)

    write(_HEIGHTS, pixels.ground(take.world).ellipsoid_height_m)
    cube = setap.open_stack(top / "products", top / "deflated" / _HEIGHTS)["total"].values
    noise_m = turbulence_m(pixels.shape, 1)[0]
    pairs = sorted(itertools.combinations(range(dates), 2), key=lambda pair: pair[1] - pair[0])[
        : spans * dates
    ]
    for first, second in pairs:
        name = f"{stamps[first]}_{stamps[second]}"
        write(f"{name}/{name}.geo.unw.tif", -226.56 * (cube[second] - cube[first] + noise_m))
    for copy in range(10):
        shutil.copytree(top / "deflated", top / f"many/{copy}", copy_function=os.link)
    return [pixels.shape[0] * pixels.shape[1], len(pairs)]


def rewrite(folder: str, output: str) -> None:
    """Read each interferogram and write it again, as the simplest script would."""
    import rasterio

    Path(output).mkdir(exist_ok=True)
    for path in Path(folder).glob("*/*.unw.tif"):
        with (
            rasterio.open(path) as source,
            rasterio.open(Path(output, path.name), "w", **source.profile) as copy,
        ):
            copy.write(source.read())


def network(inputs: Inputs) -> Figures:
    """Time `setap correct` on 300 pairs of 100 dates, and compare its memory with that for 3,000 pairs."""
    folder = inputs.folder / "network"
    dates, spans, refinement = (3, 1, 1) if inputs.small else (100, 3, MILLION)
    pixels, pairs = result("network.write_network", folder, dates, spans, refinement)
    products = folder / "products"
    name = f"network: {pairs} pairs"
    yield Figure(f"{name}: grid", f"{pixels / 1e6:.2f} million pixels")
    peaks_mb = {}
    for storage in _STORAGE:
        data, out = folder / storage, folder / "out"
        out.mkdir()
        commands = {
            "rewrite": call("network.rewrite", data, out / "rewritten"),
            "stack": [*SETAP, "stack", products, "--grid", data / _HEIGHTS, "-o", out / "ETAD.h5"],
            "correct": [*SETAP, "correct", data, products, "-o", out / "corrected"],
        }
        rewriting, stacking, correcting = side_by_side(commands, rounds=1 if inputs.small else 3).values()
        shutil.rmtree(out)
        peaks_mb[storage] = correcting.peak_mb
        ratio = correcting.seconds / (rewriting.seconds + stacking.seconds)
        parts = f"{rewriting.seconds:.1f} s + {stacking.seconds:.1f} s"
        text = f"{ratio:.2f} times as long ({correcting.seconds:.1f} s, {parts})"
        yield Figure(f"{name}, {storage}", text, "at most 2", ratio <= 2)
    peak_mb = max(peaks_mb.values())
    yield Figure(f"{name}: peak memory", f"{peak_mb:.0f} MB", "under 1 GB", peak_mb < 1000)

    many = measured([*SETAP, "correct", folder / "many", products, "-o", folder / "corrected-many"])
    shutil.rmtree(folder)
    ratio = many.peak_mb / peaks_mb["deflated"]
    text = f"{ratio:.2f} times as much ({many.peak_mb:.0f} MB, in {many.seconds:.0f} s)"
    yield Figure(f"network: {10 * pairs} pairs: memory", text, "no more, within 10 %", ratio <= SAME_MEMORY)
