"""What was written against a release keeps working, and what was stored with it still opens."""

import contextlib
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tomllib
from pathlib import Path

import filelock
import pytest

import setap
from setap.inputs.configuration import load_settings
from setap.settings.downloads import Urls
from tests.support import as_released
from tests.support.helpers import ROOT, arrays, edit, only, worst_m
from tests.support.standin import Reply, Server

pytestmark = pytest.mark.slow

RELEASE = "15a3a33"


def check_out(folder):
    """The release's files from git history. Kept between test runs, with the code that it has compiled."""
    if not (folder / "pyproject.toml").exists():
        archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True, check=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
            tar.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="session")
def released(request, tmp_path_factory):
    """The folder that the release filled, and a copy of it as it was then. Shared by all test processes."""
    git = ["git", "-C", ROOT, "cat-file", "-e", f"{RELEASE}^{{commit}}"]
    if not shutil.which("git") or subprocess.run(git, capture_output=True).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs the commit {RELEASE} in git history")
    base = tmp_path_factory.getbasetemp()
    base = base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base
    folder, pristine = base / "stored", base / "stored-pristine"
    with filelock.FileLock(base / "stored.lock"):
        if not pristine.exists():
            source = check_out(request.config.cache.mkdir(f"release-{RELEASE}"))
            folder.mkdir(exist_ok=True)
            script = shutil.copy(as_released.__file__, base / "store.py")
            environment = {name: value for name, value in os.environ.items() if "PROXY" not in name.upper()}
            subprocess.run(
                [sys.executable, script, folder], env=environment | {"PYTHONPATH": source}, check=True
            )
            assert json.loads((folder / "facts.json").read_text())["source"].startswith(str(source))
            shutil.copytree(folder, pristine)
    return folder, pristine


@pytest.fixture
def facts(released):
    return json.loads((released[1] / "facts.json").read_text())


@pytest.fixture
def stored(released, monkeypatch):
    """The release's files, fresh and at their own path, since a batch state holds absolute paths."""
    folder, pristine = released
    with filelock.FileLock(folder.with_suffix(".lock")):
        shutil.rmtree(folder)
        monkeypatch.chdir(shutil.copytree(pristine, folder))
        yield folder


def test_every_public_name_takes_the_arguments_that_it_took(facts):
    today = as_released.python_interface()
    assert len(facts["python"]) > 60
    for name, before in facts["python"].items():
        assert name in today
        if before is None:
            continue
        now = {parameter[0]: parameter for parameter in today[name]}
        for parameter, kind, default in before:
            assert now[parameter][1] in (kind, "POSITIONAL_OR_KEYWORD"), (name, parameter)
            assert default in ("required", now[parameter][2]), (name, parameter)
        by_position = [parameter[0] for parameter in before if parameter[1].startswith("POSITIONAL")]
        assert list(now)[: len(by_position)] == by_position, name
        required = [{one[0] for one in listing if one[2] == "required"} for listing in (before, today[name])]
        assert required[1] <= required[0], name
    assert {name: getattr(setap, name).exit_code for name in facts["exit_codes"]} == facts["exit_codes"]


def test_every_command_takes_the_flags_that_it_took(facts):
    today = as_released.command_interface()
    assert len(facts["commands"]) == 14
    for name, before in facts["commands"].items():
        for flag, took in before.items():
            takes = today[name][flag]
            assert takes["values"] == took["values"], (name, flag)
            assert takes["multiple"] >= took["multiple"], (name, flag)
            assert set(takes["choices"]) >= set(took["choices"]), (name, flag)
        for flag, takes in today[name].items():
            assert not takes["required"] or before[flag]["required"], (name, flag)


def key_paths(value, path=""):
    if isinstance(value, dict):
        return {one for key, item in value.items() for one in key_paths(item, f"{path}.{key}")}
    if isinstance(value, list):
        return {path}.union(*(key_paths(item, f"{path}[]") for item in value))
    return {f"{path}: {'number' if type(value) in (int, float) else type(value).__name__}"}


