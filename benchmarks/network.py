"""Correcting a simulated network of interferograms, against rewriting its rasters and stacking its dates."""

import itertools
import os
import shutil
from pathlib import Path

from benchmarks.inputs import Inputs
from benchmarks.processes import SETAP, call, measured, result, side_by_side
from benchmarks.series import MILLION, SAME_MEMORY
from benchmarks.targets import Figure, Figures


def write_network(folder: str, dates: int, spans: int, refinement: int) -> list[int]:
    """Write products, and LiCSAR folders `few` and `many`, of which `many` has ten times the pairs.

    Every date is paired with the next `spans` ones. Returns the numbers of pixels and of the few pairs.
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

    def write(path: Path, values: np.ndarray) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with rasterio.open(path, "w", "GTiff", *pixels.shape[::-1], compress="deflate", **profile) as raster:
            raster.write(values, 1)

    heights = top / "few/frame.geo.hgt.tif"
    write(heights, pixels.ground(take.world).ellipsoid_height_m)
    cube = setap.open_stack(top / "products", heights)["total"].values
    noise_m = turbulence_m(pixels.shape, 1)[0]
    pairs = sorted(itertools.combinations(range(dates), 2), key=lambda pair: pair[1] - pair[0])[
        : spans * dates
    ]
    for first, second in pairs:
        name = f"{stamps[first]}_{stamps[second]}"
        write(top / f"few/{name}/{name}.geo.unw.tif", -226.56 * (cube[second] - cube[first] + noise_m))
    for copy in range(10):
        shutil.copytree(top / "few", top / f"many/{copy}", copy_function=os.link)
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
    commands = {
        "rewrite": call("network.rewrite", folder / "few", folder / "rewritten"),
        "stack": [
            *SETAP,
            "stack",
            products,
            "--grid",
            folder / "few/frame.geo.hgt.tif",
            "-o",
            folder / "ETAD.h5",
        ],
        "correct": [*SETAP, "correct", folder / "few", products, "-o", folder / "corrected"],
    }
    runs = side_by_side(commands, rounds=1 if inputs.small else 3)
    many = measured([*SETAP, "correct", folder / "many", products, "-o", folder / "corrected-many"])
    shutil.rmtree(folder)

    name = f"network: {pairs} pairs"
    rewriting, stacking, correcting = runs.values()
    ratio = correcting.seconds / (rewriting.seconds + stacking.seconds)
    parts = f"{rewriting.seconds:.1f} s + {stacking.seconds:.1f} s"
    text = f"{ratio:.2f} times as long ({correcting.seconds:.1f} s, {parts})"
    yield Figure(f"{name} on {pixels / 1e6:.2f} million pixels", text, "at most 2", ratio <= 2)
    yield Figure(
        f"{name}: peak memory", f"{correcting.peak_mb:.0f} MB", "under 1 GB", correcting.peak_mb < 1000
    )
    ratio = many.peak_mb / correcting.peak_mb
    text = f"{ratio:.2f} times as much ({many.peak_mb:.0f} MB, in {many.seconds:.0f} s)"
    yield Figure(f"network: {10 * pairs} pairs: memory", text, "no more, within 10 %", ratio <= SAME_MEMORY)
