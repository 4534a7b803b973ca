"""No command replaces an input or another program's data, and an output appears whole or not at all."""

import errno
import itertools
import shutil
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest

from setap.errors import OutputError, UsageError
from setap.io import locks
from setap.io.outputs import output_file, output_files, require_replaceable
from setap.simulate.auxiliary import write_geotiff
from tests.support.helpers import only

SMALL = "--spacing", "5000"
DATES = [f"2020010{day}.tif" for day in range(1, 5)]


@pytest.fixture
def users_files(tmp_path):
    write_geotiff(tmp_path / "ifg.tif", np.ones((2, 2)), np.array([42.0, 41.0]), np.array([-41.0, -40.0]))
    for name, layout in ("ifg.nc", "NETCDF4"), ("classic.nc", "NETCDF3_CLASSIC"):
        netCDF4.Dataset(tmp_path / name, "w", format=layout).close()
    shutil.copy(tmp_path / "ifg.tif", tmp_path / "b_range_velocity.tif")
    shutil.copy(tmp_path / "ifg.tif", tmp_path / "velocity.tif")
    return {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    "line",
    [
        "phase A B -o ifg.tif",
        "phase A -o ifg.nc",
        "phase A -o classic.nc",
        "offsets A B -o ifg.tif",
        "offsets A B -o b.tif --range-velocity velocity.tif",
        "plot A --geotiff troposphere -o ifg.tif",
        "stack A B --grid velocity.tif -o classic.nc",
        "compare A A --report ifg.tif",
    ],
)
def test_no_command_replaces_the_data_of_other_software(
    line, command, product, repeat, users_files, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    done = command(*({"A": product, "B": repeat[1]}.get(word, word) for word in line.split()))
    assert (done.code, "was not written by setap" in done.err) == (2, True), done.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == users_files


def test_no_command_replaces_a_file_of_the_product_that_it_reads(command, product, tmp_path):
    copy = shutil.copytree(product, tmp_path / product.name)
    assert command("phase", copy, "-o", only(copy, "measurement/*.nc")).code == 2
    assert command("compare", copy, product, "--report", only(copy, "annotation/*.xml")).code == 2
    assert command("verify", copy).code == 0


def test_an_empty_file_and_an_earlier_output_are_replaced(command, product, tmp_path):
    (path := tmp_path / "out.tif").touch()
    assert command("plot", product, "--geotiff", "troposphere", "-o", path, *SMALL).code == 0
    exported = path.read_bytes()
    assert command("phase", product, "-o", path, *SMALL).code == 0
    assert path.read_bytes() != exported
    assert list(tmp_path.iterdir()) == [path]


def write_dates(folder, text):
    with output_files([folder / name for name in DATES]) as drafts:
        for draft in drafts:
            draft.write_text(text)


def dates_in(folder):
    return [path.read_text() for path in sorted(folder.glob("*.tif"))]


KILLED_WRITER = """
import itertools, os, pathlib, sys
from setap.io.outputs import output_files

step, *paths = sys.argv[1:]
steps = itertools.count()

def die_before_the_step(event, _):
    if event in ("os.rename", "os.remove") and next(steps) == int(step):
        os._exit(9)

with output_files(list(map(pathlib.Path, paths))) as drafts:
    for draft in drafts:
        draft.write_text("new")
    sys.addaudithook(die_before_the_step)
"""


def is_killed_at(step, folder):
    """Write the dates in a process that dies before it renames or removes a file for the `step`th time."""
    paths = [folder / name for name in DATES]
    code = subprocess.run([sys.executable, "-c", KILLED_WRITER, str(step), *paths]).returncode
    assert code in (0, 9)
    return code == 9


@pytest.mark.slow
@pytest.mark.parametrize("earlier", [[], ["old"] * 4], ids=["new folder", "earlier dates"])
def test_a_killed_run_leaves_all_dates_or_none(earlier, tmp_path):
    for step in itertools.count():
        folder = tmp_path / str(step) / "dates"
        if earlier:
            write_dates(folder, "old")
        if not is_killed_at(step, folder):
            break
        assert dates_in(folder) in ([], earlier, ["new"] * 4)
        write_dates(folder, "again")
        assert dates_in(folder) == ["again"] * 4
        assert not list(folder.parent.rglob(".*"))
    assert step > 1


@pytest.mark.slow
def test_beside_other_files_old_and_new_dates_never_mix_and_the_next_run_completes_them(tmp_path):
    for step in itertools.count():
        folder = tmp_path / str(step)
        write_dates(folder, "old")
        (folder / "notes.txt").write_text("mine")
        if not is_killed_at(step, folder):
            break
        assert len(set(dates_in(folder))) <= 1
        with output_file(folder / "other.csv") as draft:
            draft.touch()
        assert dates_in(folder) in (["old"] * 4, ["new"] * 4)
        assert sorted(path.name for path in folder.iterdir()) == [*DATES, "notes.txt", "other.csv"]
    assert step > 8


def test_a_file_that_appears_in_the_folder_meanwhile_is_kept(tmp_path):
    folder = tmp_path / "dates"
    with output_files([folder / name for name in DATES]) as drafts:
        folder.mkdir()
        (folder / "notes.txt").write_text("mine")
        for draft in drafts:
            draft.write_text("new")
    assert (dates_in(folder), (folder / "notes.txt").read_text()) == (["new"] * 4, "mine")


def test_an_output_needs_no_file_locks(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOSYS, "no locks")

    monkeypatch.setattr(locks, "_acquired", no_locks)
    with output_file(tmp_path / "a.csv") as draft:
        draft.write_text("a")
    assert list(tmp_path.iterdir()) == [Path(tmp_path, "a.csv")]


def test_a_folder_in_the_place_of_an_output_is_refused(tmp_path):
    with pytest.raises(OutputError, match="Is a directory"), output_file(tmp_path):
        pass


@pytest.mark.parametrize("has_other_file", [False, True])
def test_files_in_subfolders_appear_together_or_not_at_all(has_other_file, tmp_path):
    folder = tmp_path / "out"
    paths = [folder / name for name in ("a/unw.txt", "b/c/unw.txt", "report.txt")]
    if has_other_file:
        (folder / "b").mkdir(parents=True)
        (folder / "b/notes.md").write_text("mine")

    def write(text, error=None):
        with output_files(paths, folder=folder) as drafts:
            for draft in drafts:
                draft.write_text(text)
            if error:
                raise error

    write("old")
    with pytest.raises(OutputError):
        write("new", OSError(errno.ENOSPC, "full"))
    assert [path.read_text() for path in paths] == ["old"] * 3
    write("new")
    assert [path.read_text() for path in paths] == ["new"] * 3
    assert (folder / "b/notes.md").exists() == has_other_file
    assert not list(tmp_path.rglob(".*"))


def test_a_raw_raster_of_other_software_is_known_by_its_header(tmp_path):
    for name, header in ("fine.unw", "<imageFile></imageFile>"), ("table.csv", "<metadata></metadata>"):
        (tmp_path / name).write_text("mine")
        (tmp_path / f"{name}.xml").write_text(header)
    require_replaceable(tmp_path / "table.csv")
    with pytest.raises(UsageError, match="was not written by setap"):
        require_replaceable(tmp_path / "fine.unw")
