"""The index of archives saves reading, notices every change, and never alters a result."""

import hashlib
import os
import pickle
import shutil
from collections import Counter

import numpy as np
import pytest
import rasterio

from setap.inputs.archive import _reader_hash, discover_archives
from setap.inputs.coverage import may_touch
from setap.inputs.kinds import InputKind
from setap.io import checksums, index
from setap.io.checksums import checksum
from setap.io.index import Index
from setap.io.input_file import InputFile
from setap.model.places import GeoBox
from setap.model.times import after
from tests.support.helpers import ROOT, assert_same, computed, edit, only, refusal, worst_m, zipped
from tests.support.weather_files import WeatherFiles


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SETAP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(index, "SETTLING_NS", 0)
    return tmp_path / "cache"


@pytest.fixture
def opened(monkeypatch):
    """How often each file is opened, by name."""
    counts = Counter()
    real = InputFile.open

    def counting(file):
        counts[file.name] += 1
        return real(file)

    monkeypatch.setattr(InputFile, "open", counting)
    return counts


@pytest.fixture
def archive(tiny, tmp_path):
    """The inputs of `tiny`, moved out of it, among files of other days and places that are named `other`."""
    folder = tmp_path / "archive"
    for kind in "orbit", "ionex", "weather", "dem":
        shutil.move(tiny.folder / kind, folder / kind)
    orbit = only(folder / "orbit").read_text()
    grib = min((folder / "weather").iterdir()).read_bytes()
    for year in range(2020, 2026):
        (folder / f"orbit/other-{year}.EOF").write_text(orbit.replace("2019-06", f"{year}-06"))
        message = bytearray(grib[: int.from_bytes(grib[8:16])])
        message[28:30] = year.to_bytes(2)
        (folder / f"weather/other-{year}.grib").write_bytes(message)
    return folder


def found(archive, cache):
    inventory = discover_archives([archive], Index.in_cache(cache) if cache else None)
    return {str(file): (kind, file.coverage) for kind, files in inventory.items() for file in files}


def test_a_second_run_opens_only_the_files_of_its_take(tiny, archive, clean, opened):
    assert_same(computed(tiny.folder, aux=[archive]), clean)
    assert sum(name.startswith("other") for name in opened) == 12
    opened.clear()
    assert_same(computed(tiny.folder, aux=[archive]), clean)
    assert only(archive / "ionex").name in opened
    assert not [name for name in opened if name.startswith("other")]


def test_a_changed_a_new_and_a_removed_file_are_noticed(archive, cache):
    before = found(archive, cache)
    changed = archive / "orbit/other-2020.EOF"
    status = changed.stat()
    edit(changed, "2020-06", "2030-06")
    os.utime(changed, ns=(status.st_atime_ns, status.st_mtime_ns))
    (archive / "orbit/other-2021.EOF").unlink()
    zipped(archive / "orbit/other-2022.EOF", archive / "new.zip")
    later = found(archive, cache)
    assert later == found(archive, None) == found(archive, cache)
    assert np.datetime64(later[str(changed)][1].span_ns[0], "ns") > np.datetime64("2030")
    assert later.keys() ^ before.keys() == {
        f"{archive}/orbit/other-2021.EOF",
        f"{archive}/new.zip/other-2022.EOF",
    }


def test_a_file_that_has_just_changed_is_not_entered(archive, cache, opened, monkeypatch):
    monkeypatch.setattr(index, "SETTLING_NS", 3600 * 10**9)
    found(archive, cache)
    opened.clear()
    found(archive, cache)
    assert opened["other-2020.EOF"]


@pytest.mark.parametrize("harm", ["empty", "cut", "flipped", "folder", "unwritable"])
def test_a_harmed_index_changes_nothing(archive, cache, harm, caplog):
    expected = found(archive, cache)
    entry = only(cache / ".index")
    content = entry.read_bytes()
    if harm == "folder":
        entry.unlink()
        entry.mkdir()
    elif harm == "unwritable":
        shutil.rmtree(cache)
        cache.write_text("a file in the folder's place")
    else:
        flipped = content[:200] + bytes([content[200] ^ 1]) + content[201:]
        entry.write_bytes({"empty": b"", "cut": content[:-2], "flipped": flipped}[harm])
    assert found(archive, cache) == expected
    assert not caplog.records
    assert not list(cache.glob(".index/*.tmp"))


