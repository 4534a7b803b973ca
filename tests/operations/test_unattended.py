"""An operator who reads only cron's mail hears of each take that cannot finish without your action, once."""

import contextlib
import dataclasses
import errno
import json
import logging
import os
import shutil
import sqlite3
import time

import pytest

from setap import api, open_product
from setap.errors import MissingInputError, NotYetAvailableError, UsageError
from setap.geometry.burst_ids import burst_id
from setap.inputs.discovery import discover
from setap.inputs.slc.takes import find_takes
from setap.operations.state import open_state
from setap.processing.sources import shared_inventory
from setap.simulate.auxiliary import tide_model_text
from setap.simulate.take import write_take
from tests.operations.cron import FIRST, QUICK_TOML, SILENCE
from tests.support.helpers import COARSE_TOML, TINY, annotation, blq_text, edit, only, zipped

DAY_S = 86_400
ELSEWHERE = "100,10,101,11"


@pytest.fixture(scope="module")
def sliced(tmp_path_factory):
    return write_take(tmp_path_factory.mktemp("sliced"), dataclasses.replace(TINY, slices=2))


@pytest.fixture
def slices(cron, sliced):
    """The two SAFEs of the take that the inbox now holds."""
    shutil.rmtree(cron.inbox / "a")
    return sorted((cron.add(sliced, "a") / "slc").iterdir())


def told_once(cron, *flags):
    """What a pass mails, given that the next mails nothing."""
    first, second = cron(*flags), cron(*flags)
    assert (second.out, second.err) == ("", "")
    return first


def let_pass(monkeypatch, days):
    clock = time.time
    monkeypatch.setattr(time, "time", lambda: clock() + days * DAY_S)


def downloads_raise(monkeypatch, error):
    def supply(*_):
        raise error

    monkeypatch.setattr("setap.fetch.supplier.Downloads.supply", supply)


def test_a_take_that_has_waited_too_long_is_reported_once_and_still_made(cron, monkeypatch, tmp_path):
    (cron.inbox / "a/orbit").rename(tmp_path / "late")
    assert cron() == SILENCE
    let_pass(monkeypatch, 29)
    assert cron() == SILENCE
    let_pass(monkeypatch, 2)
    told = told_once(cron)
    assert told.code == 0
    assert f"{FIRST} has waited 31 days" in told.err
    assert "AUX_POEORB" in told.err
    (tmp_path / "late").rename(cron.inbox / "a/orbit")
    assert cron().out.split() == list(map(str, cron.products)) != []


def test_the_age_of_its_files_counts_and_the_limit_is_a_setting(cron):
    shutil.rmtree(cron.inbox / "a/orbit")
    for path in cron.inbox.rglob("*"):
        os.utime(path, (time.time() - 400 * DAY_S,) * 2)
    cron.configure("overdue_days = 500")
    assert cron() == SILENCE
    cron.configure()
    assert "waited 400 days" in told_once(cron).err


def test_terrain_is_not_waited_for_in_silence_once_the_copy_is_over(cron):
    shutil.rmtree(cron.inbox / "a/dem")
    cron.configure("copy_wait_s = 100000")
    assert cron() == SILENCE
    cron.configure()
    assert f"{FIRST} cannot finish without your action" in told_once(cron).err


def test_a_download_that_cannot_be_had_is_reported_at_once_but_an_outage_is_not(cron, monkeypatch):
    cron.configure(rest=COARSE_TOML)
    shutil.rmtree(cron.inbox / "a/weather")
    downloads_raise(monkeypatch, NotYetAvailableError("the service is down; try later"))
    assert cron("--fetch") == SILENCE
    downloads_raise(monkeypatch, MissingInputError("the key is refused; get another"))
    assert "your action: the key is refused; get another" in told_once(cron, "--fetch").err
    downloads_raise(monkeypatch, UsageError("it needs a package; install that"))
    assert "install that" in told_once(cron, "--fetch").err
    downloads_raise(monkeypatch, NotYetAvailableError("the service is down; try later"))
    assert cron.states("--fetch") == {FIRST: "waiting"}


def test_a_damaged_file_that_blocks_an_upgrade_is_reported_once(cron):
    orbit = only(cron.inbox / "a/orbit")
    whole = orbit.read_bytes()
    edit(orbit.rename(orbit.with_name("restituted.EOF")), "POEORB", "RESORB")
    cron()
    orbit.write_bytes(whole[:3000])
    told = told_once(cron, "--upgrade").err
    assert f"{FIRST} cannot be upgraded: {orbit}" in told
    with open_state(cron.out / ".setap-batch") as state:
        state.record_if_changed(f"upgrade {FIRST}", json.dumps([f"{orbit}: the words of a release"]))
    assert cron("--upgrade") == SILENCE