def test_json_has_the_keys_and_types_that_it_had(facts, stored, command):
    for line, before in facts["json"].items():
        done = command(*line.split())
        assert done.code == 0, done.err
        assert key_paths(before) <= key_paths(done.json), line


def test_its_settings_keep_their_meaning(stored):
    written = tomllib.loads((stored / "default.toml").read_text())
    read = load_settings(stored / "default.toml").model_dump(mode="json")
    assert sum(map(len, written.values())) > 40
    assert {table: {key: read[table][key] for key in values} for table, values in written.items()} == written


def test_its_products_open_whole_and_are_reused(stored, command):
    for folder, flags in ("products", []), ("zip", ["--zip"]), ("annotated", ["--orbit", "annotation"]):
        product = only(stored / folder).relative_to(stored)
        assert [check.faults for check in setap.verify(product) if check.faults or check.note] == []
        assert command("run", "take", "-o", folder, "--config", "coarse.toml", *flags).out == f"{product}\n"
    with setap.open_product(only(stored / "products")) as product:
        read = product.bursts[0].dataset()["sumOfCorrectionsRg"].values
    assert (read == arrays(only(stored / "products"))["IW1/Burst0001/sumOfCorrectionsRg"]).all()
    assert "annotation" in command("info", "annotated").out.partition("\norbit")[2].splitlines()[0]


def test_its_product_is_not_reused_where_it_ignored_a_rejected_doppler_estimate(stored, command):
    geometry = '<geometryDcPolynomial count="1">-35</geometryDcPolynomial><dataDcRmsError>30</dataDcRmsError>'
    flag = "<dataDcRmsErrorAboveThreshold>true</dataDcRmsErrorAboveThreshold>"
    edit(only(stored, "take/slc/*/annotation/*iw1*"), "</dcEstimate>", f"{geometry}{flag}</dcEstimate>")
    dry_run = command("run", "take", "-o", "products", "--config", "coarse.toml", "--dry-run")
    assert "doppler.geometry_fallback is false, not true" in dry_run.out


def test_its_batch_state_is_taken_over(stored, command, tmp_path):
    def batch(*flags):
        return command("batch", "take", "-o", "archive", "--config", "coarse.toml", *flags)

    product = only(stored / "archive", "S1*")
    assert batch() == (0, "", "")
    shutil.move(product, tmp_path)
    assert batch() == (0, "", "")
    assert batch("--json").json["takes"][0]["products"] == [str(product)]
    assert "other settings (layers.bistatic)" in batch("--skip", "bistatic").err
    edit(only(stored, "take/slc/*/annotation/*iw1*"), r'(<dataDcPolynomial count="3">)\S+', r"\g<1>80.0")
    assert batch().out == f"{only(stored / 'archive', 'S1*')}\n"


def test_a_take_that_it_made_with_the_annotation_s_orbit_is_upgraded(stored, command):
    shutil.copytree("take/orbit", "inbox/orbit")
    done = command("batch", "inbox", "-o", "annotated-archive", "--config", "coarse.toml", "--upgrade")
    assert "AUX_POEORB" in only(done.out.strip(), "annotation/*.EOF").name


def test_its_download_cache_serves_a_run_when_every_service_is_gone(stored, facts):
    tables = tomllib.loads((stored / "fetch.toml").read_text())
    with contextlib.closing(Server(lambda _: Reply(404))) as gone:
        tables["urls"] |= {name: f"{gone.url}/{name}" for name, url in Urls() if "http" in str(url)}
        settings = setap.Settings.model_validate(tables)
        (product,) = setap.process(facts["scene"], "again", config=settings, fetch=True)
    released_services = tomllib.loads((stored / "default.toml").read_text())["urls"]
    assert not {Path(request.path).parts[1] for request in gone.requests} & released_services.keys()
    # The release put model levels a little too high, by 0.15 mm of zenith delay.
    assert worst_m(arrays(product), arrays(only(stored / "fetched")), "sumOf") < 0.0003
