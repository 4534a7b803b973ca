"""The examples in the manual, in every `--help` and in the public docstrings work as they are written."""

import contextlib
import doctest
import inspect
import io
import re
import shlex
import shutil
from pathlib import Path

import pytest
import shapely

import setap
from setap.cli import cli, exit_code
from setap.inputs import limits
from setap.inputs.configuration import load_settings
from setap.io import limits as file_limits
from tests.support.helpers import ROOT, only
from tests.support.python_reference import section
from tests.support.standin import PASSWORD, USER, Services

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
AGADIR = "S1A_IW_SLC__1SDV_20230904T063730_20230904T063757_050174_0609E3_DAA1"
SERIES_DEMO = ["demo", "-o", "series", "--dates", "6", "--turbulence"]


def blocks(page, languages):
    return re.findall(rf"^```({languages})\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def make_demos(folder, bursts):
    """Write `repeat`, then `demo` over a copy of it with a user's file. demo.txt has the last output."""
    with contextlib.chdir(folder):
        assert exit_code(["demo", "-o", "repeat", "--repeat", "--bursts", str(bursts)]) == 0
        shutil.copytree("repeat", "demo")
        Path("demo/notes.txt").write_text("mine")
        with contextlib.redirect_stdout(io.StringIO()) as output:
            assert exit_code(["demo", "-o", "demo", "--bursts", str(bursts)]) == 0
        Path("demo.txt").write_text(output.getvalue(), encoding="utf-8")
    return folder


@pytest.fixture(scope="session")
def demos(tmp_path_factory):
    """The smallest demo stands for the full one. Read only."""
    return make_demos(tmp_path_factory.mktemp("demos"), bursts=1)


@pytest.fixture(scope="session")
def series_demo(tmp_path_factory):
    """Read only."""
    with contextlib.chdir(tmp_path_factory.mktemp("series-demo")):
        assert exit_code(SERIES_DEMO) == 0
        return Path("series").resolve()


@pytest.fixture
def type_in(demos, pristine, command, tmp_path, monkeypatch, request):
    """Run a line in a folder that holds the demo and its repeat. Downloads could only reach loopback."""
    monkeypatch.chdir(shutil.copytree(demos, tmp_path / "work"))
    services = Services(pristine)
    services.stock_every_service()
    row = services.cdse.add(AGADIR, footprint=shapely.box(-11, 29, -8, 31), relativeOrbitNumber=52)
    services.cdse.safes[row["Id"]] = pristine.slcs[0]
    (urls := tmp_path / "urls.toml").write_text(services.urls_toml())

    def run(line):
        line, _, target = line.partition(" > ")
        program, *arguments = shlex.split(line, comments=True)
        assert program == "setap"
        if arguments == SERIES_DEMO:
            shutil.copytree(request.getfixturevalue("series_demo"), "series")
            return
        if arguments[0] == "demo":
            assert arguments[1:] in (["-o", "demo"], ["-o", "repeat", "--repeat"]), "not what `demos` ran"
            return
        assert "--fetch" not in arguments
        done = command(*arguments, *["--config", urls] * (arguments[0] in ("fetch", "search")))
        assert done.code == 0, f"{line}\n{done.err}"
        assert done.out.strip(), line
        if target:
            Path(target).write_text(done.out)

    yield run
    services.close()


@pytest.mark.slow
def test_every_help_has_examples_that_work(type_in, command):
    run_by_a_page = {line for page in PAGES for _, text in blocks(page, "sh") for line in text.splitlines()}
    for arguments in [], *([name] for name in cli.commands):
        examples = re.findall(r"^ {4}(setap .*)", command(*arguments, "--help").out, re.MULTILINE)
        assert examples, arguments
        for line in examples:
            assert line.split()[1 : 1 + len(arguments)] == arguments
            # Later examples read the products of `run`.
            if line not in run_by_a_page or line.startswith("setap run"):
                type_in(line)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh|python")], ids=lambda p: p.name)
# s1etad's own use of NumPy and netCDF4 is not ours to fix.
@pytest.mark.filterwarnings("ignore:::s1etad")
def test_the_examples_of_a_page_work(page, type_in):
    for language, text in blocks(page, "sh|python|toml"):
        if language == "python":
            exec(compile(text, page.name, "exec"), {})
        elif language == "toml":
            Path("example.toml").write_text(text)
            assert load_settings(Path("example.toml")).model_fields_set
        else:
            for line in text.splitlines():
                type_in(line)


def docstring_examples(name):
    """The doctests of a public name and of its members."""
    found = doctest.DocTestFinder().find(getattr(setap, name), name, globs={"setap": setap})
    return [test for test in found if test.examples]


def test_every_public_function_has_an_example():
    functions = [name for name in setap.__all__ if inspect.isfunction(getattr(setap, name))]
    assert "process" in functions
    assert [name for name in functions if not docstring_examples(name)] == []
    assert [name for name in functions if ">>>" not in section(getattr(setap, name), "Examples")] == []


@pytest.fixture(scope="session")
def two_burst_demos(tmp_path_factory):
    """The folder that the Python reference describes. Read only."""
    return make_demos(tmp_path_factory.mktemp("two-burst-demos"), bursts=2)


@pytest.fixture
def catalogue_of_the_demo(pristine, monkeypatch):
    """Serve the SLC in `demo` on loopback, and name that server in `setap.toml`."""
    monkeypatch.setenv("CDSE_USERNAME", USER)
    monkeypatch.setenv("CDSE_PASSWORD", PASSWORD)
    services = Services(pristine)
    services.cdse.rows.clear()
    services.cdse.add_safe(only(Path("demo/take/slc").resolve()))
    Path("setap.toml").write_text(f'{services.urls_toml()}[fetch]\ncache = "cache"\n')
    yield
    services.close()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in setap.__all__ if name != "__version__" and docstring_examples(name)]
)
def test_the_examples_of_a_docstring_work(name, two_burst_demos, tmp_path, monkeypatch, request):
    monkeypatch.chdir(shutil.copytree(two_burst_demos, tmp_path / "work"))
    if name == "fetch_stack":
        assert 'config="setap.toml"' in setap.fetch_stack.__doc__, "the example would use the real services"
        request.getfixturevalue("catalogue_of_the_demo")
    if shlex.join(SERIES_DEMO) in getattr(setap, name).__doc__:
        shutil.copytree(request.getfixturevalue("series_demo"), "series")
    report = []
    for test in docstring_examples(name):
        doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert not report, "".join(report)


