"""Run as a script on a released setap: store what its users would, and list its public interface.

It imports `setap` and `tests` from the release, so it may use only what that release had.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import os
import shutil
import sys
from pathlib import Path
from unittest import mock

import setap
from setap.cli import cli, exit_code

GRID = "[grid]\nazimuth_spacing_m = 2000\nrange_spacing_m = 2000\n"
# Those whose `--json` is compared, with paths from the folder of stored things.
JSON_COMMANDS = (
    "run take -o products --config coarse.toml --json",
    "run take -o products --config coarse.toml --dry-run --json",
    "batch take -o archive --config coarse.toml --json",
    "info products --json",
    "verify products --json",
    "compare products zipped --json",
)
LATER_JSON_COMMANDS = (
    "ale products --targets reflectors.csv --slc take/slc --json",
    "reproduce zipped take -o validation --json",
    "search --area -41,42,-39,43 --config fetch.toml --json",
    "fetch --check --config fetch.toml --json",
)
# The arguments of `setap stack` for each format, by the name of the output.
STACKS = {
    "mintpy.h5": "--grid grid.tif",
    "netcdf.nc": "--grid grid.tif",
    "geotiff": "--grid grid.tif --format geotiff",
    "licsbas": "--grid grid.tif --format licsbas",
    "points.csv": "--points reflectors.csv",
}


def parameters(function):
    """Name, kind and default of each. A default that JSON cannot hold is only noted."""
    plain = (bool, int, float, str, type(None))
    return [
        [
            one.name,
            one.kind.name,
            "required"
            if one.default is one.empty
            else repr(one.default)
            if isinstance(one.default, plain)
            else "",
        ]
        for one in inspect.signature(function).parameters.values()
    ]


def own_members(kind):
    """Those that setap defines, in this class or one that it derives from."""
    bases = [base for base in reversed(kind.__mro__) if base.__module__.startswith("setap")]
    return [member for base in bases for member in vars(base).items()]


def python_interface():
    """The parameters of each public function and method; None for any other public attribute."""
    found = {}
    for name in setap.__all__:
        value = getattr(setap, name)
        is_built_by_users = dataclasses.is_dataclass(value)
        found[name] = parameters(value) if inspect.isfunction(value) or is_built_by_users else None
        for attribute, member in own_members(value) if inspect.isclass(value) else ():
            if not attribute.startswith(("_", "model_")):
                found[f"{name}.{attribute}"] = parameters(member) if inspect.isfunction(member) else None
    return found


def command_interface():
    """For each command, what each of its flags and arguments takes."""
    return {
        name: {
            spelling if spelling.startswith("-") else f"argument {position}": {
                "values": 0 if getattr(parameter, "is_flag", False) else parameter.nargs,
                "multiple": parameter.multiple,
                "required": parameter.required,
                "choices": list(getattr(parameter.type, "choices", ())),
            }
            for position, parameter in enumerate(command.params)
            for spelling in (*parameter.opts, *parameter.secondary_opts)
        }
        for name, command in cli.commands.items()
    }


def printed(line):
    with contextlib.redirect_stdout(stream := io.TextIOWrapper(io.BytesIO())):
        assert exit_code(line.split()) == 0, line
        stream.seek(0)
        return stream.read()


@contextlib.contextmanager
def serving(take, standin):
    """Serve `take` from the stand-in services on loopback, and point fetch.toml at them."""
    accounts = {
        "ECMWF_DATASTORES_KEY": standin.KEY,
        "CDSE_USERNAME": standin.USER,
        "CDSE_PASSWORD": standin.PASSWORD,
    }
    with mock.patch.dict(os.environ, accounts), contextlib.closing(standin.Services(take)) as services:
        Path("fetch.toml").write_text(f'{GRID}{services.urls_toml()}[fetch]\ncache = "cache"\n')
        yield services


def store_later_additions(take, archive):
    """Store what the first release did not have: stacks, an archive's index, and a batch's notices."""
    from setap.files import checksums, index
    from setap.simulate.reflectors import add_reflectors
    from tests.support.user_grids import pixels_over, write_raster

    add_reflectors(take, Path("reflectors.csv"))
    write_raster("grid.tif", pixels_over(take))
    for output, flags in STACKS.items():
        printed(f"stack products {flags} -o stacks/{output}")

    shutil.copytree("take", archive, ignore=shutil.ignore_patterns("slc"))
    index.SETTLING_NS = checksums.LEAST_INDEXED_BYTES = 0
    Path("indexed.toml").write_text(
        f'{GRID}[inputs]\naux = "../{archive.name}"\n[fetch]\ncache = "indexed"\n'
    )
    printed("run take/slc -o from-archive --config indexed.toml")

    printed("batch take -o noticed --config coarse.toml")
    printed("batch take -o noticed --config coarse.toml --skip bistatic")


def store_everything():
    """Fill the current folder, and for the later releases an archive of inputs beside it."""
    from setap.simulate.take import write_take

    is_first_release = "stack" not in cli.commands
    support = "tests" if is_first_release else "tests.support"
    helpers, standin = (importlib.import_module(f"{support}.{name}") for name in ("helpers", "standin"))

    take = write_take(Path("take").absolute(), helpers.TINY)
    Path("coarse.toml").write_text(GRID + "[batch]\nsettle_s = 0\n")
    Path("default.toml").write_text(printed("config"))
    printed("run take -o products --config coarse.toml")
    printed("run take -o annotated --config coarse.toml --orbit annotation")
    zipped = Path(printed("run take -o zip --config coarse.toml --zip").strip())
    shutil.unpack_archive(zipped, "zipped")
    printed("batch take -o archive --config coarse.toml")
    shutil.copytree("take", "inbox")
    shutil.rmtree("inbox/orbit")
    printed("batch inbox -o annotated-archive --config coarse.toml --orbit annotation")

    with serving(take, standin) as services:
        printed(f"run {services.scene} --fetch -o fetched --config fetch.toml")
        if not is_first_release:
            services.stock_every_service()
            store_later_additions(take, Path("../aux"))
        lines = JSON_COMMANDS if is_first_release else JSON_COMMANDS + LATER_JSON_COMMANDS
        results = {line: json.loads(printed(line)) for line in lines}

    errors = [getattr(setap, name) for name in setap.__all__ if name.endswith("Error")]
    facts = {
        "source": setap.__file__,
        "scene": services.scene,
        "python": python_interface(),
        "commands": command_interface(),
        "exit_codes": {error.__name__: error.exit_code for error in errors},
        "json": results,
    }
    Path("facts.json").write_text(json.dumps(facts))


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    store_everything()
