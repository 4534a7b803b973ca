"""Damaged files of each kind, input past the limits, and files that try to reach other files."""

import dataclasses
import gzip
import random
import resource
import shutil
import subprocess
import sys
import zipfile

import ncompress
import pytest
from lxml import etree

import setap
from setap import BadInputError
from setap.io.input_file import InputFile
from tests.support.helpers import (
    annotation,
    assert_same,
    coarse,
    computed,
    edit,
    only,
    refusal,
    zipped,
)
from tests.support.weather_files import LEVELS_37, WeatherFiles

PAGE = b"<!DOCTYPE html>\n<html><head><title>503</title></head><body>Try again later</body></html>"
DAMAGE = {
    "empty": lambda content: b"",
    "web page": lambda content: PAGE,
    "start only": lambda content: content[:100],
    "half": lambda content: content[: len(content) // 2 + 3],
    "end missing": lambda content: content[:-30],
}


def netcdf(take, **form):
    return WeatherFiles(take).netcdf(levels=LEVELS_37, **form)


def slc_zip(take):
    path = zipped(take.slcs[0], take.slcs[0].with_suffix(".zip"))
    shutil.rmtree(take.slcs[0])
    return path


FILES = {
    "annotation": lambda take: only(take.slcs[0], "annotation/*iw2*"),
    "manifest": lambda take: take.slcs[0] / "manifest.safe",
    "zip": slc_zip,
    "orbit": lambda take: only(take.folder / "orbit"),
    "grib": lambda take: min((take.folder / "weather").iterdir()),
    "netcdf": netcdf,
    "classic netcdf": lambda take: netcdf(take, old=True),
    "ionex": lambda take: only(take.folder / "ionex"),
    "tile": lambda take: only(take.folder, "dem/*N42_00_W041*"),
    "tile list": lambda take: take.folder / "dem/tileList.txt",
    "geoid": lambda take: only(take.folder / "geoid"),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_cut_or_empty_file_or_a_saved_page_is_refused_by_name(tiny, kind):
    path = FILES[kind](tiny)
    whole = path.read_bytes()
    needed = {"grib": "troposphere", "netcdf": "troposphere", "ionex": "ionosphere"}.get(kind.split()[-1])
    unused = {"troposphere", "ionosphere"} - {needed}
    for name, damage in DAMAGE.items():
        path.write_bytes(damage(whole))
        message = refusal(tiny.folder, 65, skip=unused)
        assert path.name in message, name
        assert "\n" not in message, name


def test_the_command_gives_exit_code_65_and_leaves_nothing(command, tiny, tmp_path):
    only(tiny.folder / "orbit").write_bytes(PAGE)
    done = command("run", tiny.folder, "-o", tmp_path / "out")
    assert (done.code, done.out) == (65, "")
    assert "web page" in done.err
    assert not list(tmp_path.glob("out/*"))


def gzip_bomb(take):
    path = only(take.folder / "ionex")
    path.write_bytes(path.read_bytes() + gzip.compress(b" " * (1 << 24)) * 256)


def zip_bomb(take):
    orbit = only(take.folder / "orbit")
    with (
        zipfile.ZipFile(take.folder / "orbit.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=4) as archive,
        archive.open(orbit.name, "w") as member,
    ):
        member.write(orbit.read_bytes())
        member.writelines([b" " * (1 << 20)] * 100)


def huge_xml(take):
    with only(take.slcs[0], "annotation/*iw1*").open("ab") as stream:
        stream.truncate(8 << 30)


def many_members(take):
    with zipfile.ZipFile(take.folder / "many.zip", "w") as archive:
        for k in range(2001):
            archive.writestr(str(k), "")


def nested_zips(take):
    path = only(take.folder / "orbit")
    for depth in range(4):
        inner, path = path, zipped(path, take.folder / f"{depth}.zip")
        inner.unlink()


def many_slices(take):
    for k in range(201):
        (take.folder / str(k)).mkdir()
        shutil.copy(only(take.slcs[0], "annotation/*iw1*"), take.folder / str(k))


def endless_burst(take):
    edit(only(take.slcs[0], "annotation/*iw1*"), r"<samplesPerBurst>\d+", "<samplesPerBurst>2000000000")


def entity_bomb(take):
    entities = "".join(f'<!ENTITY e{k + 1} "{f"&e{k};" * 10}">' for k in range(12))
    path = only(take.slcs[0], "annotation/*iw1*")
    edit(path, "<product>", f'<!DOCTYPE product [<!ENTITY e0 "x">{entities}]><product>')
    edit(path, "<missionId>S1A", "<missionId>&e12;")


PAST_A_LIMIT = {
    gzip_bomb: "limit of 64 MiB",
    zip_bomb: "limit for a zip member",
    huge_xml: "limit of 64 MiB",
    many_members: "limit of 2000",
    nested_zips: "nested zips",
    many_slices: "limit of 200 slices",
    endless_burst: "outside the valid range",
    entity_bomb: "iw1",
}
RUN_EACH = """import sys
from setap.cli import exit_code
for folder in sys.argv[1:]:
    print(exit_code(["run", folder, "-o", "out", "--workers", "1"]))
    print("=====", file=sys.stderr)"""


@pytest.mark.slow
def test_input_past_a_limit_is_refused_within_a_cap_on_memory_and_time(pristine, tmp_path):
    """One process, which may use 1.5 GB of data and 20 s of processor time, is given each in turn."""

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (1500 << 20,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    folders = [shutil.copytree(pristine.folder, tmp_path / prepare.__name__) for prepare in PAST_A_LIMIT]
    for prepare, folder in zip(PAST_A_LIMIT, folders, strict=True):
        prepare(dataclasses.replace(pristine, folder=folder, slcs=[only(folder / "slc")]))
    command = [sys.executable, "-c", RUN_EACH, *folders]
    done = subprocess.run(command, cwd=tmp_path, preexec_fn=cap, capture_output=True, text=True, timeout=300)
    assert done.stdout.split() == ["65"] * len(folders), done.stderr
    for words, message in zip(PAST_A_LIMIT.values(), done.stderr.split("=====")[:-1], strict=True):
        assert words in message


def test_a_grid_past_the_limit_of_nodes_is_refused(tiny):
    for path in tiny.slcs[0].glob("annotation/*"):
        edit(path, r"<linesPerBurst>\d+", "<linesPerBurst>30000")
        edit(path, r"<stopTime>[^<]+", "<stopTime>2019-06-15T05:41:10")
    grid = {"azimuth_spacing_m": 25, "range_spacing_m": 25}
    refusal(tiny.folder, 65, "more than the limit", "increase grid.azimuth_spacing_m", tables={"grid": grid})


def test_an_entity_cannot_read_another_file(tiny, tmp_path):
    (tmp_path / "private").write_text("S1A")
    path = only(tiny.slcs[0], "annotation/*iw1*")
    edit(
        path,
        "<product>",
        f'<!DOCTYPE product [<!ENTITY e SYSTEM "{(tmp_path / "private").as_uri()}">]><product>',
    )
    edit(path, "<missionId>S1A", "<missionId>&e;")
    refusal(tiny.folder, 65, "document type")


def test_a_path_in_a_zip_leads_nowhere(tiny, clean, tmp_path, monkeypatch):
    (scratch := tmp_path / "a/b/scratch").mkdir(parents=True)
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    with zipfile.ZipFile(tiny.folder / "weather.zip", "w") as archive:
        for path, prefix in zip(
            sorted((tiny.folder / "weather").iterdir()), ("../../", f"{tmp_path}/a/"), strict=True
        ):
            archive.writestr(prefix + path.name, path.read_bytes())
            path.unlink()
    assert_same(computed(tiny.folder), clean)
    assert list((tmp_path / "a").rglob("*")) == [scratch.parent, scratch]


def test_a_vrt_may_draw_only_on_local_rasters(tiny):
    shutil.rmtree(tiny.folder / "dem")
    source = "<SimpleSource><SourceFilename>/vsimem/tile.tif</SourceFilename></SimpleSource>"
    (tiny.folder / "dem.vrt").write_text(
        f'<VRTDataset rasterXSize="9" rasterYSize="9"><VRTRasterBand>{source}</VRTRasterBand></VRTDataset>'
    )
    refusal(tiny.folder, 65, "not a local file")


def test_names_and_settings_stay_text_in_the_product_and_the_log(command, tiny, tmp_path):
    name = ']]><x a="1">&amp;\x1b[31m\nERROR forged.EOF'
    only(tiny.folder / "orbit").rename(tiny.folder / "orbit" / name)
    edit(tiny.folder / "orbit" / name, "AUX_POEORB", "AUX_RESORB")
    output = tmp_path / "<o>&\x01"
    (product,) = setap.process(tiny.folder, output, config=coarse())
    escaped = name.replace("\x1b", "\\x1b").replace("\n", "\\n")
    assert annotation(product).xpath("//inputFile[@role='orbit']/name/text()") == [escaped]
    assert "<o>&" in annotation(product).findtext(".//setting[@name='output.folder']")
    assert escaped in etree.parse(product / "manifest.safe").xpath("//@name")
    assert not any(check.faults for check in setap.verify(product))

    (tmp_path / "s.toml").write_text('[log]\nfile = "log"')
    assert command("run", tiny.folder, "--dry-run", "--config", tmp_path / "s.toml").code == 0
    (line,) = (tmp_path / "log").read_text().splitlines()
    assert escaped in line


def test_the_head_of_a_unix_compressed_file_is_read_wherever_it_ends(tmp_path):
    content = random.Random(0).randbytes(1500).hex().encode()
    (path := tmp_path / "file.Z").write_bytes(ncompress.compress(content))
    for size in range(1, 3200, 7):
        assert InputFile(path).head(size) == content[:size]
    path.write_bytes(ncompress.compress(content) + b"\xff" * 8)
    with pytest.raises(BadInputError, match="cannot be decompressed"):
        InputFile(path).read()
    path.write_bytes(ncompress.compress(bytes(65 * 2**20)))
    with pytest.raises(BadInputError, match="limit of 64 MiB"):
        InputFile(path).read()
