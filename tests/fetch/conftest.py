"""The stand-ins and the clock, for the tests of the downloaders."""

import json
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import setap
from setap.fetch.access import open_sources
from setap.processing.ensure import resolve_all_inputs
from setap.processing.resolve_inputs import require_complete
from setap.simulate.take import write_take
from tests.support.helpers import (
    COARSE_TOML,
    arrays,
    assert_same,
    coarse,
)
from tests.support.standin import EARTHDATA_PASSWORD, EARTHDATA_USER, KEY, PASSWORD, USER, Services

SLOW_LAYERS = {"weather": "troposphere", "ionex": "ionosphere"}


class Fetching(Services):
    """The stand-ins, and runs on a copy of the take that lacks some inputs."""

    def __init__(self, take, folder):
        super().__init__(take)
        self.folder, self.cache = folder, folder / "cache"
        self.layers = {}

    def without(self, *kinds):
        return shutil.copytree(self.take.folder, self.folder / "partial", ignore=lambda *_: kinds)

    def lacking(self, *kinds):
        """As `without`, but the slow layers that use none of these inputs are off from now on."""
        self.layers = {layer: False for kind, layer in SLOW_LAYERS.items() if kind not in kinds}
        return self.without(*kinds) if kinds else self.take.folder

    def tables(self, **fetch):
        """The weather comes from the CDS, unless a test says otherwise."""
        fetch = {"weather": "model-levels", **fetch}
        return {
            **({"layers": self.layers} if self.layers else {}),
            "urls": self.urls,
            "fetch": {"enabled": True, "cache": str(self.cache), "backoff_s": 0, "retries": 2, **fetch},
        }

    def toml(self, extra="", **fetch):
        pairs = self.tables(**fetch)["fetch"].items()
        text = "".join(f"{key} = {json.dumps(value)}\n" for key, value in pairs if key != "enabled")
        if self.layers:
            text += "[layers]\n" + "".join(f"{layer} = false\n" for layer in self.layers)
        (self.folder / "fetch.toml").write_text(f"{COARSE_TOML}{self.urls_toml()}[fetch]\n{text}{extra}")
        return self.folder / "fetch.toml"

    def product(self, source, **fetch):
        return setap.process(
            source, self.folder / "out", config=coarse(**self.tables(**fetch)), overwrite=True
        )[0]

    def inputs(self, source, **fetch):
        """Fetch and choose the inputs as a run does, and return them by role without making the product."""
        settings = coarse(**self.tables(**fetch))
        with open_sources([source], settings) as (paths, supplier):
            (survey,) = resolve_all_inputs(paths, settings, supplier)
        require_complete([survey])
        return survey.used

    def assert_as_local(self, product, clean):
        """Compare with the arrays of local files, but for the layers that are off and their sums."""
        found = arrays(product)
        changed = [word for layer in self.layers for word in (layer.removesuffix("e"), "sumOf")]
        same = [name for name in clean if not any(word in name for word in changed)]
        assert_same({name: found[name] for name in same}, {name: clean[name] for name in same})

    def paths_asked(self):
        """All but the tide model, which every run asks for while the stand-in lacks it."""
        return [request.path for request in self.requests if "fes2004" not in request.path]

    def cached(self, kind):
        return [path.name for path in self.cache.glob(f"v1/{kind}/**/*") if path.is_file()]


@pytest.fixture
def net(tiny, tmp_path, monkeypatch):
    for name, value in ("ECMWF_DATASTORES_KEY", KEY), ("CDSE_USERNAME", USER), ("CDSE_PASSWORD", PASSWORD):
        monkeypatch.setenv(name, value)
    for name in "EARTHDATA_USERNAME", "EARTHDATA_PASSWORD":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("setap.fetch.weather.cds_jobs._FIRST_PAUSE_S", 0.002)
    services = Fetching(tiny, tmp_path)
    yield services
    services.close()


@pytest.fixture
def earthdata(net, monkeypatch):
    """Give the user an Earthdata login as well."""
    monkeypatch.setenv("EARTHDATA_USERNAME", EARTHDATA_USER)
    monkeypatch.setenv("EARTHDATA_PASSWORD", EARTHDATA_PASSWORD)


@pytest.fixture(scope="session")
def later_slc(pristine, tmp_path_factory):
    """The SLC of `pristine` twelve days later. Read only."""
    return write_take(tmp_path_factory.mktemp("later"), pristine.scenario.repeated()).slcs[0]


@pytest.fixture
def today(monkeypatch):
    def set_date(date):
        nanoseconds = int(np.datetime64(date, "ns").astype(np.int64))
        monkeypatch.setattr("setap.model.times.clock", SimpleNamespace(time_ns=lambda: nanoseconds))

    return set_date
