"""The tide model's download, which a run can do without."""

import pytest

import setap
from setap.simulate.auxiliary import tide_model_text
from tests.support.helpers import coarse, refusal, used

PATH = "/fes2004_Cnm-Snm.dat"
MODEL = tide_model_text().encode()


def run(net, source):
    return setap.process(source, net.folder / "out", config=coarse(**net.tables()))[0]


@pytest.mark.slow
def test_a_product_without_loading_stays_until_the_model_can_be_fetched(net, caplog):
    net.layers = {"ionosphere": False}
    without = run(net, net.take.folder)
    assert used(without, "tide_model") == []
    assert "tide model could not be downloaded" in caplog.text
    caplog.clear()
    assert run(net, net.without("weather")) == without
    assert "tide model could not be downloaded" in caplog.text
    assert not net.cached("weather")

    net.files[PATH] = MODEL
    product = run(net, net.take.folder)
    assert used(product, "tide_model") == ["fes2004_Cnm-Snm.dat"]
    del net.files[PATH]
    (net.cache / "v1/tide_model/fes2004_Cnm-Snm.dat").unlink()
    caplog.clear()
    assert run(net, net.take.folder) == product
    assert "could not be downloaded" not in caplog.text


@pytest.mark.parametrize("answer", [MODEL[:-20], b"<html>Moved</html>"], ids=["cut", "web page"])
def test_a_layer_that_is_asked_for_waits_for_a_sound_model(net, answer):
    net.files[PATH] = answer
    refusal(
        net.lacking(), 75, "fes2004", tables={**net.tables(), "layers": net.layers | {"ocean_loading": True}}
    )
    assert not net.cached("tide_model")


def test_the_model_is_shown_by_a_dry_run_and_staged(net, command):
    def row(*arguments):
        done = command("run", *arguments, "-o", net.folder / "out", "--dry-run", "--json")
        assert done.code == 0
        (take,) = done.json["takes"]
        assert "ocean-loading" in take["layers"]
        return next(row["state"] for row in take["inputs"] if row["role"] == "tide_model")

    assert row(net.lacking(), "--fetch", "--config", net.toml()) == "to fetch"
    assert command("fetch", net.lacking(), "-o", net.folder / "without", "--config", net.toml()).code == 0
    net.files[PATH] = MODEL
    assert command("fetch", net.lacking(), "-o", net.folder / "staged", "--config", net.toml()).code == 0
    assert (net.folder / "staged/tide_model/fes2004_Cnm-Snm.dat").read_bytes() == MODEL
    assert row(net.folder / "staged", "--skip", "troposphere,ionosphere") == "found"
