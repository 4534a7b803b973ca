import dataclasses
import shutil

import pytest

from setap.processing.sources import gather
from setap.settings.schema import Settings
from setap.simulate.take import write_take
from tests.support.helpers import TINY, only, refusal

SCENE = "S1A_IW_SLC__1SDV_20230904T063730_20230904T063757_050174_0609E3_DAA1"


def warnings_of(folder, caplog, per_slice=False):
    caplog.clear()
    gather([folder], Settings.model_validate({"output": {"per_slice": per_slice}}))
    return [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        (f"{SCENE}.zarr/.zattrs", 65, "EOPF"),
        ("renamed/zarr.json", 65, "Zarr"),
        ("OPERA_L2_CSLC-S1_T071-151230-IW3_20230108T135301Z_20240101T000000Z_S1A_VV_v1.1.h5", 65, "OPERA"),
        (f"{SCENE}.tar.gz", 65, "tar.*unpack it"),
        (f"{SCENE}_Orb.dim", 65, "SNAP"),
        (f"{SCENE.replace('SLC__1', 'RAW__0')}.SAFE/manifest.safe", 65, "Level-0"),
        (f"{SCENE.replace('SLC__1', 'OCN__2')}.SAFE/manifest.safe", 65, "OCN"),
        ("S1_136231_IW2_20200604T022312_VV_7C85-BURST.tiff", 66, "ASF burst TIFF.*XML"),
        (
            "s1a-iw2-slc-vv-20230904t063730-20230904t063757-050174-0609e3-005.tiff",
            66,
            "TIFF, which has no annotation",
        ),
    ],
)
def test_another_format_is_named(tmp_path, name, code, words):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("content")
    refusal(tmp_path, code, "contains no Sentinel-1 SLC", words)
    refusal(only(tmp_path), code, words)


def test_an_slc_in_another_format_is_not_skipped_silently(tiny, caplog):
    (tiny.folder / f"{tiny.slcs[0].stem}.tar").write_text("the archive that it came in")
    assert warnings_of(tiny.folder, caplog) == []
    (tiny.folder / f"{SCENE}.zarr").mkdir()
    (warning,) = warnings_of(tiny.folder, caplog)
    assert f"{SCENE}.zarr: is a Zarr store, such as an EOPF product" in warning


def test_the_name_is_a_guess_only_for_some_swaths_with_nothing_around_them(tiny, tmp_path, caplog):
    (safe,) = tiny.slcs
    loose = shutil.copytree(safe / "annotation", tmp_path / "loose")
    assert warnings_of(loose, caplog) == []
    only(loose, "*iw1*").unlink()
    (warning,) = warnings_of(loose, caplog)
    assert "name is a guess" in warning
    assert warnings_of(loose.rename(tmp_path / safe.stem), caplog) == []


def test_a_manifest_stands_for_its_product(pristine):
    (found,), _ = gather([pristine.slcs[0] / "manifest.safe"], Settings())
    assert [swath.name for swath in found.take.swaths] == ["IW1", "IW2", "IW3"]


def test_pixels_whose_annotation_is_gone_are_warned_of(tiny, caplog):
    path = only(tiny.slcs[0], "annotation/*iw3*")
    (tiny.slcs[0] / "measurement").mkdir()
    (tiny.slcs[0] / "measurement" / f"{path.stem}.tiff").write_text("pixels")
    assert warnings_of(tiny.folder, caplog) == []
    path.unlink()
    (warning,) = warnings_of(tiny.folder, caplog)
    assert f"{path.stem}.tiff: has no annotation" in warning


def test_a_slice_missing_in_the_middle_is_warned_of(tmp_path, caplog):
    take = write_take(tmp_path, dataclasses.replace(TINY, slices=3, swaths=("IW2",)))
    assert warnings_of(take.folder, caplog) == []
    shutil.rmtree(take.slcs[1])
    (warning,) = warnings_of(take.folder, caplog)
    assert "is slice 1 and the next available is slice 3" in warning
    assert warnings_of(take.folder, caplog, per_slice=True) == []
