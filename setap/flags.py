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
    """The inclusive limits of a number."""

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
    help
        A text that is clear without the other options. For an option with a value it gives the unit and, as
        `[default: ...]`, what happens when the option is absent. A `default` value is appended automatically.
    name
        The Python keyword, if it differs from the spelling.
    setting
        The `table.key` that the flag overrides. Such a flag is None when absent, so that the file decides.
    heading
        The title under which the help page lists the flag; by default `Options`.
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

    @property
    def keyword(self) -> str:
        """The name of the Python argument that receives the value."""
        return self.name or self.spelling.split()[-1].partition("/")[0].lstrip("-").replace("-", "_")

    def __hash__(self) -> int:
        # A list of choices has no hash.
        return hash(self.spelling)

    def described(self, help: str) -> "Flag":
        """Return the same flag with the help text of one command."""
        return self._replace(help=help)


def switch(spelling: str, help: str, *, name: str = "", setting: str = "") -> Flag:
    return Flag(spelling, bool, None, help, name=name, setting=setting)


def output(metavar: str, help: str, *, required: bool = True, setting: str = "") -> Flag:
    return Flag("-o --output", Path, metavar, help, required=required, setting=setting)


def under(heading: str, *flags: Flag) -> tuple[Flag, ...]:
    """Return `flags` as a group of the help page."""
    return tuple(flag._replace(heading=heading) for flag in flags)


def _input(
    spelling: str,
    metavar: str,
    what: str,
    default: str = "search the input folder and --aux",
    *,
    multiple: bool = True,
) -> Flag:
    """Return a flag that names input files, as the setting of the same name under `[inputs]` does."""
    flag = Flag(spelling, Path, metavar, f"{what} [default: {default}].", multiple=multiple)
    return flag._replace(setting=f"inputs.{flag.keyword}")


def _tolerance(spelling: str, name: str, what: str, default_m: float | None = None) -> Flag:
    ending = " [default: not checked]." if default_m is None else "."
    help = f"Tolerance in metres for {what}{ending}"
    return Flag(spelling, Range(float, 0), "METRES", help, name=name, default=default_m)


_LAYER_NAMES = ", ".join(correction.key for correction in SUMMED)
_TERM_NAMES = f"{_LAYER_NAMES}, calibration (the instrument's constant timing offset)"
_POSITION_COLUMNS = (
    "id, latitude and longitude in degrees and height in metres above the WGS 84 ellipsoid, "
    "or id, x, y and z (ECEF) in metres"
)
_FOLDER = "output.folder"

# Flags that choose the inputs and the settings. `make_settings` itself interprets --config, --skip and --add.