def test_an_archive_s_cut_orbit_is_called_damaged_and_its_foreign_blq_file_stops_nothing(cron, tmp_path):
    archive = (cron.inbox / "a/orbit").rename(tmp_path / "archive")
    orbit = only(archive)
    whole = orbit.read_bytes()
    orbit.write_bytes(whole[:3000])
    (archive / "far.blq").write_text(blq_text([(-40.0, 170.0, (0.01, 0.002, 0.002), 30.0)]))
    assert (
        f"{FIRST} cannot finish without your action: {orbit}: is damaged"
        in told_once(cron, "--aux", archive).err
    )
    orbit.write_bytes(whole)
    assert cron.states("--aux", archive) == {FIRST: "done"}


@pytest.mark.slow
@pytest.mark.parametrize("source", ["tide model", "BLQ", "tide model, released state"])
def test_takes_are_outdated_once_a_source_of_ocean_loading_arrives(cron, monkeypatch, tmp_path, source):
    monkeypatch.setattr("setap.io.index.SETTLING_NS", 0)
    cron.configure(rest=f"{QUICK_TOML}[ocean_loading]\nmax_distance_km = 1000\n")
    (folder := tmp_path / "archive/tides").mkdir(parents=True)
    aux = "--aux", folder.parent
    cron(*aux)
    if "released" in source:
        with contextlib.closing(sqlite3.connect(cron.out / ".setap-batch/state.sqlite")) as state, state:
            state.execute("UPDATE takes SET record = replace(record, ?, '')", [', "has_loading": false'])
    (folder / "far.blq").write_text(blq_text([(-40.0, 170.0, (0.01, 0.002, 0.002), 30.0)]))
    assert cron(*aux, "--redo", "outdated") == SILENCE

    near = blq_text([(42.4, -41.5, (0.01, 0.002, 0.002), 30.0)])
    (folder / "new.dat").write_text(near if source == "BLQ" else tide_model_text())
    assert "1 of the finished takes were made without ocean loading" in told_once(cron, *aux).err
    with monkeypatch.context() as idle:
        idle.delattr("setap.processing.sources.shared_inventory")
        assert "without ocean loading" in cron.reason(*aux)

    (redone,) = cron(*aux, "--redo", "outdated").out.split()
    with open_product(redone) as product:
        assert product.performed("oceanTidalLoadingCorrectionRg")
    assert cron(*aux, "--redo", "outdated") == SILENCE
    assert cron.reason(*aux) == ""


def test_a_pass_lists_the_archives_once_and_the_next_finds_what_arrived_meanwhile(
    cron, monkeypatch, tmp_path
):
    monkeypatch.setattr("setap.io.index.SETTLING_NS", 50_000_000)
    (archive := tmp_path / "archive").mkdir()
    searches = []

    def search_and_then_deliver(*arguments):
        searches.append(shared_inventory(*arguments))
        if len(searches) == 1:
            (archive / "new.dat").write_text(tide_model_text())
            time.sleep(0.1)
        return searches[-1]

    monkeypatch.setattr("setap.processing.sources.shared_inventory", search_and_then_deliver)
    assert "without ocean loading" not in cron("--aux", archive).err
    assert len(searches) == 1
    assert "were made without ocean loading" in cron("--aux", archive).err


def test_notices_stored_in_the_words_of_a_release_are_not_mailed_again(cron, tmp_path):
    (archive := tmp_path / "archive").mkdir()
    for name in "known.zip", "new.zip":
        (archive / name).write_bytes(b"PK\x03\x04")
    (cron.inbox / "link").symlink_to("nowhere")
    with open_state(cron.out / ".setap-batch") as state:
        state.record_if_changed("file " + json.dumps(f"Passing over {archive}/known.zip: old words"), "told")
        faults = json.dumps([f"Passing over {cron.inbox}/link: old words"])
        state.record_if_changed(f"inbox {json.dumps(str(cron.inbox))}", faults)
    mail = cron("--aux", archive).err
    assert ("new.zip" in mail, "known.zip" in mail, f"{cron.inbox}/link" in mail) == (True, False, False)
    assert cron("--aux", archive) == SILENCE


def test_the_mail_depends_on_the_fields_of_a_warning_and_not_on_its_words(cron, monkeypatch, tmp_path):
    def reworded(log, error):
        log.warning("Skipping a file (%s)", error.cause, extra={"skipped": error})
        log.warning("Skipping nothing")

    monkeypatch.setattr("setap.inputs.orbit.log_skipped", reworded)
    orbit = only((cron.inbox / "a/orbit").rename(tmp_path / "old; new"))
    os.truncate(orbit, 3000)
    told = told_once(cron, "--aux", orbit.parent).err
    assert (told.count("Skipping a file"), "Skipping nothing" in told) == (1, False)
    assert f"{FIRST} cannot finish without your action: {orbit}: is damaged" in told


@pytest.mark.parametrize(("folder", "stored"), [("old; new", "old; new/a.EOF"), ("old: new", "old")])
def test_what_a_released_state_holds_as_told_is_not_told_again(cron, tmp_path, folder, stored):
    archive = (cron.inbox / "a/orbit").rename(tmp_path / folder)
    only(archive).rename(archive / "a.EOF")
    os.truncate(archive / "a.EOF", 3000)
    skipped = cron("--aux", archive, "--dry-run").err.splitlines()[0].removeprefix("Warning: ")
    assert skipped.startswith(f"Skipping {archive}/a.EOF: ")
    trouble = {"since_s": time.time(), "told": [f"{tmp_path}/{stored}"]}
    with open_state(cron.out / ".setap-batch") as state:
        released = skipped.replace("Skipping", "Passing over", 1)
        state.record_if_changed(f"file {json.dumps(released)}", "told")
        state.record_if_changed(f"unfinished {json.dumps(str(cron.inbox))} {FIRST}", json.dumps(trouble))
    assert cron("--aux", archive) == SILENCE


def test_a_bad_file_in_an_archive_is_reported_once_however_often_it_is_met(cron, tmp_path):
    archive = tmp_path / "archive"
    archive.mkdir()
    (archive / "maps.zip").write_bytes(b"PK\x03\x04 cut")
    shutil.rmtree(cron.inbox / "a/orbit")
    assert told_once(cron, "--aux", archive).err.count("maps.zip") == 1


def test_an_output_that_cannot_be_written_is_reported_once_and_tried_at_each_run(cron):
    cron.configure('copy_wait_s = 0\nstate = "state"')
    cron.out.write_text("a file in the folder's place")
    assert "cannot be written" in told_once(cron).err
    assert cron().code == 1
    assert "cannot be written" in cron("--retry-failed").err
    cron.out.unlink()
    assert cron.states() == {FIRST: "done"}


def test_what_may_hide_a_take_is_reported_once_and_stops_no_other(cron, pristine, monkeypatch):
    closed = cron.inbox / "closed"
    closed.mkdir()
    (cron.inbox / "link").symlink_to("nowhere")
    (cron.inbox / f"{pristine.slcs[0].stem}.zip.part").write_text("half")
    scandir = os.scandir

    # Permissions do not stop root.
    def refusing(path):
        if path == str(closed):
            raise PermissionError(errno.EACCES, "Permission denied")
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refusing)
    cron.configure("stalled_hours = 0")
    told = told_once(cron)
    assert (told.code, len(cron.products), len(told.err.splitlines())) == (0, 1, 3)
    for words in "closed: cannot be read", "link: cannot be read", ".part: this transfer has stalled":
        assert words in told.err


def test_a_take_that_leaves_while_it_waits_is_reported_once_and_not_by_another_inbox(cron, command, tmp_path):
    shutil.rmtree(cron.inbox / "a/orbit")
    assert cron() == SILENCE
    (tmp_path / "other").mkdir()
    assert command("batch", tmp_path / "other", "-o", cron.out) == SILENCE
    shutil.rmtree(cron.inbox / "a")
    assert f"{FIRST} was removed from the inbox before it was processed" in told_once(cron).err


@pytest.mark.parametrize("fault", ["cut zip", "cut annotation"])
def test_a_damaged_slice_does_not_block_the_sound_one(cron, slices, fault):
    if fault == "cut zip":
        path = zipped(slices[0], slices[0].with_suffix(".zip"))
        shutil.rmtree(slices[0])
    else:
        path = only(slices[0], "annotation/*iw2*")
    whole = path.read_bytes()
    path.write_bytes(whole[:3000])
    told = told_once(cron, "--per-slice")
    (sound,) = cron.products
    assert (told.code, told.out) == (1, f"{sound}\n")
    assert path.name in told.err
    assert annotation(sound).findtext(".//productID") == slices[1].name
    path.write_bytes(whole)
    assert cron("--per-slice") == (0, f"{cron.products[0]}\n", "")
    assert cron.products[1:] == [sound]


