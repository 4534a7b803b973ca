"""The package as it is installed: its public names, its start-up, and its cache of compiled code."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest

import setap
from setap.geometry.ellipsoid import ecef_to_geodetic
from tests.support.helpers import ROOT


def python(code, cwd=ROOT, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, cwd=cwd, env=inherited | environment, capture_output=True, text=True, check=True
    )


def test_every_public_name_is_there_for_programs_and_for_type_checkers():
    tree = ast.parse(Path(setap.__file__).read_text())
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and "setap" in node.module]
    assert sorted(alias.name for node in imports for alias in node.names) == sorted(setap.__all__)
    assert all(getattr(setap, name).__doc__ for name in setap.__all__)
    assert not hasattr(setap, "no_such_name")


def test_each_dependency_is_imported_and_pinned():
    def normal(requirement):
        return re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", requirement)[0]).lower()

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = set(map(normal, project["dependencies"]))
    source = "".join(path.read_text() for path in ROOT.glob("setap/**/*.py"))
    modules = set(re.findall(r'(?:^ *import |^ *from |resources.files\(")(\w+)', source, re.MULTILINE))
    owners = metadata.packages_distributions()
    used = {normal(owner) for module in modules for owner in owners.get(module, ())}
    assert declared - used == {"eccodeslib"}
    extras = {normal(one) for group in project["optional-dependencies"].values() for one in group}
    assert declared | extras <= {"setap", *map(normal, (ROOT / "constraints.txt").read_text().splitlines())}


def test_help_imports_nothing_heavy():
    code = "import sys; from setap.cli import cli, exit_code\n"
    code += "for name in cli.commands: exit_code([name, '--help'])\n"
    code += "print(*sys.modules, file=sys.stderr)"
    assert not {"numpy", "numba", "pydantic", "lxml", "requests"} & set(python(code).stderr.split())


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("setap ve", "verify"), ("setap run --per", "--per-slice")],
    ids=["command", "flag"],
)
@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_bash_completes(typed, offered):
    script = f"""eval "$(_SETAP_COMPLETE=bash_source setap)"
        COMP_WORDS=({typed}); COMP_CWORD={typed.count(" ")}; _setap_completion setap; echo $COMPREPLY"""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(["bash", "-c", script], env=os.environ | {"PATH": path}, capture_output=True)
    assert done.stdout.decode().strip() == offered


# Numba as it might be one day, with what `compiled.py` borrows of it under other names.
OTHER_INTERNALS = {
    "method": """from numba.core.caching import Cache
Cache._fetch = Cache._load_overload
del Cache._load_overload
def load_overload(cache, signature, context):
    context.refresh()
    return cache._fetch(signature, context)
Cache.load_overload = load_overload""",
    "runtime": """from numba.core.runtime import nrt
runtime = nrt.rtsys
del nrt.rtsys
import setap.compiled
nrt.rtsys = runtime""",
}
CACHED_KERNEL = """
import sys, numpy
from setap.geometry import ellipsoid
(height_m,) = ellipsoid.ecef_to_geodetic(numpy.array([[6378237.0, 0, 0]])).ellipsoid_height_m
hits = sum(ellipsoid._convert_all.stats.cache_hits.values())
print(round(height_m, 6), hits, "numba.np.linalg" in sys.modules)"""


@pytest.mark.slow
@pytest.mark.parametrize("absent", [None, *OTHER_INTERNALS])
def test_cached_code_loads_without_numba_s_compiler_or_else_the_slow_way(absent):
    ecef_to_geodetic(np.ones((1, 3)))
    height_m, cache_hits, compiler_started = python(
        OTHER_INTERNALS.get(absent, "") + CACHED_KERNEL
    ).stdout.split()
    assert (height_m, cache_hits) == ("100.0", "1")
    assert compiler_started == str(absent is not None)


@pytest.mark.slow
def test_an_installation_that_cannot_be_written_to_compiles_once_and_says_so(tmp_path):
    package = shutil.copytree(ROOT / "setap", tmp_path / "setap", ignore=lambda *_: ["__pycache__"])
    # Permissions do not stop root, but a file in the folder's place does.
    for module in package.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    code = """import logging, numpy; logging.basicConfig(level="INFO")
from setap.geometry import ellipsoid
(height_m,) = ellipsoid.ecef_to_geodetic(numpy.array([[6378237.0, 0, 0]])).ellipsoid_height_m
print(ellipsoid.__file__, round(height_m, 6))"""
    home = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": "", "SETAP_CACHE": ""}
    first, second = (python(code, tmp_path, **home) for _ in range(2))
    assert first.stdout == second.stdout == f"{package / 'geometry/ellipsoid.py'} 100.0\n"
    assert "Compiling" in first.stderr
    assert not second.stderr
    assert list((tmp_path / "home").rglob("*.nbc"))