def test_commands_that_cannot_run_here_have_real_flags_and_targets():
    text = "".join(text for page in PAGES for _, text in blocks(page, "bash|text|ini"))
    lines = re.findall(r"(?:^|bin/)setap (.*)", text, re.MULTILINE)
    assert len(lines) > 5
    for name, *arguments in (shlex.split(line, comments=True) for line in lines):
        cli.commands[name].make_context(name, arguments)
    targets = re.findall(r"(?:^|`)make ([\w-]+)", "".join(map(Path.read_text, PAGES)), re.MULTILINE)
    assert {"demo", "test"} <= set(targets)
    assert set(targets) <= set(re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]


def test_the_stated_limits_are_the_real_ones():
    text = (ROOT / "docs/inputs.md").read_text().partition("## Limits")[2]
    units = {"": 1, " MiB": 2**20, " GiB": 2**30, " million": 10**6}
    found = re.findall(r"(\d[\d,]*)( MiB| GiB| million|)", text)
    stated = {int(number.replace(",", "")) * units[unit] for number, unit in found}
    real = vars(limits) | vars(file_limits)
    assert {value for name, value in real.items() if name.isupper() and name != "MIB"} <= stated


@pytest.mark.slow
def test_the_demo_replaces_an_earlier_one_and_brings_reflectors_to_a_centimetre(command, demos):
    demo, printed = demos / "demo", (demos / "demo.txt").read_text(encoding="utf-8")
    assert ["_20190615T" in path.name for path in demo.glob("product/*")] == [True]
    assert (demo / "notes.txt").exists()
    assert "simulated" in printed
    assert re.search(r"Product: +demo/product/S1A_IW_ETA.*SAFE\n", printed)
    assert (demos / re.search(r"Picture: +(.*)", printed)[1]).read_bytes().startswith(b"\x89PNG")
    table, slc = demo / "reflectors.csv", demo / "take/slc"
    targets = command("ale", demo / "product", "--targets", table, "--slc", slc, "--json").json["targets"]
    assert len(targets) >= 3
    for target in targets:
        assert f"{target['raw_range_m']:.3f}" in printed
        assert target["raw_range_m"] > 2
        assert max(abs(target["range_m"]), abs(target["azimuth_m"])) < 0.01


def test_the_demo_spares_a_folder_that_is_not_its_own(command, tmp_path):
    (mine := tmp_path / "mine/take").mkdir(parents=True)
    assert command("demo", "-o", mine.parent).code == 74
    assert list(mine.parent.iterdir()) == [mine]
