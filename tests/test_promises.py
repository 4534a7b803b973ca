"""What was written against a release keeps working, and what was stored with it still opens."""

import contextlib
import csv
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
import h5py
import numpy as np
import pytest
import rasterio

import setap
from setap.inputs.configuration import load_settings
from setap.io import checksums, index
from setap.settings.operations import Urls
from tests.support import as_released, standin
from tests.support.helpers import ROOT, arrays, edit, only, worst_m
from tests.support.standin import Reply, Server

pytestmark = pytest.mark.slow

FIRST, SECOND = "15a3a33", "f620f41"
COMMAND_COUNT = {FIRST: 14, SECOND: 17}


def only_for(release):
    return pytest.mark.parametrize("release", [release], indirect=True)


@pytest.fixture(scope="session", params=[FIRST, SECOND])
def release(request):
    return request.param


def check_out(release, folder):
    """Extract the files of a release from git history, unless an earlier test run has done so."""
    if not (folder / "pyproject.toml").exists():
        archive = subprocess.run(["git", "-C", ROOT, "archive", release], capture_output=True, check=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
            tar.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="session")
def released(request, release):
    """The folder that the release filled, and a copy of it as it was then.

    A release never changes, so both stay in pytest's cache until the script that fills them changes.
    """
    git = ["git", "-C", ROOT, "cat-file", "-e", f"{release}^{{commit}}"]
    if not shutil.which("git") or subprocess.run(git, capture_output=True).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs the commit {release} in git history")
    base = request.config.cache.mkdir(f"stored-{release}")
    folder, pristine, marker = base / "stored", base / "pristine", base / "complete"
    script = Path(as_released.__file__).read_text()

    def identity():
        # Stored paths are absolute and the index holds inodes, so a moved or restored cache is of no use.
        return f"{base} {(base / 'store.py').stat().st_ctime_ns}\n{script}"

    with filelock.FileLock(base.with_suffix(".lock")):
        if not marker.exists() or marker.read_text() != identity():
            source = check_out(release, request.config.cache.mkdir(f"release-{release}"))
            shutil.rmtree(base)
            folder.mkdir(parents=True)
            (base / "store.py").write_text(script)
            command = [sys.executable, base / "store.py", folder]
            subprocess.run(command, env=os.environ | {"PYTHONPATH": source}, check=True)
            assert json.loads((folder / "facts.json").read_text())["source"].startswith(str(source))
            shutil.copytree(folder, pristine)
            marker.write_text(identity())
    return folder, pristine


@pytest.fixture
def facts(released):
    return json.loads((released[1] / "facts.json").read_text())


@pytest.fixture
def stored(released, monkeypatch):
    """The release's files, fresh and at their own path, since a batch state holds absolute paths."""
    folder, pristine = released
    with filelock.FileLock(folder.with_suffix(".lock")):
        shutil.rmtree(folder, ignore_errors=True)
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


def test_every_command_takes_the_flags_that_it_took(facts, release):
    today = as_released.command_interface()
    assert len(facts["commands"]) == COMMAND_COUNT[release]
    for name, before in facts["commands"].items():
        for flag, took in before.items():
            takes = today[name][flag]
            assert takes["values"] == took["values"], (name, flag)
            assert takes["multiple"] >= took["multiple"], (name, flag)
            assert set(takes["choices"]) >= set(took["choices"]), (name, flag)
        for flag, takes in today[name].items():
            assert not takes["required"] or before[flag]["required"], (name, flag)


# A tolerance is a number or null. `reproduce` did not check the gradient, so even a wrong sign passed.
GRADIENT_TOLERANCE = ".model_dependent.height-gradient.tolerance"
CORRECTED_JSON = {f"{GRADIENT_TOLERANCE}: NoneType": f"{GRADIENT_TOLERANCE}: number"}


def key_paths(value, path=""):
    if isinstance(value, dict):
        return {one for key, item in value.items() for one in key_paths(item, f"{path}.{key}")}
    if isinstance(value, list):
        return {path}.union(*(key_paths(item, f"{path}[]") for item in value))
    return {f"{path}: {'number' if type(value) in (int, float) else type(value).__name__}"}


def test_json_has_the_keys_and_types_that_it_had(facts, stored, command, pristine):
    with as_released.serving(pristine, standin) as services:
        services.stock_every_service()
        for line, before in facts["json"].items():
            done = command(*line.split())
            assert done.code == 0, done.err
            assert {CORRECTED_JSON.get(path, path) for path in key_paths(before)} <= key_paths(done.json), (
                line
            )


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


