"""Machines that lack something: a home folder, room for the log, or locks."""

import errno
import fcntl
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from setap.io.locks import held_lock
from setap.io.paths import cache_folder, expanded
from tests.support.helpers import COARSE_TOML, SETAP, only

FULL = Path("/dev/full")
needs_full_disk = pytest.mark.skipif(not FULL.exists(), reason="needs /dev/full")
QUICK_TOML = "[layers]\ntroposphere = false\nionosphere = false\n"
HOMES = "HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR", "SETAP_CACHE", "NETRC"


@pytest.fixture
def arguments(pristine, tmp_path):
    """What follows `run` or `batch`, with more settings."""

    def make(more=""):
        (tmp_path / "s.toml").write_text(f"{COARSE_TOML}{QUICK_TOML}[batch]\nsettle_s = 0\n{more}")
        return [str(pristine.folder), "-o", str(tmp_path / "out"), "--config", str(tmp_path / "s.toml")]

    return make


def test_the_cache_folder_is_the_chosen_one_then_the_variable_s_then_the_user_s_and_else_none(monkeypatch):
    for name in HOMES:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", "/home/someone")
    assert cache_folder(None).is_relative_to("/home/someone")
    monkeypatch.setenv("SETAP_CACHE", "~/named")
    assert cache_folder(None) == Path("/home/someone/named")
    assert cache_folder(Path("/chosen")) == Path("/chosen")

    monkeypatch.delenv("HOME")
    monkeypatch.setattr("pwd.getpwuid", {}.__getitem__)
    assert expanded(Path("~/named")) == Path("~/named")
    assert cache_folder(None) is None
    monkeypatch.delenv("SETAP_CACHE")
    assert cache_folder(None) is None


@pytest.mark.slow
def test_a_user_with_no_home_and_no_name_makes_and_plots_products(arguments, tmp_path):
    code = """import glob, pwd, sys
pwd.getpwuid = {}.__getitem__
from setap.cli import exit_code
for words in ["--help"], ["batch", *sys.argv[1:]], ["run", *sys.argv[1:], "--overwrite"]:
    assert exit_code(words) == 0
assert exit_code(["plot", *glob.glob("out/S1*"), "-o", "map.png"]) == 0"""
    environment = {name: value for name, value in os.environ.items() if name not in HOMES}
    command = [sys.executable, "-c", code, *arguments()]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["map.png", "out", "s.toml"]


@needs_full_disk
@pytest.mark.parametrize("name", ["run", "batch"])
def test_a_full_log_costs_one_line_and_the_result_stands(command, arguments, name, tmp_path):
    done = command(name, *arguments(f'[log]\nfile = "{FULL}"'))
    assert (done.code, done.out) == (0, f"{only(tmp_path / 'out', 'S1*')}\n")
    assert done.err.count("No space left on device") == 1
    assert "Traceback" not in done.err


@pytest.mark.slow
@needs_full_disk
def test_so_it_does_if_standard_error_goes_to_the_full_disk(arguments, tmp_path):
    with FULL.open("w") as full:
        done = subprocess.run([*SETAP, "run", *arguments()], stdout=subprocess.PIPE, stderr=full, text=True)
    assert (done.returncode, done.stdout) == (0, f"{only(tmp_path / 'out', 'S1*')}\n")


@pytest.mark.parametrize("umask", [0o002, 0o077])
def test_all_that_a_batch_writes_follows_the_umask(command, arguments, umask, tmp_path):
    words = arguments('[log]\nfile = "out/setap.log"')
    before = os.umask(umask)
    try:
        assert command("batch", *words).code == 0
    finally:
        os.umask(before)
    written = list((tmp_path / "out").rglob("*"))
    assert {"state.sqlite", "setap.log", "manifest.safe"} <= {path.name for path in written}
    for path in written:
        assert stat.S_IMODE(path.stat().st_mode) == (0o777 if path.is_dir() else 0o666) & ~umask, path


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
@pytest.mark.parametrize("name", ["run", "batch"])
def test_a_file_system_without_locks_is_named_as_the_cause(command, arguments, name, number, monkeypatch):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", refuse)
    done = command(name, *arguments())
    assert (done.code, done.out) == (74, "")
    assert f"does not support file locks ({os.strerror(number)}); mount it with the flock" in done.err


def test_a_lock_file_that_went_stale_on_nfs_is_taken_again(tmp_path, monkeypatch):
    faults = [OSError(errno.ESTALE, "Stale file handle")]
    samestat = os.path.samestat

    def stale_once(*both):
        if faults:
            raise faults.pop()
        return samestat(*both)

    monkeypatch.setattr(os.path, "samestat", stale_once)
    with held_lock(tmp_path / "lock"), (tmp_path / "lock").open() as rival, pytest.raises(BlockingIOError):
        fcntl.flock(rival, fcntl.LOCK_EX | fcntl.LOCK_NB)
    assert not faults


def test_the_quick_exit_flushes_the_output_and_runs_the_exit_handlers():
    code = (
        "import atexit, setap.cli as cli\n"
        "def command(_):\n"
        "    atexit.register(print, 'handler', end='')\n"
        "    print('result', end=' ')\n"
        "    return 75\n"
        "cli.exit_code = command\n"
        "cli.main_of_process()"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (75, "result handler")
