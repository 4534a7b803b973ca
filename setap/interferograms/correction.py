"""`correct` and `assess`: from a user's files to corrected copies and a report."""

import dataclasses
import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from setap.api import make_settings
from setap.errors import UsageError
from setap.inputs.plates import PlateLike
from setap.interferograms.assessment import Assessment, assessment_of, examples
from setap.interferograms.evaluation import Corrections, evaluate, outline_of
from setap.interferograms.formats import DataFormatName
from setap.interferograms.images import Image, assessed_pairs
from setap.interferograms.masks import read_mask
from setap.interferograms.measurement import Measurement, measure, picture_of
from setap.interferograms.metadata import RAMP
from setap.interferograms.output import check_output, write_output
from setap.interferograms.recognition import REPORT_NAME, UserData, read_data
from setap.io.atomic import workspace
from setap.io.input_file import InputFile
from setap.io.outputs import require_replaceable
from setap.io.pages import save_page
from setap.io.paths import require_existing
from setap.io.spool import open_spool
from setap.messages import abridged, counted
from setap.model import arguments
from setap.model.arguments import PathLike, Paths
from setap.model.layers import BURST_PHASE, LAYERS
from setap.processing.produce import Progress
from setap.product.read.reader import ProductLike
from setap.sampling.added_terms import AddedTerms, plate_metadata
from setap.sampling.heights import DemHeights, HeightOptions
from setap.sampling.terms import CALIBRATION, Terms
from setap.series.dates import DateSelection
from setap.series.fetching import RelativeOrbit, fetch_products, with_downloads, with_requested_layers
from setap.series.stack import SeriesRequest
from setap.settings.schema import Settings

log = logging.getLogger(__name__)

# A longer list of images that are left out is only in the report and in the result.
_MOST_NAMED = 20


@arguments.checked
def correct(
    data: PathLike,
    products: Iterable[ProductLike] | ProductLike | None,
    output: PathLike,
    *,
    format: DataFormatName | None = None,
    layers: Iterable[str] | str | None = None,
    mask: PathLike | None = None,
    dem: PathLike | None = None,
    geoid: PathLike | None = None,
    dem_heights: DemHeights = "auto",
    fetch: bool = False,
    track: RelativeOrbit | None = None,
    config: PathLike | Settings | None = None,
    progress: Progress | None = None,
    add: Iterable[str] | str = (),
    plate: PlateLike | None = None,
    slcs: Paths | None = None,
) -> Assessment:
    """Write corrected copies of interferograms or of a time series, and a report on their effect.

    The copies keep the format, the metadata, no-data, the reference pixel and the reference date. An image
    that lacks a product is logged and left out. The data are never changed.

    Parameters
    ----------
    data
        MintPy's `timeseries.h5` or `ifgramStack.h5`, or a file or folder of HyP3, LiCSAR, dolphin, OPERA
        DISP-S1, ARIA GUNW, GMTSAR, PyRate or ISCE2 topsStack.
    products
        ETAD products of the same track, or folders of them. With `fetch`, None.
    output
        The folder for the corrected files and for `etad-report.html`.
    format
        The format, for files whose names do not identify it. It sets the sign and the unit.
    layers
        Names of corrections, or `calibration`; by default all that have a phase and are in every product.
    mask
        Pixels to exclude from the statistics: a raster in which they are 0, or polygons in GeoJSON or WKT.
    dem, geoid, dem_heights
        As for `write_stack`. By default the heights are those beside the data, or the products' terrain.
    fetch
        Find the scenes, download their inputs and make the missing products.
    track
        The relative orbit for `fetch`; by default that of the data, or the only one that fits them.
    config
        The settings for `fetch`: a TOML file or `Settings`. The products are kept in its output folder, or
        else in `etad-products` beside `output`.
    progress
        A function of the name of a step, the number of items that have completed it, and the total.
    add
        Terms that ESA's product lacks: `plate-motion`, `burst-phase`, and with that `ionosphere-azimuth`.
    plate
        For `plate-motion`: a plate of the ITRF2020 model, such as `EURA`, or a rotation vector in mas/yr.
    slcs
        For `burst-phase` with ESA's or older products: their SLCs or annotations, and any AUX_INS products.

    Returns
    -------
    Assessment
        Check its `verdict` and `left_out`: neither a wrong sign nor a missing product raises an error.

    Raises
    ------
    UsageError
        If the format is not recognised, the data have had one of the `layers` removed by other software, or
        a user's file would be overwritten.
    BadInputError
        If a file is damaged, is from another track, or has been corrected by setap.
    MissingInputError
        If no image has the products of both its dates.
    OutputError
        If the output cannot be written.

    Examples
    --------
    The folder `series` is from `setap demo -o series --dates 6 --turbulence`:

    >>> result = setap.correct("series/mintpy/timeseries.h5", "series/products", "corrected")
    >>> result.verdict, [file.name for file in result.files], result.report.name
    ('improved', ['timeseries_ETAD.h5'], 'etad-report.html')
    """
    return _run(_Request.of(locals()), Path(output), Path(output) / REPORT_NAME)


