"""The commands that the demo suggests work from where the user stands."""

import shlex
import sys

import pytest

from setap.cli import simulate


@pytest.mark.slow
def test_the_demo_ends_with_commands_that_work(command, tmp_path):
    done = command("demo", "-o", tmp_path / "my demo", "--bursts", 1)
    assert done.out.startswith("All of these data are simulated.\nData take:")
    steps = [shlex.split(line) for line in done.out.splitlines() if line.startswith("  setap ")]
    assert [step[1] for step in steps] == ["info", "phase", "run"]
    assert [command(*step[1:]).code for step in steps] == [0, 0, 0]
    assert (tmp_path / "my demo/phase.tif").exists()


@pytest.mark.parametrize(
    ("started", "path", "expected"),
    [
        (".venv/bin/setap", ".venv/bin", ["setap"]),
        (".venv/bin/setap", "empty", [".venv/bin/setap"]),
        (".venv/bin/setap", "other/bin", [".venv/bin/setap"]),
        ("/somewhere/setap/__main__.py", "other/bin", [sys.executable, "-m", "setap"]),
    ],
)
def test_the_steps_name_the_running_installation(started, path, expected, tmp_path, monkeypatch):
    for folder in ".venv/bin", "other/bin":
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "setap").touch(mode=0o755)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path / path))
    monkeypatch.setattr(sys, "argv", [started, "demo"])
    assert simulate._program() == expected
