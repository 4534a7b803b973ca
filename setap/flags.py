"""The table of flags: every option of every command, and the setting that it stands for.

The command line and the mapping from arguments to settings are both derived from this table. A new flag needs
a row here and, if Python offers it too, a parameter of the same name in the public function. `--help` imports
this module, so it must not import NumPy or pydantic.
"""

from pathlib import Path
from typing import NamedTuple

from setap.model.layers import LAYERS, SUMMED


class NameOrPath(str):
    """The type of a flag that completes like a path, but whose text is passed on as it was written."""


class Range(NamedTuple):
    """The limits of a number, both included."""

    type: type[int] | type[float]
    low: float
    high: float | None = None


class Flag(NamedTuple):
    """One option of the command line.

    Attributes
    ----------
    spelling
        The names that the user may type, separated by spaces, with the long one last.
    type
        `bool` for a switch; otherwise `str`, `float`, `Path`, `NameOrPath`, a `Range` or a list of choices.
    name
        The Python keyword, if it differs from the spelling.
    setting
        The `table.key` that the flag overrides. Such a flag is None when absent, so that the file decides.
    heading
        The title under which a help page may group the flag.
    """

    spelling: str
    type: type | Range | list[str]
    metavar: str | None
    help: str
    name: str = ""
    setting: str = ""
    heading: str = ""
    multiple: bool = False
    required: bool = False
    default: object = None
    show_default: bool = False

    @property
    def keyword(self) -> str:
        """The name of the Python argument that receives the value."""
        return self.name or self.spelling.split()[-1].partition("/")[0].lstrip("-").replace("-", "_")

    def described(self, help: str) -> "Flag":
        """Return the same flag with the help text of one command."""
        return self._replace(help=help)


def switch(spelling: str, help: str, *, name: str = "", setting: str = "", heading: str = "") -> Flag:
    return Flag(spelling, bool, None, help, name=name, setting=setting, heading=heading)


def output(metavar: str, help: str, *, required: bool = True, setting: str = "") -> Flag:
    return Flag("-o --output", Path, metavar, help, required=required, setting=setting)


def _input(spelling: str, metavar: str, help: str, *, multiple: bool = True) -> Flag:
    """Return a flag that names input files, as the setting of the same name under `[inputs]` does."""
    flag = Flag(spelling, Path, metavar, help, multiple=multiple)
    return flag._replace(setting=f"inputs.{flag.keyword}")


def _tolerance(spelling: str, name: str, help: str, default_m: float | None = None) -> Flag:
    return Flag(spelling, Range(float, 0), "M", help, name=name, default=default_m, show_default=True)


_LAYER_NAMES = ", ".join(correction.key for correction in SUMMED)
_FOLDER = "output.folder"

# Flags that choose the inputs and the settings. `make_settings` itself interprets --config and --skip.

CONFIG = Flag("--config", Path, "FILE", "Settings: TOML, or ESA's AUX_SCF.", setting="*.*")
SKIP = Flag(
    "--skip", str, "LAYER,...", f"Leave out layers: {_LAYER_NAMES}.", multiple=True, setting="layers.*"
)
AREA = Flag(
    "--area", str, "W,S,E,N|FILE", "Only the bursts over this box or GeoJSON file.", setting="selection.area"
)
SWATH = Flag("--swath", str, "NAME,...", "Only these swaths.", multiple=True, setting="selection.swaths")
WORKERS = Flag(
    "--workers", Range(int, 1, 256), "N", "Threads [default: one a core, at most 8].", setting="run.workers"
)
FETCH = switch("--fetch", "Download what is missing.", setting="fetch.enabled")
OVERWRITE = switch(
    "--overwrite",
    "Remove the take's earlier products, once the new one is complete.",
    setting="output.overwrite",
)
INPUTS = (
    CONFIG,
    _input("--aux", "DIR", "An archive of inputs to search as well."),
    Flag(
        "--orbit", NameOrPath, "FILE|annotation", "The orbit to use.", multiple=True, setting="inputs.orbit"
    ),
    _input("--weather", "PATH", "ECMWF GRIB or NetCDF files."),
    _input("--ionex", "PATH", "IONEX maps."),
    _input("--dem", "PATH", "A DEM raster, or a folder of tiles."),
    _input("--geoid", "FILE", "An EGM2008 grid.", multiple=False),
    _input("--blq", "FILE", "Ocean loading coefficients."),
    _input("--tide-model", "FILE", "The IERS's FES2004 harmonics.", multiple=False),
    AREA,
    SWATH,
    Flag(
        "--burst-id",
        str,
        "ID,...",
        "Only these bursts, as 151200 or t071_151200_iw2.",
        multiple=True,
        setting="selection.burst_ids",
    ),
    SKIP,
)
PROCESSING = (
    *INPUTS,
    _input("--like", "PRODUCT", "Take grid steps, switches and calibration from it.", multiple=False),
    switch("--per-slice", "One product for each slice, not for each data take.", setting="output.per_slice"),
    switch("--zip", "Write NAME.SAFE.zip, not a folder.", setting="output.zip"),
    WORKERS,
    FETCH,
)