@arguments.checked
def assess(
    data: PathLike,
    products: Iterable[ProductLike] | ProductLike | None,
    report: PathLike | None = None,
    *,
    format: DataFormatName | None = None,
    layers: Iterable[str] | str | None = None,
    mask: PathLike | None = None,
    dem: PathLike | None = None,
    geoid: PathLike | None = None,
    dem_heights: DemHeights = "auto",
    fetch: bool = False,
    track: RelativeOrbit | None = None,
    config: PathLike | Settings | None = None,
    progress: Progress | None = None,
    add: Iterable[str] | str = (),
    plate: PlateLike | None = None,
    slcs: Paths | None = None,
) -> Assessment:
    """Measure whether the correction improves interferograms or a time series, without writing data.

    The variograms are those of figure 10 in Gisinger et al. (2022).

    Parameters
    ----------
    data, products, format, layers, mask, dem, geoid, dem_heights, fetch, track, config, progress
        As for `correct`.
    report
        The HTML file to write; by default none.
    add, plate, slcs
        As for `correct`.

    Returns
    -------
    Assessment
        The verdict and all figures, in millimetres of LOS displacement.

    Raises
    ------
    SetapError
        As `correct` does.

    Examples
    --------
    The folder `series` is from `setap demo -o series --dates 6 --turbulence`:

    >>> result = setap.assess("series/mintpy/timeseries.h5", "series/products")
    >>> len(result.pairs), result.std_after_mm < result.std_before_mm, round(result.slope)
    (5, True, 1)
    """
    return _run(_Request.of(locals()), None, None if report is None else Path(report))


@dataclass(frozen=True)
class _Request:
    """The arguments that `correct` and `assess` share. `settings` are None unless products are fetched."""

    data: Path
    format: DataFormatName | None
    series: SeriesRequest
    mask: Path | None
    heights: HeightOptions
    track: int | None
    settings: Settings | None
    progress: Progress | None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "_Request":
        if given["fetch"] == bool(given["products"]):
            raise UsageError(
                "the source of the products is not defined", "give either the products or --fetch"
            )
        if not given["fetch"] and (given["track"] or given["config"]):
            raise UsageError("--track and --config apply only with --fetch", "add --fetch, or remove them")
        added = AddedTerms.checked(given["add"], given["plate"], given["slcs"], for_phase=True)
        return cls(
            given["data"],
            given["format"],
            SeriesRequest.checked(given["products"] or ".", given["layers"], None, None, None, added),
            given["mask"],
            HeightOptions.checked(given["dem"], given["geoid"], given["dem_heights"]),
            given["track"],
            make_settings(given["config"]) if given["fetch"] else None,
            given["progress"],
        )


def _run(request: _Request, folder: Path | None, report: Path | None) -> Assessment:
    data = read_data(request.data, request.format)
    if folder is None:
        data.images = [image for image in data.images if image.is_assessed]
    if not data.images:
        raise InputFile(request.data).refusal("has only dropped pairs", "restore some with modify_network.py")
    description = _described(data)
    log.info("Recognised %s", description)
    _require_uncorrected(data, request.series.layers)
    if data.had_esd and BURST_PHASE in request.series.added:
        raise UsageError(
            "has had spectral diversity (ESD), which has removed the steps between bursts",
            "run without burst-phase, which would put the steps back",
            subject=request.data,
        )
    mask = read_mask(request.mask, data.grids) if request.mask else None
    inputs = [*data.paths, request.mask, request.heights.dem, request.heights.geoid]
    if folder:
        check_output(data, folder, inputs)
    elif report:
        _check_report(report, inputs)
    series = _with_fetched_products(request, data, (folder or report or Path("report")).parent)

    with open_spool() as spool:
        corrections = evaluate(data, series, request.heights, mask, spool, request.progress)
        images, left_out = _correctable(data.images, corrections)
        measurements = _measured(images, corrections, request.progress)
        result = assessment_of(measurements, data.root, data.format, corrections.layers, left_out)
        if report is None:
            return result
        # Matplotlib is slow to import.
        from setap.interferograms.report import report_page

        pictures = {
            name: picture_of(measurements[k].pair, corrections) for name, k in examples(result.pairs).items()
        }
        facts = {
            "Data": f"{request.data.absolute().name}: {description}",
            "Subtracted": ", ".join(corrections.layers),
            **{name.title(): text for name, text in plate_metadata(corrections.terms).items()},
            "Heights": abridged(
                dict.fromkeys(corrections.on(image.grid).evaluated.dem for image in images), 2
            ),
            "Masks": _masks_described(images, request.mask),
        }
        page = report_page(result, measurements, pictures, facts)
        if folder is None:
            save_page(page, report, inputs)
            return dataclasses.replace(result, report=report)
        files = write_output(data, images, corrections, page, folder, inputs, request.progress)
        return dataclasses.replace(result, files=files, report=report)


