"""A simulated product in ESA's form, with its inputs named as ESA's manifests name them."""

import dataclasses
import gzip
import shutil

import pytest

import setap
from tests.fetch.conftest import net, today  # noqa: F401
from tests.support.esa_form import as_esa_s, naming
from tests.support.helpers import coarse, only

TEC = "S1__AUX_TEC_V20190615T000000_20190615T235959_G20190622T102615"


def esa_form(take, folder, **options):
    (ours,) = setap.process(take, folder / "ours", config=coarse(), **options)
    return naming(as_esa_s(ours, folder, "003.00"), AUX_TEC=f"{TEC}.SAFE")


@pytest.fixture(scope="session")
def pristine(pristine, tmp_path_factory):
    """The usual take, but its simulated maps claim to be CODE's, as those in an AUX_TEC are."""
    folder = shutil.copytree(pristine.folder, tmp_path_factory.mktemp("coded") / "take")
    maps = only(folder / "ionex")
    maps.write_bytes(
        gzip.compress(gzip.decompress(maps.read_bytes()).replace(b"SIMULATED ", b"AIUB      "), 1)
    )
    slcs = [folder / "slc" / slc.name for slc in pristine.slcs]
    return dataclasses.replace(pristine, folder=folder, slcs=slcs)


@pytest.fixture(scope="session")
def out(tmp_path_factory):
    """An output folder for tests that change only ESA's side, so that the product is made once."""
    return tmp_path_factory.mktemp("reproduced")


@pytest.fixture(scope="session")
def pristine_esa(pristine, tmp_path_factory):
    product = esa_form(pristine.folder, tmp_path_factory.mktemp("esa"))
    orbit = only(pristine.folder / "orbit").name
    return naming(product, AUX_POE=f"/data/localWD/4711/{orbit}")


@pytest.fixture
def esa(pristine_esa, tmp_path):
    """A copy to change."""
    return shutil.copytree(pristine_esa, tmp_path / "esa" / pristine_esa.name)


@pytest.fixture(autouse=True)
def _no_pictures(request, monkeypatch):
    """Drawing takes most of the time, so only the test of the report does it."""
    if "report" not in request.node.name:
        monkeypatch.setattr("setap.validation.report.pictures", lambda *_: {})
