"""Loads one processor's files with MintPy and inverts them: `FORMAT DATA WORK ROW COLUMN [ORIGINAL]`.

It runs in Debian's Python, whose MintPy has GDAL. The result is `WORK/timeseries.h5`. Files that setap does
not copy, since they are not data, are taken from the folder `ORIGINAL`.
"""

import contextlib
import sys
from pathlib import Path

import h5py
import numpy as np
from mintpy import prep_aria
from mintpy.cli import ifgram_inversion, load_data, reference_point
from mintpy.utils import writefile
from osgeo import gdal

STACK = "inputs/ifgramStack.h5"
RADAR = {"WAVELENGTH": 0.05546576, "ALOOKS": 4, "RLOOKS": 20}


def load(**settings):
    lines = [f"{key if key.isupper() else f'mintpy.load.{key}'} = {value}" for key, value in settings.items()]
    Path("project.txt").write_text("\n".join(lines))
    defaults = Path(prep_aria.__file__).parent / "defaults/smallbaselineApp.cfg"
    load_data.main(["--template", str(defaults), "project.txt"])


def hyp3(data, _):
    load(
        processor="hyp3",
        unwFile=data / "*/*_unw_phase.tif",
        corFile=data / "*/*_corr.tif",
        demFile=data / "*/*_dem.tif",
    )


def gmtsar(data, original):
    # MintPy takes the numbers of looks from a grid in radar coordinates.
    for folder in data.glob("*_*"):
        (folder / "corr.grd").symlink_to(folder / "corr_ll.grd")
    files = {
        "unwFile": data / "*/unwrap_ll.grd",
        "corFile": data / "*/corr_ll.grd",
        "demFile": min(original.glob("*/corr_ll.grd")),
    }
    load(processor="gmtsar", HEADING=-167, ORBIT_DIRECTION="DESCENDING", **files)


def topsstack(data, original):
    """Without ISCE2 itself, MintPy needs the side files that its `prep_isce.py` would write."""
    for path in data.glob("interferograms/*/filt_fine.unw"):
        dates = "-".join(date[2:] for date in path.parent.name.split("_"))
        baselines = {"P_BASELINE_TOP_HDR": 0, "P_BASELINE_BOTTOM_HDR": 0}
        writefile.write_roipac_rsc(
            {
                "DATE12": dates,
                "WIDTH": 60,
                "LENGTH": 20,
                "PROCESSOR": "isce",
                "FILE_TYPE": ".unw",
                "BANDS": 2,
                "INTERLEAVE": "BIL",
                **RADAR,
                **baselines,
            },
            f"{path}.rsc",
        )
    load(
        processor="isce",
        unwFile=data / "interferograms/*/filt_fine.unw",
        corFile=data / "interferograms/*/filt_fine.cor",
    )


def gunw(data, _):
    """ARIA-tools would stack the layers of the products in VRTs like these."""
    products = sorted(data.glob("*.nc"))
    layers = "unwrappedPhase", "coherence", "connectedComponents"
    for layer in layers:
        names = [f"{layer}{k}.tif" for k in range(len(products))]
        for name, path in zip(names, products, strict=True):
            gdal.Translate(name, f'NETCDF:"{path}":/science/grids/data/{layer}')
        stack = gdal.BuildVRT(f"{layer}.vrt", names, separate=True)
        for k, path in enumerate(products, 1):
            tags = {"Dates": path.name.split("-")[6], "perpendicularBaseline": "0"}
            stack.GetRasterBand(k).SetMetadata(tags, "unwrappedPhase")
        shape = len(products), stack.RasterYSize, stack.RasterXSize
        del stack
    layout = dict.fromkeys(("unwrapPhase", "coherence", "connectComponent"), (np.float32, shape))
    layout |= {
        "date": ("S8", (shape[0], 2)),
        "dropIfgram": (bool, shape[:1]),
        "bperp": (np.float32, shape[:1]),
    }
    attributes = {"FILE_TYPE": "ifgramStack", "LENGTH": shape[1], "WIDTH": shape[2], **RADAR}
    writefile.layout_hdf5(STACK, layout, metadata=attributes)
    prep_aria.write_ifgram_stack(STACK, *(f"{layer}.vrt" for layer in layers))


def mintpy(data, _):
    with h5py.File(data) as source, h5py.File(STACK, "w") as copy:
        copy.attrs.update(source.attrs)
        for name in source:
            source.copy(name, copy)


if __name__ == "__main__":
    loader, data, work, row, column, original = sys.argv[1:]
    Path(work, "inputs").mkdir(parents=True)
    with contextlib.chdir(work):
        globals()[loader](Path(data), Path(original))
        reference_point.main([STACK, "--row", row, "--col", column])
        ifgram_inversion.main([STACK, "--weight-func", "no"])