CONFIG = Flag(
    "--config",
    Path,
    "FILE",
    "Settings file: TOML, or ESA's AUX_SCF. Command-line options override the file "
    "[default: the settings that `setap config` prints].",
    setting="*.*",
)
SKIP = Flag(
    "--skip",
    str,
    "LAYER,...",
    f"Make products without these layers: {_LAYER_NAMES}. Ocean loading needs --tide-model, --blq or "
    "--fetch, unless such a file is among the inputs [default: skip none].",
    multiple=True,
    setting="layers.*",
)
AREA = Flag(
    "--area",
    str,
    "AREA",
    "Process only the bursts over this area: W,S,E,N in degrees, WKT, or a GeoJSON or WKT file "
    "[default: all bursts].",
    setting="selection.area",
)
SWATH = Flag(
    "--swath",
    str,
    "NAME,...",
    "Process only these swaths, such as IW1,IW2 [default: all].",
    multiple=True,
    setting="selection.swaths",
)
BURST_ID = Flag(
    "--burst-id",
    str,
    "ID,...",
    "Process only these bursts, such as 151200 or t071_151200_iw2 [default: all].",
    multiple=True,
    setting="selection.burst_ids",
)
WORKERS = Flag(
    "--workers",
    Range(int, 1, 256),
    "N",
    "Number of threads [default: one per core, at most 8].",
    setting="run.workers",
)
FETCH = switch("--fetch", "Download the inputs that are missing.", setting="fetch.enabled")
ERA5 = Flag(
    "--era5",
    ["auto", "model-levels", "pressure-levels", "arco", "arco-pressure-levels"],
    "SOURCE",
    "Source of downloaded weather: arco or arco-pressure-levels for ARCO-ERA5, which needs no account; "
    "model-levels or pressure-levels for the Climate Data Store; or auto, which takes ARCO-ERA5 except for a "
    "long series [default: auto].",
    setting="fetch.weather",
)
OVERWRITE = switch(
    "--overwrite",
    "Make the product again, even if the output folder has it, then remove setap's earlier products of the "
    "same name from that folder. Without this option an identical product is reused.",
    setting="output.overwrite",
)
INPUT_FILES = under(
    "Input files",
    _input("--aux", "DIR", "Additional folder to search for auxiliary inputs", "none"),
    _input(
        "--orbit", "FILE|annotation", "Orbit file, or `annotation` for the state vectors in the SLC"
    )._replace(type=NameOrPath),
    _input("--weather", "PATH", "ECMWF weather file (GRIB or NetCDF), or a folder of such files"),
    _input("--ionex", "PATH", "TEC maps: an IONEX file, or a folder of such files"),
    _input("--dem", "PATH", "DEM raster, or a folder of DEM tiles"),
    _input("--geoid", "FILE", "EGM2008 geoid grid", multiple=False),
    _input("--blq", "FILE", "Ocean loading coefficients in BLQ format"),
    _input("--tide-model", "FILE", "FES2004 ocean tide model from the IERS", multiple=False),
)
INPUTS = (CONFIG, *INPUT_FILES, *under("Bursts and layers", AREA, SWATH, BURST_ID, SKIP))
PROCESSING = (
    *INPUTS,
    *under(
        "Bursts and layers",
        Flag(
            "--add",
            str,
            "TERM",
            "Store a layer that ESA's product lacks, outside the sums: ionosphere-azimuth [default: none].",
            multiple=True,
            setting="layers.*",
        ),
    ),
    *under(
        "Product format",
        _input(
            "--like",
            "PRODUCT",
            "ETAD product whose grid steps, layer switches and timing calibration are copied",
            "use the settings",
            multiple=False,
        ),
        switch("--per-slice", "Write one product per slice, not per data take.", setting="output.per_slice"),
        switch("--zip", "Write NAME.SAFE.zip instead of a folder.", setting="output.zip"),
    ),
    WORKERS,
    FETCH,
    ERA5,
)

# Other flags that several commands share.

JSON = switch("--json", "Print the result as JSON.", name="as_json")
DRY_RUN = switch("--dry-run", "List the inputs that are found and missing, without processing.")
TRACK = Flag("--track", Range(int, 1, 175), "N", "Relative orbit number [default: all tracks].")
START = Flag("--start", str, "DATE", "First day in UTC, such as 2023-09-01 [default: no limit].")
STOP = Flag("--stop", str, "DATE", "Last day in UTC, inclusive [default: no limit].")
EPOCH = Flag(
    "--epoch",
    str,
    "DATE",
    "Date of the coordinates in the table of targets or points, for rows without an epoch, "
    "such as 2020.0 or 2020-01-01 [default: such rows are not moved].",
)
ONLY_LAYERS = Flag(
    "--layers",
    str,
    "LAYER,...",
    f"Corrections to use: {_TERM_NAMES} [default: all that are available].",
)
PHASE_LAYERS = ONLY_LAYERS.described(
    f"Corrections to use: {_TERM_NAMES} [default: all available ones that affect the phase]."
)
_ADDED = "Added terms"


