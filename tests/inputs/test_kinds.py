"""Each row of the registry of input kinds has what the modules above it must supply."""

import pickle

import numpy as np
import pytest

import setap
from setap.fetch import supplier
from setap.inputs.discovery import discover
from setap.inputs.kinds import AUXILIARY, LATENCIES, InputKind
from setap.model.provenance import Role


def test_every_auxiliary_role_has_one_kind_and_a_setting():
    assert [*AUXILIARY] == [role for role in Role if role is not Role.SLC]
    assert {*AUXILIARY} == dict(setap.Settings().inputs).keys() - {"aux", "like"}
    assert len(InputKind) == len(InputKind.__members__)


def test_every_kind_that_is_downloaded_has_its_fetcher():
    downloaded = {role for role, kind in AUXILIARY.items() if kind.spec.download != "never"}
    assert supplier.ISSUED_TWICE.keys() == LATENCIES.keys()
    assert supplier.ISSUED_ONCE.keys() == downloaded - LATENCIES.keys()
    assert {latency.allowed_by for latency in LATENCIES.values()} <= dict(setap.Settings().fetch).keys()


@pytest.mark.parametrize(
    ("role", "provisional", "final"),
    [
        (Role.ORBIT, "2020-02-01T02", "2020-02-21"),
        (Role.IONEX, "2020-02-02", "2020-02-07"),
        (Role.WEATHER, "2020-02-06", "2020-05-01"),
    ],
)
def test_when_each_issue_is_due(role, provisional, final):
    acquired = np.datetime64("2020-01-31T22:10", "ns")
    assert LATENCIES[role].due(acquired, final=False) == np.datetime64(provisional)
    assert LATENCIES[role].due(acquired, final=True) == np.datetime64(final)


def test_an_empty_file_is_recognised_by_its_name(tmp_path):
    names = {
        InputKind.ANNOTATION: "s1a-iw1-slc-vv-20190615.xml",
        InputKind.MANIFEST: "manifest.safe",
        InputKind.MEASUREMENT: "s1a-iw1-slc-vv-20190615.tiff",
        InputKind.ORBIT: "precise.EOF",
        InputKind.WEATHER: "era5.grib",
        InputKind.CALIBRATION: "s1a-aux-itc.xml",
        InputKind.INSTRUMENT: "s1a-aux-ins.xml",
        InputKind.SCF: "s1--aux-scf.xml",
        InputKind.DEM: "N42W003.hgt",
        InputKind.GEOID: "egm2008.tif",
        InputKind.IONEX: "CODG1660.19I",
        InputKind.TILE_LIST: "tileList.txt",
        InputKind.TIDE_MODEL: "fes2004_Cnm-Snm.dat",
        InputKind.BLQ: "sites.blq",
    }
    assert names.keys() == set(InputKind)
    for name in names.values():
        (tmp_path / name).touch()
    assert {kind: file.name for kind, (file,) in discover([tmp_path]).items()} == names


def test_a_kind_can_be_sent_to_a_worker():
    assert pickle.loads(pickle.dumps(list(InputKind))) == list(InputKind)
