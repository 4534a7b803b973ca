"""The table of flags agrees with the settings and with the public functions."""

import inspect
import re
from typing import get_args

import click
import pytest

import setap
from setap import flags
from setap.api import make_settings
from setap.cli import cli
from setap.sampling.writers import FORMATS, FormatName

FLAGS_OF = {
    "process": flags.RUN,
    "reproduce": flags.REPRODUCE,
    "fetch_stack": flags.STACK,
    "correct": flags.CORRECT,
    "assess": flags.ASSESS,
    "correct_slc": flags.APPLY,
    "location_errors": flags.ALE,
    "offset_bias": flags.OFFSETS,
    "Layout": flags.LAYOUT,
}


def test_each_keyword_stands_for_one_setting_that_exists():
    tables = dict(setap.Settings())
    commands = [one for name, one in vars(flags).items() if name.isupper() and isinstance(one, tuple)]
    rows = [flag for command in commands for flag in command if isinstance(flag, flags.Flag) and flag.setting]
    assert len(rows) > 50
    for flag in rows:
        assert flags.SETTINGS[flag.keyword] == flag.setting
        if flag.keyword not in ("config", "skip", "add"):
            table, key = flag.setting.split(".")
            assert key in type(tables[table]).model_fields, flag


@pytest.mark.parametrize("name", ["process", "reproduce", "fetch_stack"])
def test_python_offers_every_setting_that_the_command_does(name):
    keywords = {flag.keyword for flag in FLAGS_OF[name] if flag.setting} - {"fetch"}
    assert keywords <= inspect.signature(getattr(setap, name)).parameters.keys()


@pytest.mark.parametrize("name", FLAGS_OF)
def test_choices_and_defaults_are_those_of_the_public_function(name):
    parameters = inspect.signature(getattr(setap, name)).parameters
    shared = [(flag, parameters[flag.keyword]) for flag in FLAGS_OF[name] if flag.keyword in parameters]
    assert shared
    for flag, parameter in shared:
        if flag.default is not None:
            assert flag.default == parameter.default, flag
        if isinstance(flag.type, list):
            parts = get_args(parameter.annotation)
            assert tuple(flag.type) == (get_args(parts[0]) or parts), flag


def test_flags_reach_their_settings(tmp_path):
    settings = make_settings(keep=tmp_path, swath=("IW2",), zip=True, workers=3, upgrade=None, ionex=())
    assert settings.model_dump(exclude_defaults=True) == {
        "output": {"folder": tmp_path, "zip": True},
        "selection": {"swaths": ("IW2",)},
        "run": {"workers": 3},
    }


def test_the_choices_of_format_are_the_rows_of_the_table_of_writers():
    (choices,) = (flag.type for flag in flags.STACK if flag.keyword == "format")
    assert choices == list(FORMATS) == list(get_args(FormatName))


def help_rows(name):
    """Yield each option of a command with its help text as it is printed."""
    context = click.Context(cli.commands[name])
    for option in context.command.params:
        if isinstance(option, click.Option):
            yield option, option.get_help_record(context)[1]


@pytest.mark.parametrize("name", cli.commands)
def test_every_option_with_a_value_states_its_default_once_or_is_required(name):
    for option, text in help_rows(name):
        if not option.is_flag:
            assert len(re.findall(r"\[default: |\[required", text)) == 1, option.opts


@pytest.mark.parametrize("name", cli.commands)
def test_no_help_text_starts_with_a_pronoun_or_a_fragment(name):
    fragment = (
        r"(Of|For|In|And|Or|Also|Instead|Such|What|Where|Whose|Its?|Their|They|Th(at|ose|ese)|The same)\b"
    )
    for option, text in help_rows(name):
        assert text[0].isupper(), option.opts
        assert not re.match(fragment, text), option.opts


@pytest.mark.parametrize("name", cli.commands)
def test_a_help_page_lists_each_option_once_in_short_sections_within_80_columns(command, name, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    page = command(name, "--help").out
    sections = re.split(r"^\S.*:\n", page[page.index("\nOptions:") :], flags=re.MULTILINE)[1:]
    listed = [re.findall(r"^  (?:-\w, )?(--[\w-]+)", section, re.MULTILINE) for section in sections]
    expected = [option.opts[-1] for option, _ in help_rows(name)]
    assert sorted(word for words in listed for word in words) == sorted([*expected, "--help"])
    assert not any(re.search(r"^  [^ -]", section, re.MULTILINE) for section in sections)
    assert max(map(len, listed)) <= 11
    assert max(len(line) for section in sections for line in section.splitlines()) <= 80
