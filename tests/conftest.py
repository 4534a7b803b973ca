import dataclasses
import hashlib
import os
import shutil
import subprocess
import sys

import filelock
import pytest
from hypothesis import HealthCheck, settings

import setap
from setap.cli import exit_code
from setap.simulate.scenario import Scenario
from setap.simulate.take import write_take
from tests.support.esa_form import as_esa_s
from tests.support.helpers import TINY, Run, computed
from tests.support.interferograms import simulate
from tests.support.shared import DATA, SHARED

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


def pytest_configure(config):
    if os.environ.get("SETAP_REQUIRE_SHARED") and not DATA.is_dir():
        raise pytest.UsageError(f"{DATA} is missing, and SETAP_REQUIRE_SHARED forbids skipping its tests")


def pytest_collection_modifyitems(config, items):
    """Leave out the tests that need the environments of other software, unless `-m` names them."""
    if "tools" not in config.getoption("markexpr"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("tools")])
        items[:] = [item for item in items if not item.get_closest_marker("tools")]


@pytest.fixture(autouse=True)
def _no_credentials_or_cache_of_the_user(request, monkeypatch, tmp_path_factory):
    if "live" in request.keywords:
        return
    nowhere = tmp_path_factory.getbasetemp() / "nowhere"
    for name in list(os.environ):
        if name.upper().startswith(("CDS", "EARTHDATA_", "ECMWF_")) or name.upper().endswith("_PROXY"):
            monkeypatch.delenv(name)
    for name in "SETAP_CACHE", "NETRC", "ECMWF_DATASTORES_RC_FILE", "CDSAPI_RC_FILE":
        monkeypatch.setenv(name, str(nowhere / name))


@pytest.fixture(scope="session")
def take(tmp_path_factory):
    """Two bursts in each of three swaths, in two channels, over a coast and mountains. Read only."""
    scenario = Scenario(bursts=2, polarisations=("VV", "VH"), dem_samples_per_degree=600)
    return write_take(tmp_path_factory.mktemp("take"), scenario)


@pytest.fixture(scope="session")
def product(take, tmp_path_factory):
    """The product of `take`, with the default settings. Read only."""
    return setap.process(take.folder, tmp_path_factory.mktemp("product"))[0]


@pytest.fixture(scope="session")
def esa_products(product, tmp_path_factory):
    """`product` with only what ESA's are known to hold, by version. Read only."""
    return {
        version: as_esa_s(product, tmp_path_factory.mktemp("esa"), version)
        for version in ("002.10", "003.00")
    }


@pytest.fixture(scope="session")
def repeat(take, tmp_path_factory):
    """`take` twelve days later, and its product."""
    again = write_take(tmp_path_factory.mktemp("repeat"), take.scenario.repeated())
    return again, setap.process(again.folder, tmp_path_factory.mktemp("repeat-product"))[0]


@pytest.fixture(scope="session")
def pristine(tmp_path_factory):
    """One burst in each swath, with coarse terrain and weather. Read only."""
    return write_take(tmp_path_factory.mktemp("tiny"), TINY)


@pytest.fixture(scope="session")
def clean(pristine):
    """The arrays of `pristine` on a coarse grid."""
    return computed(pristine.folder)


@pytest.fixture
def tiny(pristine, tmp_path):
    """A copy of `pristine` to change."""
    folder = shutil.copytree(pristine.folder, tmp_path / "take")
    return dataclasses.replace(
        pristine, folder=folder, slcs=[folder / "slc" / slc.name for slc in pristine.slcs]
    )


@pytest.fixture
def command(capfd):
    """Run `setap` in this process."""

    def run(*arguments):
        capfd.readouterr()
        return Run(exit_code([str(argument) for argument in arguments]), *capfd.readouterr())

    return run


@pytest.fixture(scope="session")
def case(request):
    """The folder of one of the real cases, and its orbit setting. Read only.

    Assembling a case takes seconds, so all test processes and later runs share it through pytest's cache.
    """
    script = SHARED / "tools/make_case.py"

    def make(name):
        sources = script.read_bytes() + (DATA / "cases.json").read_bytes()
        home = request.config.cache.mkdir(f"case-{name}-{hashlib.sha256(sources).hexdigest()[:8]}")
        folder, flags = home / "take", home / "flags"
        with filelock.FileLock(home / "lock"):
            if not flags.exists():
                shutil.rmtree(folder, ignore_errors=True)
                command = [sys.executable, "-B", script, name, folder]
                flags.write_bytes(subprocess.run(command, check=True, capture_output=True).stdout)
        words = flags.read_text().split()
        return folder, words[1] if words else None

    return make


@pytest.fixture(scope="session")
def case_product(case, tmp_path_factory):
    made = {}

    def make(name):
        if name not in made:
            folder, orbit = case(name)
            (made[name],) = setap.process(folder, tmp_path_factory.mktemp("real"), orbit=orbit)
        return made[name]

    return make


@pytest.fixture(scope="session")
def simulation(tmp_path_factory):
    """Four dates of one burst over a subsiding area, and their products. Read only."""
    return simulate(tmp_path_factory.mktemp("simulation"))


@pytest.fixture
def browser(tmp_path):
    from selenium import webdriver

    binary, driver = (
        shutil.which("chromium") or shutil.which("chromium-browser"),
        shutil.which("chromedriver"),
    )
    if not (binary and driver):
        assert not os.environ.get("SETAP_REQUIRE_SHARED"), "CI must have Chromium"
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    quiet = (
        "headless disable-gpu disable-quic no-first-run disable-background-networking "
        "disable-component-update disable-sync"
    )
    # Chromium's sandbox does not start as root.
    for flag in (
        *quiet.split(),
        *["no-sandbox"] * (os.geteuid() == 0),
        f"user-data-dir={tmp_path / 'profile'}",
    ):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome
