"""Signals, a full disk, a failing worker and rival runs: no partial product ever bears a final name."""

import resource
import signal
import subprocess
import sys
import threading
import zipfile
from pathlib import Path

import numpy as np
import pytest

import setap
from setap.io.atomic import workspace
from setap.processing.burst import BurstProcessor
from setap.simulate.take import write_take
from tests.support.helpers import COARSE_TOML, SETAP, TINY, arrays, assert_same, coarse, only, spawned
from tests.support.interruption import heed_sigint, stopped_while_writing


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "coarse.toml"
    path.write_text(COARSE_TOML)
    return path


def caught_writing(take, folder, config, *flags):
    """A run, stopped while its NetCDF file is open."""
    process = stopped_while_writing("run", take.folder, "-o", folder, "--config", config, *flags)
    assert list(folder.glob(".*/*/measurement/*.nc"))
    return process


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "code"), [(signal.SIGKILL, -9), (signal.SIGTERM, 143), (signal.SIGINT, 130)]
)
def test_a_signal_in_mid_write_spares_the_old_product_and_the_next_run_clears_up(
    pristine, config, number, code, tmp_path
):
    (old,) = setap.process(pristine.folder, tmp_path / "out", config=coarse())
    before = contents(old)
    process = caught_writing(pristine, old.parent, config, "--overwrite")
    process.send_signal(number)
    process.send_signal(signal.SIGCONT)
    assert process.wait(60) == code
    assert list(old.parent.glob("[!.]*")) == [old]
    assert bool(list(old.parent.glob(".*"))) == (number == signal.SIGKILL)
    assert setap.process(pristine.folder, old.parent, config=coarse()) == [old] == list(old.parent.iterdir())
    assert contents(old) == before


AWKWARD_MOMENTS = """
import signal, sys, threading, time
from setap.cli import cli, console, main

number = int(sys.argv.pop())

class Object:
    def __del__(self):
        signal.raise_signal(number)

@cli.command()
def finaliser():
    try:
        Object()
        time.sleep(20)
    finally:
        print("unwound")

@cli.command()
def deadlock():
    console._GRACE_S = 0.1
    try:
        signal.raise_signal(number)
    finally:
        threading.Event().wait()

main()
"""


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize(("moment", "printed"), [("finaliser", b"unwound\n"), ("deadlock", b"")])
def test_a_signal_at_an_awkward_moment_still_stops_the_run(number, moment, printed):
    arguments = [sys.executable, "-c", AWKWARD_MOMENTS, moment, str(number.value)]
    done = subprocess.run(arguments, preexec_fn=heed_sigint, capture_output=True, timeout=60)
    assert (done.returncode, done.stdout, done.stderr.strip()) == (128 + number, printed, b"")


@pytest.mark.slow
def test_a_live_run_s_files_are_not_taken_for_remains(pristine, config, tmp_path):
    process = caught_writing(pristine, tmp_path / "out", config)
    setap.process(write_take(tmp_path / "other", TINY.repeated()).folder, tmp_path / "out", config=coarse())
    process.send_signal(signal.SIGCONT)
    assert process.wait(120) == 0
    assert [any(check.faults for check in setap.verify(path)) for path in (tmp_path / "out").iterdir()] == [
        False,
        False,
    ]


@pytest.mark.slow
@pytest.mark.parametrize("room_for", ["nothing", "half the arrays", "all but the zip"])
def test_a_disk_that_takes_no_more_is_exit_code_74(pristine, config, room_for, tmp_path):
    flags = ["--zip"] if room_for == "all but the zip" else []
    (old,) = setap.process(pristine.folder, tmp_path, config=coarse(), zip=bool(flags))
    before = contents(tmp_path)
    if flags:
        with zipfile.ZipFile(old) as archive:
            room_bytes = max(member.file_size for member in archive.infolist()) + 1000
    else:
        room_bytes = 0 if room_for == "nothing" else only(old, "measurement/*.nc").stat().st_size // 2
    done = spawned(
        "run",
        pristine.folder,
        "-o",
        tmp_path,
        "--config",
        config,
        "--overwrite",
        *flags,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes,) * 2),
    )
    assert (done.code, done.out) == (74, ""), done.err
    assert "free space" in done.err
    assert list(tmp_path.iterdir()) == [old]
    assert contents(tmp_path) == before


def test_an_output_folder_that_cannot_be_made_is_exit_code_74(command, pristine, tmp_path):
    (tmp_path / "file").touch()
    assert command("run", pristine.folder, "-o", tmp_path / "file/out").code == 74


@pytest.mark.parametrize("fault", ["raises", "gives NaN"])
def test_a_failing_worker_is_a_bug_and_leaves_nothing(
    command, pristine, config, fault, monkeypatch, tmp_path
):
    sound = BurstProcessor.layers

    def layers(self, burst, nodes):
        assert threading.current_thread() is not threading.main_thread()
        found = sound(self, burst, nodes)
        if burst.grid.burst_index == 2:
            if fault == "raises":
                raise RuntimeError("planted")
            next(iter(found.values()))[3, 3] = np.nan
        return found

    monkeypatch.setattr(BurstProcessor, "layers", layers)
    done = command("run", pristine.folder, "-o", tmp_path, "--config", config, "--workers", 2)
    assert (done.code, done.out) == (70, "")
    assert ("planted" if fault == "raises" else "not finite") in done.err
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_two_runs_of_one_take_at_once_make_one_product(pristine, config, tmp_path):
    first = caught_writing(pristine, tmp_path / "out", config)
    command = [*SETAP, "run", pristine.folder, "-o", tmp_path / "out", "--config", config]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as second:
        assert any("Waiting for another run" in line for line in second.stderr)
        first.send_signal(signal.SIGCONT)
        printed, _ = second.communicate(timeout=120)
    assert (first.wait(), second.returncode) == (0, 0)
    assert Path(printed.strip()) == only(tmp_path / "out")
    assert not any(check.faults for check in setap.verify(printed.strip()))


def test_death_between_the_new_name_and_removing_the_old_is_finished_by_the_next_run(
    pristine, clean, tmp_path, monkeypatch
):
    (old,) = setap.process(pristine.folder, tmp_path, config=coarse(), skip="doppler")
    with monkeypatch.context() as dying:
        dying.setattr("setap.io.atomic.Workspace.clear", lambda self: None)
        dying.setattr(Path, "unlink", lambda self, **_: None)
        (new,) = setap.process(pristine.folder, tmp_path, config=coarse(), overwrite=True)
    assert old.exists()
    assert setap.process(pristine.folder, tmp_path, config=coarse()) == [new] == list(tmp_path.iterdir())
    assert_same(arrays(new), clean)


def test_a_folder_that_was_moved_aside_for_a_swap_that_failed_is_put_back(tmp_path):
    (tmp_path / "result").mkdir()
    (tmp_path / "result/kept").touch()
    with pytest.raises(setap.OutputError), workspace(tmp_path, "key") as space:
        space.publish(space.folder / "never written", "result", [tmp_path / "result"])
    assert only(tmp_path).name == "result"
    assert (tmp_path / "result/kept").exists()