def _add(terms: str) -> Flag:
    help = f"Add terms that ESA's product lacks: {terms} [default: none]."
    return Flag("--add", str, "TERM,...", help, heading=_ADDED, multiple=True)


PLATE = Flag(
    "--plate",
    str,
    "NAME|WX,WY,WZ",
    "Tectonic plate, such as EURA, NOAM or PCFC, or its rotation vector in milliarcseconds per year "
    "[required with --add plate-motion].",
    heading=_ADDED,
)
_BURST_PHASE = "burst-phase (steps between TOPS bursts, for data without spectral diversity)"
ADD_TO_POSITIONS = (_add("plate-motion, ionosphere-azimuth"), PLATE)
ADD_TO_PHASE = (_add(f"plate-motion, {_BURST_PHASE}, ionosphere-azimuth (through burst-phase)"), PLATE)
BURST_PHASE_SLCS = Flag(
    "--slc",
    Path,
    "PATH",
    "SLCs or AUX_INS products, or a folder of them, for burst-phase with ESA's or older products "
    "[default: use what the products record].",
    name="slcs",
    heading=_ADDED,
    multiple=True,
)
ONLY_SWATHS = SWATH._replace(name="swaths", setting="")
POLARISATION = Flag(
    "--polarisation", str, "CHANNEL", "Polarisation channel, such as VH [default: the co-polarised channel]."
)
GRID = Flag(
    "--grid",
    Path,
    "PATH",
    "Write on the pixels of this file: a georeferenced raster, an OPERA CSLC, a MintPy geometry file or "
    "ISCE2's lat.rdr [default: none].",
)
HEIGHTS = under(
    "Heights",
    Flag(
        "--dem",
        Path,
        "PATH",
        "DEM raster, or a folder of tiles, that gives the heights at which the corrections are evaluated "
        "[default: the heights in your grid or table, else the product's terrain].",
    ),
    Flag(
        "--geoid",
        Path,
        "FILE",
        "Geoid grid that converts heights above the geoid to ellipsoidal heights "
        "[default: search the --dem folder].",
    ),
    Flag(
        "--dem-heights",
        ["auto", "geoid", "ellipsoid"],
        None,
        "Vertical datum of --dem, or of the heights in your grid or table. With `auto`, a DEM's datum is "
        "detected from its metadata, its sea level or its name, and other heights are ellipsoidal unless "
        "--geoid is given.",
        default="auto",
    ),
)
MAP_GRID = (
    Flag("--spacing", Range(float, 1, 1e5), "METRES", "Pixel size of a GeoTIFF in metres [default: 200]."),
    Flag(
        "--crs",
        str,
        "CRS",
        "Coordinate system of a GeoTIFF, such as EPSG:32632 [default: longitude and latitude; UTM across "
        "longitude 180°; polar stereographic beyond latitude 72°].",
    ),
)
TOLERANCES = (
    _tolerance("--range-tolerance", "range_m", "each range layer", 0.2),
    _tolerance("--azimuth-tolerance", "azimuth_m", "each azimuth layer", 0.1),
    _tolerance("--position-tolerance", "position_m", "the positions of the grid nodes"),
    _tolerance("--height-tolerance", "height_m", "the heights of the grid nodes"),
)

# The flags of each command. A help page keeps this order under each heading.