def test_every_run_warns_alike_of_damaged_files(tiny, archive, caplog):
    (archive / "orbit/empty.EOF").touch()
    (archive / "broken.zip").write_bytes(b"PK\x03\x04 and no more")
    cut = archive / "weather/other-2020.grib"
    cut.write_bytes(cut.read_bytes()[:-9])
    warnings = []
    for _ in range(2):
        caplog.clear()
        computed(tiny.folder, aux=[archive])
        warnings.append([record.getMessage() for record in caplog.records if record.levelname == "WARNING"])
    assert warnings[0] == warnings[1]
    assert len(warnings[0]) == 3


def test_a_missing_input_still_names_the_nearest_files(tiny, archive):
    for kind in "orbit", "weather":
        for path in (archive / kind).iterdir():
            if not path.name.startswith("other"):
                path.unlink()
    patterns = "other-2020.EOF covers other times; other-2021", "other-2020.grib"
    assert refusal(tiny.folder, 66, *patterns, aux=[archive]) == refusal(tiny.folder, 66, aux=[archive])


@pytest.mark.slow
def test_netcdf_of_another_day_is_opened_only_for_its_orography(tiny, clean, tmp_path, opened):
    files = WeatherFiles(tiny)
    files.netcdf("air.nc", names="t q lnsp")
    files.netcdf("ground.nc", names="z")
    files.times = [after(time, -30 * 86_400) for time in files.times]
    files.netcdf("other.nc")
    archive = files.folder.rename(tmp_path / "archive")
    computed(tiny.folder, aux=[archive])
    opened.clear()
    expected = computed(tiny.folder, aux=[archive])
    assert not opened["other.nc"]
    assert worst_m(expected, clean) < 2e-4
    (archive / "ground.nc").unlink()
    assert_same(computed(tiny.folder, aux=[archive]), expected)


def test_a_raster_s_area_is_known_unless_a_file_beside_it_may_move_it(tmp_path, cache):
    path = tmp_path / "rasters/heights.tif"
    path.parent.mkdir()
    place = rasterio.Affine(0.1, 0, 179.5, 0, -0.1, 11)
    with rasterio.open(path, "w", "GTiff", 10, 10, 1, "EPSG:4326", place, "float32") as raster:
        raster.write(np.ones((1, 10, 10), "float32"))
    across_the_date_line = [GeoBox(10.2, 10.4, -179.9, -179.8)]
    elsewhere = [GeoBox(10.2, 10.4, 20, 21)]
    (file,) = discover_archives([path.parent], Index.in_cache(cache))[InputKind.DEM]
    assert may_touch(file, across_the_date_line)
    assert not may_touch(file, elsewhere)
    path.with_name("heights.tif.aux.xml").write_text("<PAMDataset/>")
    (file,) = discover_archives([path.parent], Index.in_cache(cache))[InputKind.DEM]
    assert may_touch(file, elsewhere)


def test_an_inventory_keeps_what_it_knows_on_its_way_to_a_cluster(archive, cache):
    sent = discover_archives([archive], Index.in_cache(cache))[InputKind.ORBIT]
    received = pickle.loads(pickle.dumps(sent))
    assert [(one.coverage, one.index) for one in received] == [(one.coverage, one.index) for one in sent]


def test_a_large_file_s_checksum_is_kept_until_the_file_changes(tmp_path, cache, opened, monkeypatch):
    monkeypatch.setattr(checksums, "LEAST_INDEXED_BYTES", 1)
    path = tmp_path / "large"
    file = InputFile(path, index=Index.in_cache(cache))
    for content in b"first", b"and second":
        path.write_bytes(content)
        opened.clear()
        for _ in range(2):
            checksums._memory_slot.cache_clear()
            assert checksum(file) == (len(content), hashlib.sha256(content).hexdigest())
        assert opened["large"] == 1


@pytest.mark.parametrize("reader", ["io/rasters/formats.py", "inputs/orbit.py"])
def test_a_changed_reader_invalidates_the_index(reader, tmp_path, monkeypatch):
    package = shutil.copytree(
        ROOT / "setap", tmp_path / "setap", ignore=shutil.ignore_patterns("__pycache__")
    )
    monkeypatch.setattr("setap.inputs.archive.__file__", str(package / "inputs/archive.py"))
    before = _reader_hash.__wrapped__()
    (package / reader).write_text((package / reader).read_text() + "# Changed.\n")
    assert _reader_hash.__wrapped__() != before
