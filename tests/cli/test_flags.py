"""The table of flags agrees with the settings and with the public functions."""

import inspect
from typing import get_args

import pytest

import setap
from setap import flags
from setap.api import make_settings
from setap.sampling.writers import FORMATS, FormatName

TWINS = {
    "process": flags.RUN,
    "reproduce": flags.REPRODUCE,
    "fetch_stack": flags.STACK,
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
        if flag.keyword not in ("config", "skip"):
            table, key = flag.setting.split(".")
            assert key in type(tables[table]).model_fields, flag


@pytest.mark.parametrize("name", ["process", "reproduce", "fetch_stack"])
def test_python_offers_every_setting_that_the_command_does(name):
    keywords = {flag.keyword for flag in TWINS[name] if flag.setting} - {"fetch"}
    assert keywords <= inspect.signature(getattr(setap, name)).parameters.keys()


@pytest.mark.parametrize("name", TWINS)
def test_choices_and_defaults_are_those_of_the_public_function(name):
    parameters = inspect.signature(getattr(setap, name)).parameters
    shared = [(flag, parameters[flag.keyword]) for flag in TWINS[name] if flag.keyword in parameters]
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
