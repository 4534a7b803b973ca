"""The arguments of the public functions: one string is one item, and a wrong type is a `UsageError`."""

import datetime
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Literal

import numpy as np
import pytest
import xarray

import setap
from setap.inputs.slc.images import find_images
from setap.model import arguments
from setap.model.arguments import DateLike, PathLike, Paths
from tests.support.helpers import arrays, coarse, only

FUNCTIONS = [name for name in setap.__all__ if inspect.isfunction(getattr(setap, name))]
METHODS = [
    f"{kind.__name__}.{name}"
    for kind in (setap.Product, setap.ProductBurst, setap.Layout, setap.LocationErrors, setap.Comparison)
    for name, member in inspect.getmembers(kind)
    if inspect.isfunction(member) and not name.startswith("_")
]


@pytest.fixture(scope="module")
def etad(product):
    with setap.open_product(product) as opened:
        yield opened


@pytest.fixture(scope="module")
def valid(take, product, etad, tmp_path_factory):
    """A right value for each argument that has no default, by its name."""
    burst = etad.bursts[0]
    swath = find_images(take.slcs)[0].swath
    return {
        **dict.fromkeys(("path", "products", "reference", "secondary", "first", "second"), product),
        **dict.fromkeys(("slc", "sources"), take.slcs[0]),
        **dict.fromkeys(("time", "azimuth_time"), burst.span.middle),
        **dict.fromkeys(("layer", "layers", "variable"), "sumOfCorrectionsRg"),
        "product": etad,
        "output": tmp_path_factory.mktemp("out") / "screen.nc",
        "targets": "targets.csv",
        "grid": "grid.tif",
        "data": "timeseries.h5",
        "swath": "IW1",
        "span": burst.span,
        "burst": swath.bursts[0],
        "bursts": [burst],
        "index": 1,
        "track": 71,
        "name": "bIndex",
        "unit": "m",
        "polarisation": "VH",
        "latitude_deg": burst.array("lats")[50, 100],
        "longitude_deg": burst.array("lons")[50, 100],
        "azimuth_time_s": burst.azimuth_time_s[50],
        "range_time_s": burst.range_time_s[100],
        "Product.covering_burst": {"swath": swath},
        "fetch_stack": {"dates": ["2020-01-31"]},
    }


@pytest.mark.parametrize("name", sorted({*FUNCTIONS, *METHODS, "Layout"}))
def test_a_wrong_type_in_any_argument_is_a_usage_error_that_names_it(name, etad, valid):
    owner, _, member = name.rpartition(".")
    owners = {"": setap, "Product": etad, "ProductBurst": etad.bursts[0], "Layout": setap.Layout()}
    owners["LocationErrors"] = setap.LocationErrors(targets=[], left_out={}, layers={})
    function = getattr(owners[owner], member)
    parameters = inspect.signature(function).parameters
    needed = {key: valid[key] for key, one in parameters.items() if one.default is one.empty}
    needed |= valid.get(name, {})
    for key in parameters:
        for wrong in object(), [object()], b"IW1", 1j:
            with pytest.raises(setap.UsageError, match=rf"(argument|the) {key} is"):
                function(**needed | {key: wrong})
    assert not list(valid["output"].parent.iterdir())


@pytest.mark.parametrize(
    "given",
    [
        {"looks": 4},
        {"looks": (0, 4)},
        {"looks": (2.5, 4)},
        {"spacing_m": 0},
        {"per_burst": "no"},
        {"dem_heights": "ellipsoidal"},
        {"dem": ["a.tif", "b.tif"]},
    ],
)
def test_a_layout_that_means_nothing_is_refused(given):
    with pytest.raises(setap.UsageError, match=next(iter(given))):
        setap.Layout(**given)