# Other flags that several commands share.

JSON = switch("--json", "Print the result as JSON.", name="as_json")
DRY_RUN = switch("--dry-run", "Only list what is found and what is missing.")
TRACK = Flag("--track", Range(int, 1, 175), "N", "Only this relative orbit.")
START = Flag("--start", str, "DATE", "The first day, as 2023-09-01, in UTC.")
STOP = Flag("--stop", str, "DATE", "The last day, which is included.")
EPOCH = Flag("--epoch", str, "DATE", "Of positions that have a velocity but no epoch, such as 2020.0.")
ONLY_LAYERS = Flag("--layers", str, "LAYER,...", f"Only these of {_LAYER_NAMES}, calibration.")
ONLY_SWATHS = SWATH._replace(name="swaths", setting="")
POLARISATION = Flag("--polarisation", str, "CHANNEL", "Such as VH [default: the co-polarised one].")
GRID = Flag("--grid", Path, "PATH", "A raster, an OPERA CSLC, MintPy's geometry file or ISCE2's lat.rdr.")
HEIGHTS_DEM = Flag("--dem", Path, "PATH", "Heights, instead of the grid's own.")
HEIGHTS_GEOID = Flag("--geoid", Path, "FILE", "The geoid that the heights are above.")
DEM_HEIGHTS = Flag(
    "--dem-heights", ["auto", "geoid", "ellipsoid"], None, "What they are above.", default="auto"
)
MAP_GRID = (
    Flag("--spacing", Range(float, 1, 1e5), "M", "Of a GeoTIFF's pixels [default: 200]."),
    Flag(
        "--crs", str, "CRS", "Of a GeoTIFF [default: degrees; UTM across 180°; polar stereographic past 72°]."
    ),
)
TOLERANCES = (
    _tolerance("--range-tolerance", "range_m", "For each range layer.", 0.2),
    _tolerance("--azimuth-tolerance", "azimuth_m", "For each azimuth layer.", 0.1),
    _tolerance("--position-tolerance", "position_m", "For the nodes' positions [default: none]."),
    _tolerance("--height-tolerance", "height_m", "For their heights [default: none]."),
)

# The flags of each command, in the order of its help page.

