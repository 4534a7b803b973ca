"""What a newcomer reads first: `setap --help`, the Python reference and the citation."""

import yaml

import setap
from setap.cli import cli
from setap.cli.overview import TASKS
from tests.support import python_reference
from tests.support.helpers import ROOT


def test_the_help_lists_every_command_once_under_a_task_with_a_whole_line(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    lines = [" ".join(line.split()) for line in command("--help").out.splitlines()]
    summaries = [(name, text) for group in TASKS.values() for name, text in group.items()]
    assert sorted(name for name, _ in summaries) == sorted(cli.commands)
    assert all(f"{name} {text}" in lines for name, text in summaries)
    assert all(f"{task}:" in lines for task in TASKS)


def test_the_python_reference_is_that_of_today_s_docstrings():
    written = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert written == python_reference.page(), (
        "run: python -m tests.support.python_reference > docs/python.md"
    )


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == setap.__version__
