"""`setap batch`, here and on a Dask cluster."""

import dataclasses
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client

import setap
from setap.model.times import after
from setap.simulate.take import write_take
from tests.operations.cron import FIRST, QUICK_TOML, SECOND, store
from tests.support.helpers import (
    COARSE_TOML,
    TINY,
    annotation,
    arrays,
    assert_same,
    edit,
    only,
    wait_for,
    zipped,
)
from tests.support.interruption import AFTER_THE_FIRST_BURST, stopped_while_writing

# Of all the workers, the first one that writes a burst kills itself.
KILLS_ONE_WORKER = f"""{AFTER_THE_FIRST_BURST}
def interrupt():
    try:
        os.mkdir(os.path.join(os.environ["DASK_TEMPORARY_DIRECTORY"], "killed"))
    except FileExistsError:
        return
    signal.raise_signal(signal.SIGKILL)
"""


@pytest.fixture(scope="module")
def second(tmp_path_factory):
    return write_take(tmp_path_factory.mktemp("second"), TINY.repeated())


def test_each_take_is_made_once_and_then_nothing_is_printed_even_if_the_products_have_moved(
    cron, second, clean, tmp_path
):
    cron.configure(rest=COARSE_TOML)
    cron.add(second, "2019/06/b")
    done = cron()
    assert (done.code, done.out.split(), done.err) == (0, list(map(str, cron.products)), "")
    assert len(cron.products) == 2
    assert_same(arrays(cron.products[0]), clean)
    for product in cron.products:
        product.rename(tmp_path / product.name)
    assert cron() == (0, "", "")
    assert (cron.states(), cron.products) == ({FIRST: "done", SECOND: "done"}, [])


def test_zips_in_a_flat_inbox_share_the_inputs_beside_them_and_in_archives(cron, second, clean, tmp_path):
    cron.configure(rest=COARSE_TOML)
    shutil.move(cron.inbox / "a", tmp_path / "aux")
    zipped(only(tmp_path / "aux/slc"), cron.inbox / "renamed.zip")
    zipped(second.slcs[0], cron.inbox / f"{second.slcs[0].stem}.zip")
    for name in "orbit", "weather", "ionex":
        shutil.copytree(second.folder / name, cron.inbox / name)
    assert cron.states("--aux", tmp_path / "aux") == {FIRST: "done", SECOND: "done"}
    assert_same(arrays(cron.products[0]), clean)


def test_a_take_waits_in_silence_for_its_orbit(cron, tmp_path):
    (cron.inbox / "a/orbit").rename(tmp_path / "late")
    assert cron() == (0, "", "")
    assert cron.states() == {FIRST: "waiting"}
    assert "no state vectors" in cron.reason()
    (tmp_path / "late").rename(cron.inbox / "a/orbit")
    assert cron.states() == {FIRST: "done"}


@pytest.mark.parametrize("stage", ["cut file", "temporary name", "swath to come"])
def test_a_take_that_is_being_copied_waits(cron, stage):
    cron.configure("copy_wait_s = 100000")
    path = only(cron.inbox, "a/slc/*/annotation/*iw3*")
    whole = path.read_bytes()
    edit(
        path.parents[1] / "manifest.safe",
        "<dataObjectSection/>",
        f'<fileLocation href="./annotation/{path.name}"/>',
    )
    path.unlink()
    if stage != "swath to come":
        path.with_name(path.name if stage == "cut file" else f".{path.name}.Xa81kq").write_bytes(whole[:5000])
    assert cron() == (0, "", "")
    assert "being copied" in cron.reason()
    for temporary in path.parent.glob(".*"):
        temporary.unlink()
    path.write_bytes(whole)
    assert cron.states() == {FIRST: "done"}


def test_a_take_whose_files_change_while_it_is_watched_waits(cron, monkeypatch):
    monkeypatch.setattr("setap.operations.batch.time.sleep", lambda _: (cron.inbox / "a/arrived").touch())
    assert cron.states() == {FIRST: "waiting"}


def test_a_failure_stops_no_other_take_and_is_retried_only_on_a_change_or_on_request(cron, second):
    cron.add(second, "b")
    orbit = only(cron.inbox / "a/orbit")
    whole = orbit.read_bytes()
    orbit.write_bytes(whole[:3000])
    done = cron()
    assert (done.code, len(cron.products)) == (1, 1)
    assert orbit.name in done.err
    assert cron() == (0, "", "")
    assert cron.states() == {FIRST: "failed", SECOND: "done"}
    assert cron("--retry-failed").code == 1
    orbit.write_bytes(whole)
    assert cron.states() == {FIRST: "done", SECOND: "done"}


