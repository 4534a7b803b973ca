import pytest

from tests.support.interferograms import CASES


@pytest.fixture
def written(simulation, tmp_path):
    """Write the observed data in one of the formats, and return the path that a user would name."""

    def write(name):
        case = CASES[name]
        return case.write(tmp_path / "data", simulation.observed[case.epsg])

    return write


@pytest.fixture(autouse=True)
def _unrendered_figures(request, monkeypatch):
    """Rendering takes most of a small run, so only the tests of the report do it."""
    if not request.module.__name__.endswith("test_report"):
        monkeypatch.setattr("setap.interferograms.report.embedded_png", lambda _: "")
