"""A simulated time series of one burst, made and stacked, each figure beside its target."""

import dataclasses
import datetime
import json
import resource
import subprocess
import sys
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from benchmarks.inputs import Inputs
from benchmarks.processes import SETAP, Command, call, measured
from benchmarks.targets import Figure, Figures

if TYPE_CHECKING:
    from setap.simulate.take import SimulatedTake

_FIRST_DATE = datetime.date(2019, 6, 15)
_TRACK = 141
# How much finer than the demo's the grids are: 1.05 and 25.1 million pixels.
MILLION = 9
_HUGE = 44
# The allowed ratio of peak memory between two runs of the same command.
SAME_MEMORY = 1.1


class Cost(NamedTuple):
    """Wall and processor seconds of a command, and its peak memory."""

    seconds: float
    cpu_seconds: float
    peak_mb: float


def serve(folder: str, dates: int, refinements: list[int]) -> None:
    """Write `dates` dates and a grid of each of `refinements` into `folder`; serve them on loopback.

    It prints the grids' pixels and the variables of the login, and serves until standard input ends.
    """
    from setap.simulate.series import SERIES, write_passes
    from setap.simulate.take import write_ground, write_pass
    from tests.support.standin import PASSWORD, USER, Services

    first = write_pass(Path(folder, "served"), SERIES)
    write_ground(first.folder, first)
    services = Services(first)
    services.stock_every_service()
    services.cdse.rows.clear()
    for take in write_passes(Path(folder, "aux"), SERIES, dates):
        services.cdse.add_safe(take.slcs[0])
    Path(folder, "urls.toml").write_text(services.urls_toml())
    sizes = [_write_grid(Path(folder, f"geometry_{one}.h5"), first, one) for one in refinements]
    print(json.dumps([sizes, {"CDSE_USERNAME": USER, "CDSE_PASSWORD": PASSWORD}]), flush=True)
    sys.stdin.read()
    services.close()


def _write_grid(path: Path, take: "SimulatedTake", refinement: int) -> int:
    import h5py

    from setap.simulate.series import pixels_under

    pixels = pixels_under(take, refinement)
    rows, columns = pixels.shape
    with h5py.File(path, "w") as root:
        root.attrs.update({name: str(value) for name, value in pixels.attributes.items()})
        height = root.create_dataset("height", pixels.shape, "f4")
        for top in range(0, rows, 200):
            north_deg = pixels.north_deg - top * pixels.step_deg
            block = dataclasses.replace(pixels, north_deg=north_deg, shape=(min(200, rows - top), columns))
            height[top : top + 200] = block.ground(take.world).ellipsoid_height_m
    return rows * columns


def _cost(command: Command, **environment: str) -> Cost:
    def cpu_seconds() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = cpu_seconds()
    run = measured(command, **environment)
    return Cost(seconds=run.seconds, cpu_seconds=cpu_seconds() - before, peak_mb=run.peak_mb)


def _resaving(product: Path, folder: Path, rounds: int) -> Cost:
    command = [sys.executable, "-m", "benchmarks.baseline", product, folder / "copy.nc"]
    return sorted(_cost(command) for _ in range(rounds))[rounds // 2]


def series(inputs: Inputs, dates: int = 50) -> Figures:
    """Time `setap stack --fetch` on `dates` dates and on a tenth of them, and stack a huge grid.

    The scenes come from the tests' stand-in on loopback, and all else from an archive.
    The baseline is that of every other case: saving the product of the single slice of `inputs` again.
    """
    folder = inputs.folder / "series"
    few = 1 if inputs.small else dates // 10
    many = 2 if inputs.small else 10 * few
    refinements = [1, 2] if inputs.small else [MILLION, _HUGE]
    grid, huge_grid = (folder / f"geometry_{refinement}.h5" for refinement in refinements)
    output = "-o", folder / "ETAD.h5"

    def from_nothing(count: int, keep: str) -> Command:
        stop = _FIRST_DATE + datetime.timedelta(days=12 * (count - 1))
        wanted = "--fetch", "--track", _TRACK, "--start", _FIRST_DATE, "--stop", stop
        places = "--config", folder / "urls.toml", "--aux", folder / "aux", "--keep", folder / keep
        return [*SETAP, "stack", "--grid", grid, *wanted, *places, *output]

    serving = list(map(str, call("series.serve", folder, many, refinements)))
    with subprocess.Popen(serving, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout
        (pixels, huge_pixels), login = json.loads(server.stdout.readline())
        environment = {**login, "NETRC": str(folder / "none"), "no_proxy": "127.0.0.1"}
        if not inputs.small:
            # The first run indexes the archive, and may have to compile.
            _cost(from_nothing(1, "first"), **environment)
        short = _cost(from_nothing(few, "few"), **environment)
        long = _cost(from_nothing(many, "many"), **environment)
        server.communicate()
    huge = _cost([*SETAP, "stack", folder / "few", "--grid", huge_grid, *output])
    product = next(folder.glob("few/*.SAFE"))
    if not inputs.small:
        product = Path(measured([*SETAP, "run", inputs.era5, "-o", folder / "slice"]).out.strip())
    baseline = _resaving(product, folder, rounds=1 if inputs.small else 3)

    name = f"series: {many} dates"
    ratio = long.seconds / many / baseline.seconds
    text = f"{ratio:.2f} of the baseline each ({long.seconds / many:.2f} s, {baseline.seconds:.2f} s)"
    yield Figure(f"{name} on {pixels / 1e6:.2f} million pixels", text, "at most 0.4", ratio <= 0.4)
    each_s = long.cpu_seconds / many
    ratio = each_s / baseline.cpu_seconds
    text = f"{ratio:.2f} of the baseline each ({each_s:.2f} s, {baseline.cpu_seconds:.2f} s)"
    yield Figure(f"{name}, processor time", text)
    ratio = long.seconds / short.seconds
    text = f"{ratio:.1f} times as long ({long.seconds:.1f} s, {short.seconds:.1f} s)"
    yield Figure(f"{name} against {few}", text, f"at most {many // few}", ratio <= many / few)
    ratio = long.peak_mb / short.peak_mb
    text = f"{ratio:.2f} times as much ({long.peak_mb:.0f} MB, {short.peak_mb:.0f} MB)"
    yield Figure(f"{name} against {few}: memory", text, "no more, within 10 %", ratio <= SAME_MEMORY)
    text = f"{huge.peak_mb:.0f} MB ({few} dates in {huge.seconds:.1f} s)"
    yield Figure(f"series: {huge_pixels / 1e6:.1f} million pixels", text, "under 2 GB", huge.peak_mb < 2000)