def test_a_take_with_a_provisional_input_is_redone_once_the_final_one_is_there(cron, pristine):
    orbit = only(cron.inbox / "a/orbit")
    edit(orbit.rename(orbit.with_name("restituted.EOF")), "POEORB", "RESORB")
    assert "provisional" in cron().err
    (lesser,) = cron.products
    assert "--upgrade" in cron.reason()
    assert cron("--upgrade") == (0, "", "")
    shutil.copy(only(pristine.folder / "orbit"), orbit)
    assert cron() == (0, "", "")
    (better,) = map(Path, cron("--upgrade").out.split())
    assert cron.products == [better] != [lesser]
    assert not annotation(better).xpath("//inputFile[provisional='true']")


@pytest.mark.parametrize(("flags", "bursts"), [([], [6]), (["--per-slice"], [3, 3])])
def test_a_slice_that_comes_late_is_added(cron, flags, bursts, tmp_path):
    shutil.rmtree(cron.inbox / "a")
    late = write_take(cron.inbox / "a", dataclasses.replace(TINY, slices=2)).slcs[1]
    late.rename(tmp_path / "late")
    cron.configure("copy_wait_s = 0\nslices_wait_s = 1000")
    assert "1 of its 2 slices" in cron.reason(*flags)
    cron.configure()
    assert cron.states(*flags) == {FIRST: "done"}
    (tmp_path / "late").rename(late)
    assert len(cron(*flags).out.split()) == 1
    assert [int(annotation(product).findtext(".//numberOfBursts")) for product in cron.products] == bursts


def test_a_take_is_redone_when_its_slc_is_replaced_but_not_when_it_is_only_touched(cron, tmp_path):
    cron()
    (old,) = cron.products
    path = only(cron.inbox, "a/slc/*/annotation/*iw2*")
    os.utime(path, (1.7e9, 1.7e9))
    assert cron() == (0, "", "")
    edit(path, r'(<dataDcPolynomial count="3">)\S+', r"\g<1>80.0")
    (new,) = map(Path, cron().out.split())
    assert cron.products == [new] != [old]
    assert cron() == (0, "", "")

    new.rename(tmp_path / new.name)
    safe = path.parents[1]
    safe.rename(safe.with_name(safe.name[:-9] + "BEEF.SAFE"))
    (newer,) = cron().out.split()
    assert annotation(newer).findtext(".//productID").endswith("BEEF.SAFE")
    assert (tmp_path / new.name).is_dir()


def test_other_settings_are_reported_once_and_redone_only_on_request(cron, second):
    cron.add(second, "b")
    cron()
    before = cron.products
    cron.configure(rest=f"{QUICK_TOML}[ionosphere]\nscale = 0.8\n")
    told = cron()
    assert (told.code, told.out, cron.products) == (0, "", before)
    assert re.search(r"2 of .* other settings \(ionosphere.scale\).*--redo", told.err)
    assert cron() == (0, "", "")
    assert "ionosphere.scale" in cron.reason()

    (redone,) = cron("--redo", FIRST.lower()).out.split()
    assert cron.products == [Path(redone), before[1]]
    assert annotation(redone).findtext(".//setting[@name='ionosphere.scale']") == "0.8"
    assert len(cron("--redo", "outdated").out.split()) == 1
    assert cron("--redo", "outdated") == (0, "", "")
    assert (cron.reason(), len(cron.products)) == ("", 2)
    assert len(cron("--redo", "all").out.split()) == len(cron.products) == 2


def test_a_deleted_product_is_redone_by_its_name_as_soon_as_its_inputs_are_back(cron, tmp_path):
    cron()
    (product,) = cron.products
    shutil.rmtree(product)
    assert cron("--redo", "S1A_FFFFFF").code == 2
    (cron.inbox / "a/orbit").rename(tmp_path / "away")
    assert "cannot be redone yet" in cron("--redo", product.name).err
    (tmp_path / "away").rename(cron.inbox / "a/orbit")
    assert cron().out.split() == list(map(str, cron.products)) != []
    assert cron() == (0, "", "")


def test_a_dry_run_shows_the_queue_and_writes_nothing(cron, second):
    cron.configure(rest=COARSE_TOML)
    shutil.rmtree(cron.add(second, "b") / "weather")
    assert [line.split()[:2] for line in cron("--dry-run").out.splitlines()] == [
        [FIRST, "ready"],
        [SECOND, "waiting"],
    ]
    assert not cron.out.exists()