DEMO = (
    Flag("-o --output", Path, "DIR", "Output folder.", default="demo"),
    Flag("--bursts", Range(int, 1, 12), "N", "Number of bursts in each swath.", default=9),
    switch("--repeat", "Simulate the pass twelve days later, which gives the second date of a pair."),
    switch(
        "--turbulence",
        "With --dates, add simulated turbulence that the weather model does not know, as real data have.",
    ),
    Flag(
        "--dates",
        Range(int, 2, 200),
        "N",
        "Simulate a time series of N dates in swath IW2, with one burst unless --bursts is given "
        "[default: a single data take].",
    ),
)
RUN = (
    output("DIR", "Folder for the products [default: the current folder].", required=False, setting=_FOLDER),
    *PROCESSING,
    OVERWRITE,
    DRY_RUN,
    JSON,
)
BATCH = (
    output(
        "DIR",
        "Folder for the products and the batch state [default: the current folder].",
        required=False,
        setting=_FOLDER,
    ),
    *PROCESSING,
    *under(
        "Reprocessing",
        switch(
            "--upgrade",
            "Reprocess data takes that used a provisional input, such as a restituted orbit, once the final "
            "input is available.",
            setting="batch.upgrade",
        ),
        switch("--retry-failed", "Try failed data takes again, even if nothing has changed."),
        Flag(
            "--redo",
            str,
            "TAKE|all|outdated",
            "Reprocess one data take (by the name of its SLC or product), all takes, or the takes that were "
            "made with other settings [default: none].",
            multiple=True,
        ),
    ),
    Flag(
        "--scheduler",
        str,
        "ADDRESS",
        "Address of a Dask scheduler that distributes the data takes [default: process on this machine].",
    ),
    DRY_RUN.described("List the data takes and their states, without processing."),
    JSON,
)
SEARCH = (
    AREA._replace(
        help="Area to search: W,S,E,N in degrees, WKT, or a GeoJSON or WKT file.", required=True, setting=""
    ),
    TRACK,
    START,
    STOP,
    CONFIG,
    JSON,
)
FETCH_INPUTS = (
    output(
        "DIR",
        "Folder in which to collect the inputs [required without --check or --blq-sites].",
        required=False,
    ),
    *INPUTS,
    ERA5,
    switch("--blq-sites", "Only print the sites to paste into the Onsala ocean loading service."),
    switch("--check", "Only test each download service and account. Exit code 75 if a service is down."),
    JSON.described("Print the result of --check as JSON."),
)
INFO = VERIFY = (JSON,)
PLOT = (
    output("FILE", "Output picture (.png, .pdf or .svg), or a .tif file with --geotiff."),
    ONLY_LAYERS.described(
        f"Layers to draw: {', '.join(layer.key for layer in LAYERS)} [default: all that are switched on]."
    ),
    Flag("--geotiff", str, "LAYER", "Export this layer as a GeoTIFF in metres [default: draw a picture]."),
    *MAP_GRID,
)
COMPARE = (
    *TOLERANCES,
    Flag("--report", Path, "FILE.html", "Write an HTML report with maps and histograms [default: none]."),
    JSON,
)
REPRODUCE = (
    output("DIR", "Folder for the product, the report and the summary.", setting=_FOLDER),
    *INPUTS,
    WORKERS,
    FETCH.described("Download ESA's product, the SLC annotations and any other missing inputs."),
    ERA5,
    OVERWRITE.described("Make the product again, then remove setap's earlier products of the scene."),
    *under(
        "Tolerances",
        _tolerance(
            "--agreement",
            "agreement_m",
            "the bistatic, Doppler, FM-rate, solid tide and calibration terms, and for the ionosphere if the "
            "TEC maps are ESA's. The range and azimuth tolerances apply to the other layers",
            0.001,
        ),
        *TOLERANCES,
    ),
    JSON,
)
APPLY = (
    output("DIR", "Folder for the corrected SAFE product."),
    ONLY_SWATHS,
    Flag(
        "--polarisation",
        str,
        "CHANNEL,...",
        "Process only these polarisation channels, such as VV [default: all].",
        name="polarisations",
        multiple=True,
    ),
    *under(
        "Corrections",
        ONLY_LAYERS,
        Flag(
            "--shift/--no-shift",
            bool,
            None,
            "Resample each pixel to its corrected range and azimuth time, preserving its phase.",
            default=True,
        ),
        switch(
            "--remove-phase",
            "Remove the phase that the atmosphere and the tides add, as InSAR needs. Without this "
            "option the pixels are moved, but keep that phase.",
        ),
    ),
    _add(f"ionosphere-azimuth, and with --remove-phase --no-shift, {_BURST_PHASE}"),
    switch("--overwrite", "Replace an earlier corrected copy, once the new copy is complete."),
    WORKERS,
)
# These flags make up the `Layout` of a screen.
LAYOUT = (
    ONLY_SWATHS,
    switch("--per-burst", "Write each burst separately instead of a mosaic."),
    *under(
        "Output grid",
        Flag(
            "--looks",
            str,
            "RGxAZ",
            "Range and azimuth looks of a .nc file in radar geometry, such as 20x4 "
            "[default: the product's grid nodes].",
        ),
        Flag(
            "--slc",
            Path,
            "SLC",
            "Reference SLC, whose first pixel the --looks are aligned with. Give it to match an "
            "interferogram's pixels [default: start at the product's first grid node].",
        ),
        *MAP_GRID,
        GRID,
    ),
    *HEIGHTS,
)
_SCREEN = output(
    "FILE",
    "Output file: .nc for radar geometry, or .tif for a geocoded raster. An earlier output of setap is "
    "replaced, but a raster of other software is not.",
)
_PHASE_SLC_HELP = (
    "Reference SLC, whose first pixel the --looks are aligned with. For burst-phase with ESA's or older "
    "products, repeat it with the secondary SLC [default: start at the product's first grid node]."
)
PHASE = (
    _SCREEN,
    PHASE_LAYERS,
    POLARISATION,
    *(
        flag.described(_PHASE_SLC_HELP)._replace(multiple=True) if flag.keyword == "slc" else flag
        for flag in LAYOUT
    ),
    *ADD_TO_PHASE,
)
OFFSETS = (
    _SCREEN,
    ONLY_LAYERS,
    POLARISATION,
    *LAYOUT,
    *ADD_TO_POSITIONS,
    *under(
        "Velocity maps",
        Flag(
            "--range-velocity",
            Path,
            "FILE",
            "Raster of slant-range velocity. A corrected copy is written next to the output [default: none].",
        ),
        Flag(
            "--azimuth-velocity",
            Path,
            "FILE",
            "Raster of azimuth velocity. A corrected copy is written next to the output [default: none].",
        ),
        Flag("--velocity-unit", ["m/day", "m/year"], None, "Unit of the velocity maps.", default="m/day"),
    ),
)
ALE = (
    Flag(
        "--targets",
        Path,
        "FILE.csv",
        f"Table of the reflectors' surveyed positions, with the columns {_POSITION_COLUMNS}.",
        required=True,
    ),
    *under(
        "Peak measurement",
        Flag(
            "--slc",
            Path,
            "SLC...",
            "SLCs in which to measure the peaks, or whose annotations convert the table's lines and samples "
            "to times [default: none].",
            name="slcs",
            multiple=True,
        ),
        POLARISATION,
        Flag(
            "--min-scr",
            float,
            "DB",
            "Skip peaks whose signal-to-clutter ratio is below this value in dB.",
            name="least_signal_to_clutter_db",
            default=15.0,
        ),
        Flag(
            "--peaks",
            ["auto", "table", "slc"],
            None,
            "Read the peak positions from the table, or measure them in the SLC; auto measures them if the "
            "SLC has image data.",
            default="auto",
        ),
    ),
    EPOCH,
    *ADD_TO_POSITIONS,
    output(
        "FILE.csv", "Write a table with a row per target, date and burst [default: none].", required=False
    ),
    Flag("--plot", Path, "FILE", "Draw a scatter plot of the errors in this file [default: none]."),
    JSON,
)
DATES = Flag(
    "--dates",
    str,
    "FILE|DATE,...",
    "Dates of your time series, which select the products and name the output's dates: a list such as "
    "20200131,20200212, a text file or a MintPy file [default: all dates].",
)
KEEP = Flag(
    "--keep",
    Path,
    "DIR",
    "Folder for the products [default: etad-products, next to the output].",
    setting=_FOLDER,
)