@only_for(FIRST)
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


def test_its_download_cache_serves_a_run_when_every_service_is_gone(stored, facts, release):
    tables = tomllib.loads((stored / "fetch.toml").read_text())
    with contextlib.closing(Server(lambda _: Reply(404))) as gone:
        tables["urls"] |= {name: f"{gone.url}/{name}" for name, url in Urls() if "http" in str(url)}
        settings = setap.Settings.model_validate(tables)
        (product,) = setap.process(facts["scene"], "again", config=settings, fetch=True)
    released_services = tomllib.loads((stored / "default.toml").read_text())["urls"]
    # The stand-in had no tide model, so the cache holds none.
    cached = released_services.keys() - {"tide_model"}
    assert not {Path(request.path).parts[1] for request in gone.requests} & cached
    difference_m = worst_m(
        arrays(product), arrays(only(stored / "fetched")), "sumOf" if release == FIRST else ""
    )
    # The first release put model levels a little too high, by 0.15 mm of zenith delay.
    assert difference_m < 0.0003 if release == FIRST else difference_m == 0


def test_a_product_with_the_former_default_source_of_weather_is_reused(stored, facts, command):
    product = only(stored / "fetched").relative_to(stored)
    assert 'weather = "model-levels"' in (stored / "default.toml").read_text()
    shutil.rmtree("cache/v1/weather")
    with contextlib.closing(Server(lambda _: Reply(404))) as gone:
        urls = "".join(f'{name} = "{gone.url}/{name}"\n' for name, url in Urls() if "http" in str(url))
        Path("gone.toml").write_text(f'{as_released.GRID}[urls]\n{urls}[fetch]\ncache = "cache"\n')
        done = command("run", facts["scene"], "--fetch", "-o", "fetched", "--config", "gone.toml")
        assert done.out == f"{product}\n", done.err
        assert not gone.asked("arco|cds")


def test_its_batch_is_not_outdated_by_a_settings_file_with_the_former_default(stored, command):
    Path("old.toml").write_text(Path("coarse.toml").read_text() + '[fetch]\nweather = "model-levels"\n')
    assert command("batch", "take", "-o", "archive", "--config", "old.toml") == (0, "", "")


@only_for(SECOND)
def test_its_batch_does_not_repeat_a_notice_that_it_gave(stored, command):
    batch = "batch", "take", "-o", "noticed", "--config", "coarse.toml", "--skip"
    assert command(*batch, "bistatic") == (0, "", "")
    assert "other settings (layers.doppler)" in command(*batch, "doppler").err


@only_for(SECOND)
def test_its_index_of_an_archive_still_spares_the_checksums(stored, command, monkeypatch):
    hashed = []
    compute = checksums._computed
    monkeypatch.setattr(checksums, "_computed", lambda file, stop: hashed.append(file) or compute(file, stop))
    monkeypatch.setattr(index, "SETTLING_NS", 0)
    monkeypatch.setattr(checksums, "LEAST_INDEXED_BYTES", 0)
    product = only(stored / "from-archive").relative_to(stored)
    done = command("run", "take/slc", "-o", "from-archive", "--config", "indexed.toml")
    assert (done.code, done.out) == (0, f"{product}\n")
    assert hashed
    assert [file for file in hashed if file.archived] == []


def stack_values(path):
    """Read the numbers of a stack without setap."""
    if path.is_dir():
        with rasterio.open(only(path)) as raster:
            return raster.read()
    if path.suffix == ".csv":
        rows = list(csv.reader(path.read_text().splitlines()))
        # The columns are the ID, the date, the burst and the layers in metres, and then the product's name.
        return np.array([row[2:-1] for row in rows[1:]], float)
    with h5py.File(path) as root:
        return root["timeseries" if path.suffix == ".h5" else "total"][:]


@only_for(SECOND)
@pytest.mark.parametrize("name", as_released.STACKS)
def test_its_stacks_are_recognised_as_ours_and_replaced_by_the_same_values(stored, command, name):
    path = stored / "stacks" / name
    before = stack_values(path)
    assert np.nanmax(np.abs(before)) > 1
    file = only(path) if path.is_dir() else path
    os.utime(file, (0, 0))
    done = command("stack", "products", *as_released.STACKS[name].split(), "-o", path)
    assert (done.code, done.out) == (0, f"{file}\n"), done.err
    assert file.stat().st_mtime > 0
    # LiCSBAS files hold radians, of which 0.1 mm is 0.023.
    assert stack_values(path) == pytest.approx(before, abs=0.023 if name == "licsbas" else 1e-4, nan_ok=True)