@pytest.mark.parametrize("form", ["plain", "json"])
def test_the_log_file_has_utc_times(cron, form, tmp_path):
    cron.configure(rest=f'{QUICK_TOML}[log]\nfile = "logs/setap.log"\nformat = "{form}"')
    cron()
    (line,) = (tmp_path / "logs/setap.log").read_text().splitlines()
    time, message = (
        (json.loads(line)[key] for key in ("time", "message")) if form == "json" else line.split(" ", 1)
    )
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT[\d:.]{15}Z", time)
    assert f"{FIRST} done: {cron.products[0]}" in message


@pytest.mark.slow
def test_an_overlapping_run_leaves_a_take_alone_names_a_stalled_one_once_and_a_killed_run_blocks_nothing(
    cron,
):
    with stopped_while_writing(*cron.arguments()) as first:
        assert cron.states() == {FIRST: "busy"}
        assert cron() == (0, "", "")
        cron.configure("stalled_hours = 0")
        assert f"if process {first.pid} on " in cron().err
        assert cron() == (0, "", "")
        first.kill()
    assert cron.states() == {FIRST: "done"}
    assert sorted(path.name for path in cron.out.iterdir()) == [".setap-batch", cron.products[0].name]


def test_a_take_that_keeps_killing_its_runs_is_given_up(cron):
    store(cron, {FIRST: {"deaths": 3}})
    assert "crashed 3 times" in cron().err
    assert cron() == (0, "", "")
    assert cron.states("--retry-failed") == {FIRST: "done"}


@pytest.mark.slow
def test_ten_thousand_finished_takes_are_skipped_without_opening_one(cron):
    shutil.rmtree(cron.inbox / "a")
    made = {
        "members": ["20190615T054000"],
        "products": {"stem": {"path": "moved", "swaths": [], "provisional": []}},
    }
    for k in range(10_000):
        (cron.inbox / f"S1A_IW_SLC__1SDV_20190615T054000_20190615T054027_027688_{k:06X}_0000.zip").touch()
    store(cron, {f"S1A_{k:06X}": made for k in range(10_000)})
    assert list(cron.states().values()) == ["done"] * 10_000


def test_a_product_that_the_state_does_not_know_is_adopted_unless_it_is_damaged(cron):
    first = cron().out
    shutil.rmtree(cron.out / ".setap-batch")
    assert cron() == (0, "", "")
    shutil.rmtree(cron.out / ".setap-batch")
    os.truncate(only(first.strip(), "measurement/*.nc"), 20_000)
    again = cron()
    assert again.out not in ("", first)
    assert "it is damaged" in again.err


def test_a_damaged_state_is_reported_and_kept(cron):
    (cron.out / ".setap-batch").mkdir(parents=True)
    (cron.out / ".setap-batch/state.sqlite").write_text("no database" * 100)
    done = cron()
    assert (done.code, cron.products) == (74, [])
    assert "state.sqlite" in done.err


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on loopback: its address, and the workers' processes."""
    dask, file = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    common = [
        "--host",
        "127.0.0.1",
        "--scheduler-file",
        file,
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    options = {
        "stderr": subprocess.DEVNULL,
        "cwd": "/",
        "env": os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)},
    }
    processes = [subprocess.Popen([*dask, "scheduler", "--port", "0", *common], **options)]
    (preload := tmp_path / "kills_one_worker.py").write_text(KILLS_ONE_WORKER)
    worker = [*dask, "worker", "--nthreads", "1", "--no-nanny", "--preload", preload, *common]
    processes += [subprocess.Popen(worker, **options) for _ in "12"]
    try:
        wait_for(lambda: file.exists() and file.read_text().endswith("}"), "the scheduler")
        address = json.loads(file.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_on_a_cluster_every_product_arrives_once_though_a_worker_is_killed_in_mid_take(
    cron, second, cluster, clean
):
    address, workers = cluster
    cron.add(second, "b")
    write_take(
        cron.inbox / "c", dataclasses.replace(TINY, start=after(TINY.start, 3 * 86_400), data_take_id=7)
    )
    cron.configure(rest=COARSE_TOML)
    code, printed, errors = cron("--scheduler", address)
    assert (code, errors) == (0, "")
    assert {worker.poll() for worker in workers} == {None, -signal.SIGKILL}
    assert sorted(printed.split()) == list(map(str, cron.products))
    assert len({product.name[:-10] for product in cron.products}) == len(cron.products) == 3
    assert not list(cron.out.glob(".*partial"))
    assert_same(arrays(cron.products[0]), clean)
    assert not any(check.faults for product in cron.products for check in setap.verify(product))