def test_a_slice_that_is_redone_is_not_redone_again_while_the_other_waits(cron, slices):
    cron("--per-slice")
    cron.configure("copy_wait_s = 100000")
    path = only(slices[0], "annotation/*iw2*")
    whole = path.read_bytes()
    path.write_bytes(whole[:3000])
    assert len(cron("--per-slice", "--redo", "all").out.split()) == 1
    assert cron("--per-slice") == SILENCE
    path.write_bytes(whole)
    assert len(cron("--per-slice").out.split()) == 1
    assert len(cron("--per-slice", "--json").json["takes"][0]["products"]) == len(cron.products) == 2


def square(path, west, south, east, north):
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    path.write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))


def test_a_take_outside_the_area_is_reported_once_and_not_opened_until_the_area_changes(cron, monkeypatch):
    monkeypatch.chdir(cron.folder)
    square(cron.folder / "area.json", 100, 10, 101, 11)
    told = cron("--area", "area.json")
    assert (told.code, told.out) == (0, "")
    assert f"{FIRST} skipped" in told.err
    with monkeypatch.context() as patch:
        patch.delattr("setap.operations.batch.open_runner")
        assert cron("--area", "area.json") == SILENCE
        assert cron.states("--area", "area.json") == {FIRST: "skipped"}
    square(cron.folder / "area.json", -80, -80, 80, 80)
    assert cron("--area", "area.json") == (0, f"{only(cron.out, 'S1*')}\n", "")
    assert cron("--area", cron.folder / "area.json") == SILENCE
    assert cron("--area", "absent.json").code == 66


def test_another_selection_counts_as_other_settings(cron):
    cron("--swath", "IW1")
    before = cron.products
    assert "other settings (selection.swaths)" in told_once(cron, "--swath", "IW2").err
    assert "selection.area" in told_once(cron, "--area", ELSEWHERE).err
    assert cron.products == before
    (redone,) = cron("--swath", "IW2", "--redo", "outdated").out.split()
    assert annotation(redone).xpath("//etadBurst//swathID/text()") == ["IW2"]


def test_a_redo_with_a_narrower_selection_keeps_the_larger_product_and_says_so(cron):
    cron()
    (larger,) = cron.products
    told = told_once(cron, "--swath", "IW2").err
    assert "other settings" in told
    done = cron("--swath", "IW2", "--redo", FIRST)
    assert sorted(map(str, cron.products)) == sorted([str(larger), done.out.strip()])
    assert f"{larger} is kept" in done.err
    assert cron("--redo", FIRST) == (0, f"{only(cron.out, 'S1*')}\n", "")


def test_a_whole_take_goes_only_once_its_slices_together_replace_it(cron, slices):
    cron()
    (whole,) = cron.products
    cron.configure("copy_wait_s = 100000")
    path = only(slices[0], "annotation/*iw2*")
    content = path.read_bytes()
    path.write_bytes(content[:3000])
    (second,) = cron("--per-slice", "--redo", "outdated").out.split()
    assert whole.exists()
    path.write_bytes(content)
    done = cron("--per-slice")
    assert (list(map(str, cron.products)), done.err) == ([done.out.strip(), second], "")

    narrow = cron("--swath", "IW2", "--redo", "all")
    assert (len(cron.products), narrow.err.count("is kept")) == (3, 2)
    assert cron("--swath", "IW2") == SILENCE


def test_a_slice_that_the_selection_misses_is_worth_no_word_and_is_not_waited_for(cron, slices):
    (found,) = find_takes(discover([slices[1]]))
    (piece,) = found.take.slices
    swath = piece.swaths[1]
    wanted = burst_id(swath, swath.bursts[0], piece.orbit_reference.relative_start).relative
    cron.configure("copy_wait_s = 0\nslices_wait_s = 100000")
    assert cron("--per-slice", "--burst-id", wanted) == (0, f"{only(cron.out, 'S1*')}\n", "")


def test_a_warning_of_the_start_is_not_mailed_at_each_run(cron, monkeypatch):
    make_settings = api.make_settings

    def warning(**flags):
        logging.getLogger("setap.compiled").warning("No folder to cache compiled code in")
        return make_settings(**flags)

    monkeypatch.setattr(api, "make_settings", warning)
    shutil.rmtree(cron.inbox / "a")
    assert "No folder" in told_once(cron).err