def test_one_string_is_one_item(etad, tiny, tmp_path):
    assert [burst.index for burst in setap.Layout(swaths="IW2").bursts_of(etad)] == [2, 5]
    assert setap.Layout(swaths="IW1,IW2", looks="20x4") == setap.Layout(swaths=["IW1", "IW2"], looks=(20, 4))
    burst = etad.bursts[0]
    (found,) = burst.values("sumOfCorrectionsRg", burst.azimuth_time_s[3], burst.range_time_s[7]).values()
    assert found == pytest.approx(burst.array("sumOfCorrectionsRg")[3, 7], rel=1e-9)

    annotation = str(only(tiny.slcs[0], "annotation/*iw2*"))
    (made,) = setap.process(
        annotation,
        str(tmp_path),
        config=coarse(),
        aux=str(tiny.folder),
        orbit="annotation",
        skip="troposphere",
    )
    assert not arrays(made)["IW2/Burst0001/troposphericCorrectionRg"].any()


def test_a_burst_may_be_named_by_its_index(etad, repeat):
    overlap = [etad.bursts[0].array(name)[101, 250] for name in ("lats", "lons")]
    for index in 1, np.int64(4):
        found = etad.at_ground(*overlap, burst=index)
        assert found["burst"] == index
        xarray.testing.assert_identical(found, etad.at_ground(*overlap, burst=etad.bursts[index - 1]))
    with setap.open_product(repeat[1]) as other:
        for wrong in 0, 7, other.bursts[0]:
            with pytest.raises(setap.UsageError, match="argument burst"):
                etad.at_ground(*overlap, burst=wrong)


def test_a_time_may_be_of_any_usual_kind(etad):
    burst = etad.find_bursts("IW2")[1]
    naive = burst.span.middle.astype("datetime64[us]").item()
    zoned = naive.replace(tzinfo=datetime.UTC).astimezone(datetime.timezone(datetime.timedelta(hours=-3)))
    for time in naive, zoned, zoned.isoformat(), f"{naive.isoformat()}Z":
        assert etad.burst_at("IW2", time) is burst
    with pytest.raises(setap.UsageError, match="argument time"):
        etad.burst_at("IW2", 12.5)


def test_points_of_unlike_shapes_are_a_usage_error(etad):
    with pytest.raises(setap.UsageError, match=r"latitude_deg \(2,\), longitude_deg \(3,\)"):
        etad.at_ground([42, 42.1], [-40, -40.1, -40.2])


@arguments.checked
def received(
    paths: Paths,
    file: PathLike | setap.Settings | None = None,
    *,
    layers: Iterable[str] | str = (),
    day: DateLike | None = None,
    unit: Literal["s", "m"] = "s",
    workers: int | None = None,
    limit: float = 0.0,
    shift: bool = True,
    progress: Callable[[int], None] | None = None,
):
    return locals()


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("paths", "annotation", ["annotation"]),
        ("paths", (Path(name) for name in "ab"), [Path("a"), Path("b")]),
        ("paths", (), ()),
        ("paths", [], []),
        ("file", "a.toml", Path("a.toml")),
        ("file", setap.Settings(), setap.Settings()),
        ("file", None, None),
        ("layers", ["a, b", "c"], ("a", "b", "c")),
        ("layers", None, ()),
        ("day", 20200131, datetime.date(2020, 1, 31)),
        ("unit", "m", "m"),
        ("workers", np.float32(4), 4),
        ("limit", "0.5", 0.5),
        ("shift", np.False_, False),
        ("progress", print, print),
    ],
)
def test_an_argument_is_converted_as_its_annotation_says(name, given, expected):
    found = received(**{"paths": "a", name: given})[name]
    assert (found, type(found)) == (expected, type(expected))


def test_positional_arguments_are_checked_and_a_wrong_call_stays_a_type_error():
    with pytest.raises(setap.UsageError) as caught:
        received("a", 5)
    assert (caught.value.cause, caught.value.remedy) == ("the argument file is 5 (int)", "give one path")
    for call in received, lambda: received("a", None, "b"), lambda: received("a", layer="b"):
        with pytest.raises(TypeError, match="received"):
            call()


def test_a_parameter_that_cannot_be_checked_is_noticed_at_import():
    def ambiguous(value: str | int): ...

    for function in ambiguous, lambda value: None:
        with pytest.raises(TypeError, match="has no check"):
            arguments.checked(function)
