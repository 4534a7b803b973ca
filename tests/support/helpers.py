"""Running setap, and reading its products with other code than its own."""

import json
import re
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import netCDF4
import numpy as np
import pytest
from lxml import etree

import setap
from setap.simulate.scenario import Scenario
from setap.simulate.world import World

C = 299_792_458.0
ROOT = Path(__file__).parents[2]
SETAP = [sys.executable, "-m", "setap"]
ASCII_LOCALE = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
TINY = Scenario(bursts=1, dem_samples_per_degree=120, weather_step_deg=0.5)
COARSE = {"azimuth_spacing_m": 2000, "range_spacing_m": 2000}
COARSE_TOML = "[grid]\nazimuth_spacing_m = 2000\nrange_spacing_m = 2000\n"


class Run(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def spawned(*arguments, **options):
    """Run `setap` as a process of its own."""
    done = subprocess.run([*SETAP, *map(str, arguments)], capture_output=True, timeout=300, **options)
    return Run(
        done.returncode, *(text.decode(errors="surrogateescape") for text in (done.stdout, done.stderr))
    )


def coarse(**tables):
    return setap.Settings.model_validate({"grid": COARSE, **tables})


def arrays(product):
    """Every variable of a product, by `swath/burst/name`."""
    with netCDF4.Dataset(next(Path(product).glob("measurement/*.nc"))) as root:
        root.set_auto_mask(False)
        bursts = [burst for swath in root.groups.values() for burst in swath.groups.values()]
        return {f"{b.path[1:]}/{name}": variable[:] for b in bursts for name, variable in b.variables.items()}


def computed(sources, tables=None, **flags):
    """The arrays of the one product of `sources`, on a coarse grid."""
    with tempfile.TemporaryDirectory() as folder:
        (product,) = setap.process(sources, folder, config=coarse(**(tables or {})), **flags)
        return arrays(product)


def refusal(sources, exit_code, *patterns, tables=None, **flags):
    """Assert that a run is refused in words that match, and leaves nothing behind."""
    with tempfile.TemporaryDirectory() as folder:
        with pytest.raises(setap.SetapError) as caught:
            setap.process(sources, folder, config=coarse(**(tables or {})), **flags)
        assert not list(Path(folder).iterdir())
    message = str(caught.value)
    assert caught.value.exit_code == exit_code, message
    assert all("; " in line for line in message.splitlines()), f"no remedy in: {message}"
    for pattern in patterns:
        assert re.search(pattern, message), message
    return message


def metres(name):
    """The factor from a variable's unit to metres, roughly."""
    return (
        C / 2
        if name.endswith(("Rg", "range"))
        else 6800
        if name.endswith(("Az", "azimuth"))
        else 1e5
        if name.endswith(("lats", "lons"))
        else 1
    )


def worst_m(found, expected, only=""):
    assert found.keys() == expected.keys()
    return max(np.abs(found[name] - expected[name]).max() * metres(name) for name in found if only in name)


def assert_same(found, expected):
    assert worst_m(found, expected) == 0


def annotation(product):
    return etree.parse(next(Path(product).glob("annotation/*.xml"))).getroot()


def used(product, role):
    return annotation(product).xpath(f"//inputFile[@role='{role}']/name/text()")


def only(folder, pattern="*"):
    (path,) = Path(folder).glob(pattern)
    return path


def edit(path, pattern, replacement, count=0):
    """Replace a regular expression in a text file, where it must occur."""
    text, made = re.subn(pattern, replacement, path.read_text(), count=count, flags=re.DOTALL)
    assert made, pattern
    path.write_text(text)


def zipped(source, target, prefix=""):
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in [source] if source.is_file() else sorted(source.rglob("*")):
            archive.write(path, prefix + str(path.relative_to(source.parent)))
    return target


def wait_for(condition, what):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.005)
    return found


def blq_text(sites):
    """Each site is (latitude, longitude, M2 amplitudes up, west and south, their lag in degrees)."""
    lines = ["$$ Ocean loading displacement", "$$ END HEADER"]
    for k, (latitude, longitude, amplitudes, lag) in enumerate(sites):
        lines += [
            f"  site{k}",
            f"$$ site{k},   RADI TANG  lon/lat: {longitude:9.4f} {latitude:9.4f}    0.000",
        ]
        lines += [f"  {amplitude:.5f}".replace("0.", ".") + " .00000" * 10 for amplitude in amplitudes]
        lines += [f" {lag:7.1f}" + "    0.0" * 10] * 3
    return "\n".join([*lines, "$$ END TABLE", ""])


def steep_ionosphere(tecu_per_deg):
    """While this is in effect, the simulated world has a northward gradient like that of dusk."""
    usual = World.vertical_tecu

    def vertical_tecu(world, time, latitude_deg, longitude_deg):
        return usual(world, time, latitude_deg, longitude_deg) + tecu_per_deg * np.clip(
            latitude_deg - 20, 0, 45
        )

    return mock.patch.object(World, "vertical_tecu", vertical_tecu)