def _only_with_fetch(*own: Flag) -> tuple[Flag, ...]:
    """Return the flags that make a series' products. The area and the heights come from the user's grid."""
    files = (flag for flag in INPUT_FILES if flag.keyword not in ("dem", "geoid"))
    return (
        *under("Options for --fetch", *own, KEEP, CONFIG, ERA5, SWATH, BURST_ID, SKIP, WORKERS),
        *under("Input files for --fetch", *files),
    )


STACK_FETCHING = _only_with_fetch(
    TRACK.described("Relative orbit number [required with --fetch]."),
    START.described("First day in UTC, such as 2023-09-01 [required without --dates]."),
    STOP.described("Last day in UTC, inclusive [required without --dates]."),
)
STACK = (
    GRID.described(GRID.help.replace("[default: none]", "[required without --points]")),
    Flag(
        "--points",
        Path,
        "FILE.csv",
        f"Write at the points of this table of up to 20 million rows, which has the columns "
        f"{_POSITION_COLUMNS}. The id and the height may be omitted [required without --grid].",
    ),
    output(
        "OUT",
        "Output: a .h5 file, a .nc file or a folder; with --points, a .nc or a .csv file. An earlier "
        "output is replaced.",
    ),
    Flag(
        "--format",
        ["mintpy", "netcdf", "geotiff", "licsbas"],
        None,
        "Output format for --grid, which sets the sign and the unit "
        "[default: from the file extension of -o].",
    ),
    ONLY_LAYERS.described(
        f"Corrections to use: {_TERM_NAMES} "
        "[default: all that are available; with --grid, only those that affect the phase]."
    ),
    DATES,
    Flag("--reference", str, "DATE", "Write values relative to this date [default: absolute values]."),
    POLARISATION,
    EPOCH,
    *HEIGHTS,
    _add(f"plate-motion, {_BURST_PHASE}, ionosphere-azimuth (at --points, or through burst-phase)"),
    PLATE,
    BURST_PHASE_SLCS,
    FETCH.described("Find the scenes over --grid, download their inputs and make the products."),
    *STACK_FETCHING,
)
DATA_FETCHING = _only_with_fetch(
    TRACK.described("Relative orbit number [default: from the data, or else from the catalogue].")
)
_DATA = (
    Flag(
        "--format",
        [
            "mintpy",
            "hyp3",
            "licsar",
            "dolphin",
            "dolphin-timeseries",
            "disp-s1",
            "gunw",
            "gmtsar",
            "pyrate",
            "topsstack",
        ],
        "NAME",
        "Format of DATA, which sets the sign and the unit: mintpy, hyp3, licsar, dolphin, "
        "dolphin-timeseries, disp-s1, gunw, gmtsar, pyrate or topsstack [default: recognised from the file "
        "names].",
    ),
    PHASE_LAYERS,
    Flag(
        "--mask",
        Path,
        "FILE",
        "Exclude pixels, such as deforming areas, from the statistics: a raster or MintPy mask in which they "
        "are 0, or a GeoJSON or WKT file of polygons around them [default: only the processor's own masks].",
    ),
    JSON,
    FETCH.described("Find the scenes of DATA, download their inputs and make the products."),
    *HEIGHTS,
    *ADD_TO_PHASE,
    BURST_PHASE_SLCS,
    *DATA_FETCHING,
)
CORRECT = (output("DIR", "Folder for the corrected files and the report."), *_DATA)
ASSESS = (
    output("REPORT.html", "Write an HTML report with figures and maps [default: none].", required=False),
    *_DATA,
)

# The setting of each keyword, over all commands that make products.
SETTINGS = {flag.keyword: flag.setting for flag in (*RUN, *BATCH, *REPRODUCE, *STACK) if flag.setting}