DEMO = (
    Flag("-o --output", Path, "DIR", "The folder to fill.", default="demo", show_default=True),
    Flag("--bursts", Range(int, 1, 12), "N", "In each swath.", default=9, show_default=True),
    switch("--repeat", "Simulate the pass twelve days later, to have a pair."),
    Flag(
        "--dates",
        Range(int, 2, 200),
        "N",
        "Simulate a series instead: N passes over one burst of IW2, or over --bursts of them.",
    ),
)
RUN = (
    output("DIR", "Where products go [default: here].", required=False, setting=_FOLDER),
    *PROCESSING,
    OVERWRITE,
    DRY_RUN,
    JSON,
)
BATCH = (
    output(
        "DIR",
        "Where products go, and the record of what is done [default: here].",
        required=False,
        setting=_FOLDER,
    ),
    *PROCESSING,
    switch(
        "--upgrade",
        "Redo takes made with a provisional input once the final one is there.",
        setting="batch.upgrade",
    ),
    switch("--retry-failed", "Try failed takes again, even if nothing has changed."),
    Flag(
        "--redo",
        str,
        "TAKE|all|outdated",
        "Make a take's products anew; or those of all takes, or of those made with other settings.",
        multiple=True,
    ),
    Flag("--scheduler", str, "ADDRESS", "Spread the takes over this Dask cluster."),
    DRY_RUN.described("Only show the queue."),
    JSON,
)
SEARCH = (
    AREA._replace(help="A box in degrees, or a GeoJSON file.", required=True, setting=""),
    TRACK,
    START,
    STOP,
    CONFIG,
    JSON,
)
FETCH_INPUTS = (
    output("DIR", "The folder to fill.", required=False),
    *INPUTS,
    switch("--blq-sites", "Only print points to paste into the Onsala loading service."),
    switch("--check", "Only try each service and account; exit with 75 if one is down."),
    JSON.described("Print the result of --check as JSON."),
)
INFO = VERIFY = (JSON,)
PLOT = (
    output("FILE", "The picture (.png, .pdf, .svg), or with --geotiff the raster."),
    ONLY_LAYERS.described(f"Only these of {', '.join(layer.key for layer in LAYERS)}."),
    Flag("--geotiff", str, "LAYER", "Export this layer, in metres, for a GIS."),
    *MAP_GRID,
)
COMPARE = (
    *TOLERANCES,
    Flag("--report", Path, "FILE.html", "Also write a page with maps and histograms."),
    JSON,
)
REPRODUCE = (
    output("DIR", "Where the product, the report and the summary go.", setting=_FOLDER),
    *INPUTS,
    WORKERS,
    FETCH.described("Download ESA's product, the SLC's annotations and what else is missing."),
    OVERWRITE.described("Make the product anew, and remove setap's earlier ones of the scene."),
    _tolerance(
        "--agreement", "agreement_m", "The limit for what must agree; the next are for the rest.", 0.001
    ),
    *TOLERANCES,
    JSON,
)
APPLY = (
    output("DIR", "Where the corrected SAFE folder goes."),
    ONLY_SWATHS,
    Flag("--polarisation", str, "CHANNEL,...", "Only these channels.", name="polarisations", multiple=True),
    ONLY_LAYERS,
    Flag(
        "--shift/--no-shift",
        bool,
        None,
        "Resample each pixel to its true time, keeping its phase [default].",
        default=True,
    ),
    switch("--remove-phase", "Also take out the phase of equation 9."),
    switch("--overwrite", "Replace an earlier corrected copy, once the new one is complete."),
    WORKERS,
)
# These make up the `Layout` of a screen.
LAYOUT = (
    ONLY_SWATHS,
    switch("--per-burst", "Each burst by itself, not a mosaic."),
    Flag(
        "--looks",
        str,
        "RGxAZ",
        "In radar geometry: SLC pixels for each output pixel [default: the grid's nodes].",
    ),
    Flag("--slc", Path, "SLC", "The reference SLC, so that the looks start at its first pixel."),
    *MAP_GRID,
    GRID.described("Exactly the pixels of this raster, OPERA CSLC, MintPy geometry file or ISCE2 lat.rdr."),
    HEIGHTS_DEM.described("A finer DEM, to carry the troposphere to."),
    HEIGHTS_GEOID.described("The geoid that its heights are above."),
    DEM_HEIGHTS,
)
PHASE = (
    output("FILE", "A .nc file in radar geometry, or a geocoded .tif file."),
    ONLY_LAYERS,
    POLARISATION,
    *LAYOUT,
)
OFFSETS = (
    *PHASE,
    Flag("--range-velocity", Path, "FILE", "A GeoTIFF of slant-range velocity to correct."),
    Flag("--azimuth-velocity", Path, "FILE", "The same along track."),
    Flag("--velocity-unit", ["m/day", "m/year"], None, "Their unit.", default="m/day", show_default=True),
)
ALE = (
    Flag("--targets", Path, "FILE.csv", "The surveyed reflectors.", required=True),
    Flag(
        "--slc",
        Path,
        "SLC...",
        "SLCs to measure the peaks in, or whose annotations place the table's lines and samples.",
        name="slcs",
        multiple=True,
    ),
    POLARISATION,
    EPOCH,
    Flag(
        "--min-scr",
        float,
        "DB",
        "Leave out peaks of lower signal-to-clutter ratio.",
        name="least_signal_to_clutter_db",
        default=15.0,
        show_default=True,
    ),
    Flag(
        "--peaks",
        ["auto", "table", "slc"],
        None,
        "Take the table's peaks, or measure them [default: measure if the SLC has pixels].",
        default="auto",
    ),
    output("FILE.csv", "Also write a row for each target, date and burst.", required=False),
    Flag("--plot", Path, "FILE", "Also draw a scatter plot."),
    JSON,
)
# These are valid only with `stack --fetch`. The area and the heights are those of the grid.
STACK_FETCHING = (
    TRACK.described("The relative orbit."),
    START,
    STOP,
    Flag("--dates", str, "FILE|DATE,...", "Instead: a list, a text file or a MintPy file."),
    Flag("--keep", Path, "DIR", "Where products go [default: etad-products beside OUT].", setting=_FOLDER),
    *(flag for flag in INPUTS if flag.keyword not in ("area", "dem", "geoid", "skip")),
    SKIP.described("Make the products without these."),
    WORKERS,
)
STACK = (
    GRID,
    Flag("--points", Path, "FILE.csv", "A table of points, instead of a grid."),
    output("OUT", "A .h5 or .nc file, or a folder; for points a .csv file."),
    Flag(
        "--format",
        ["mintpy", "netcdf", "geotiff", "licsbas"],
        None,
        "Whose sign, unit and files [default: by the suffix of OUT].",
    ),
    ONLY_LAYERS,
    Flag("--reference", str, "DATE", "Give values relative to this date [default: absolute]."),
    POLARISATION,
    HEIGHTS_DEM,
    HEIGHTS_GEOID,
    DEM_HEIGHTS,
    EPOCH.described("Of points that have a velocity but no epoch, such as 2020.0."),
    FETCH.described("Find the scenes and make the products. The options below are for this."),
    *STACK_FETCHING,
)

# The setting of each keyword, over all commands that make products.
SETTINGS = {flag.keyword: flag.setting for flag in (*RUN, *BATCH, *REPRODUCE, *STACK) if flag.setting}