def _described(data: UserData) -> str:
    images = [image for image in data.images if image.is_assessed] or data.images
    dates = data.dates
    first = images[0]
    what = (
        f"a {data.title} time series"
        if first.is_time_series
        else counted(len(images), f"{data.title} interferogram")
    )
    grids = data.grids
    shape = f"{first.grid.shape[0]} by {first.grid.shape[1]} pixels"
    pixel = first.reference_pixel
    facts = [
        f"{what} with {counted(len(dates), 'date')} from {dates[0]} to {dates[-1]}",
        " or ".join(dict.fromkeys(str(image.convention) for image in images)),
        shape if len(grids) == 1 else f"{len(grids)} grids of about {shape}",
        str(data.recorded),
        f"reference pixel at row {pixel[0]}, column {pixel[1]}" if pixel else "no reference pixel",
    ]
    return "; ".join(facts)


def _masks_described(images: Sequence[Image], mask: Path | None) -> str:
    own = dict.fromkeys(one.path.name for image in images for one in image.masks)
    masks = [f"the processor's, in {abridged(own, 2)}" if own else "", f"--mask {mask.name}" if mask else ""]
    return "; ".join(filter(None, masks)) or "none"


def _require_uncorrected(data: UserData, layers: Sequence[str] | None) -> None:
    """Stop unless the user has chosen `layers` that other software has not removed already."""
    chosen = None if layers is None else Terms.named(layers).names
    doubled = [name for name in data.corrected if chosen is None or name in chosen]
    if doubled:
        in_phase = dict.fromkeys(one.correction.key for one in LAYERS if one.phase_sign)
        remaining = [name for name in (*in_phase, CALIBRATION) if name not in data.corrected]
        evidence = ", ".join(f"{name} ({data.corrected[name][1]})" for name in doubled)
        raise UsageError(
            f"has had corrections already: {evidence}",
            "use the uncorrected data, change a name that misleads, or subtract only the remaining layers "
            "that your products have: "
            f"--layers {','.join(remaining)}",
            subject=data.corrected[doubled[0]][0],
        )
    if RAMP in data.corrected:
        text = "%s: has had a ramp removed, so the correction adds one; remove the ramp again afterwards"
        log.warning(text, InputFile(data.corrected[RAMP][0]))


def _check_report(report: Path, inputs: Sequence[Path | None]) -> None:
    if report.is_dir() or report.suffix.lower() not in (".html", ".htm"):
        raise UsageError("is not an HTML file", "name one with -o, such as report.html", subject=report)
    require_replaceable(report, inputs)
    with workspace(report.parent, "assess", needs_lock=False):
        pass


def _with_fetched_products(request: _Request, data: UserData, beside: Path) -> SeriesRequest:
    if request.settings is None:
        return request.series
    settings = with_requested_layers(with_downloads(request.settings, beside), request.series)
    require_existing(request.heights.dem, request.heights.geoid)
    track = request.track or data.recorded.track or data.recorded
    wanted = DateSelection.checked(None, None, data.dates)
    made = fetch_products(outline_of(data), track, wanted, settings, None, request.progress)
    return dataclasses.replace(request.series, products=made.paths)


def _correctable(images: Sequence[Image], corrections: Corrections) -> tuple[list[Image], dict[str, str]]:
    """Return the images that can be corrected, and the reason for leaving out each of the others."""
    obstacles = {image: error for image in images if (error := corrections.obstacle(image))}
    kept = [image for image in images if image not in obstacles]
    if obstacles and all(image.dates[0] == image.dates[1] for image in kept):
        raise next(iter(obstacles.values()))
    left_out = {error.subject: error.cause for error in obstacles.values()}
    for name, cause in list(left_out.items())[:_MOST_NAMED]:
        log.warning("%s is left out: %s", name, cause)
    if len(left_out) > _MOST_NAMED:
        log.warning("%d more are left out; the report and --json name them", len(left_out) - _MOST_NAMED)
    return kept, left_out


def _measured(
    images: Sequence[Image], corrections: Corrections, progress: Progress | None
) -> list[Measurement]:
    pairs = assessed_pairs(images)
    measurements = []
    for done, pair in enumerate(pairs, 1):
        measurements.append(measure(pair, corrections))
        if progress:
            progress("Assessed", done, len(pairs))
    if empty := [one.pair.images[-1] for one in measurements if one.covariance is None]:
        log.warning(
            "%s: has no pixels to assess, since all are no-data, masked or uncovered", abridged(empty)
        )
    if uncovered := [one for one in measurements if one.uncovered_share]:
        worst = max(uncovered, key=lambda one: one.uncovered_share)
        log.warning(
            "The products do not cover all pixels of %s, and miss %.3g %% of the data of %s. Such pixels are "
            "not assessed, and become no-data when they are corrected",
            counted(len(uncovered), "pair"),
            100 * worst.uncovered_share,
            worst.pair.images[0],
        )
    return measurements
