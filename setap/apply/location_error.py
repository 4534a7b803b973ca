"""The absolute location error of corner reflectors (section III and equation 10 of the paper)."""

import contextlib
import dataclasses
import itertools
import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, cast

import numpy as np

from setap.apply.reflector_residuals import ProductResiduals, Residual, TermsOfTarget, from_pixels, from_table
from setap.apply.reflector_targets import row_labels, warn_of_shared_names, with_peak_times
from setap.errors import MissingInputError, UsageError
from setap.inputs.plates import PlateLike
from setap.inputs.slc.images import Image, find_images
from setap.inputs.targets import Target, read_targets
from setap.io.input_file import InputFile
from setap.io.outputs import write_csv
from setap.io.text import named_lines
from setap.model import arguments
from setap.model.arguments import EpochLike, PathLike
from setap.model.layers import PLATE_MOTION
from setap.product.read.reader import Product, ProductLike, opened
from setap.product.read.recipe_diff import warn_of_unlike_recipes
from setap.sampling.added_terms import AddedTerms
from setap.sampling.terms import ProductLayers, Terms

log = logging.getLogger(__name__)


# More than all the corrections together, so a missing correction cannot explain it.
_DOUBTFUL_ERROR_M = 10.0


@dataclass(frozen=True)
class LocationErrors:
    """The measurements of a table of targets. Every row is in `targets` or in `left_out`.

    Attributes
    ----------
    targets
        One entry for each row in each burst that shows it.
    left_out
        The reason for each row that was not measured at all. The key is the row's name, followed by its
        line, as in `CR1 (line 3)`, if another row has the same name.
    layers
        The corrections that were applied, by product.
    """

    targets: list[Residual]
    left_out: dict[str, str]
    layers: dict[str, list[str]]

    @property
    def summary(self) -> dict[str, dict[str, float | None]]:
        """The `mean` and sample standard deviation `std` of each kind of error in metres, as in table V."""
        names = "range_m", "azimuth_m", "raw_range_m", "raw_azimuth_m"
        columns = {name: [getattr(target, name) for target in self.targets] for name in names}
        return {
            name: {"mean": float(np.mean(v)), "std": float(np.std(v, ddof=1)) if len(v) > 1 else None}
            for name, v in columns.items()
        }

    def write_csv(self, path: PathLike) -> None:
        """Write a row for each measurement to the CSV file `path`, with the errors in metres.

        Raises `OutputError` if it cannot be written.
        """
        path = arguments.path(path, "path")
        names = [field.name for field in dataclasses.fields(Residual) if field.name != "id"]
        rows = ([one.id, one.time[:10], *(getattr(one, name) for name in names)] for one in self.targets)
        write_csv(path, ["id", "date", *names], rows, decimals=4)


@arguments.checked
def location_errors(
    products: ProductLike | Iterable[ProductLike],
    targets: PathLike,
    slcs: PathLike | Iterable[PathLike] = (),
    *,
    polarisation: str | None = None,
    epoch: EpochLike | None = None,
    least_signal_to_clutter_db: float = 15.0,
    peaks: Literal["auto", "table", "slc"] = "auto",
    add: Iterable[str] | str = (),
    plate: PlateLike | None = None,
) -> LocationErrors:
    """Measure each target in each burst that shows it.

    Parameters
    ----------
    products
        One ETAD product or several, as paths or open.
    targets
        The table of surveyed reflectors.
    slcs
        One SLC or several to measure the peaks in. For peaks that the table gives as line and sample, the
        annotations are sufficient.
    polarisation
        The channel; by default the co-polarised one.
    epoch
        The epoch of positions that have a velocity but no epoch of their own: a date or a decimal year.
    least_signal_to_clutter_db
        Peaks with a lower signal-to-clutter ratio are skipped.
    peaks
        Where the peaks come from. "auto" measures them if `slcs` have pixels, and otherwise uses the table's.
    add
        Terms that ESA's product lacks: `plate-motion` or `ionosphere-azimuth`.
    plate
        For `plate-motion`: a plate of the ITRF2020 model, such as `EURA`, or a rotation vector in mas/yr.
        The motion counts from each target's epoch, and is not added to targets that have a velocity.

    Returns
    -------
    LocationErrors
        Measured minus true position in metres, raw and corrected, and the rows that were left out.

    Raises
    ------
    UsageError
        If an argument is of the wrong kind.
    MissingInputError
        If no target can be measured, or none of the SLCs belongs to a product's acquisition.

    Examples
    --------
    The mean range error of the demo's simulated reflectors, before and after the correction:

    >>> errors = setap.location_errors("demo/product", "demo/reflectors.csv", "demo/take/slc")
    >>> [f"{errors.summary[name]['mean']:z.2f} m" for name in ("raw_range_m", "range_m")]
    ['3.21 m', '0.00 m']
    """
    products = list(cast(Iterable[ProductLike], products))
    file = InputFile(Path(targets))
    slc_paths = arguments.several(arguments.path, slcs, "slcs")
    if not products:
        raise UsageError("the argument products is empty", "give at least one product")
    if peaks == "slc" and not slc_paths:
        raise UsageError("peaks cannot be measured without pixels", "name the SLC with --slc")
    survey_epoch = arguments.epoch(epoch, "epoch")
    images = find_images(slc_paths) if slc_paths else []
    measures = peaks == "slc" or (peaks == "auto" and any(image.measurement for image in images))
    added = AddedTerms.checked(add, plate, for_phase=False)
    table = read_targets(file.path, survey_epoch, use_peaks=not measures, follows_plate=PLATE_MOTION in added)
    undated = [one.line for one in table if one.epoch is None and not one.velocity_ecef_m_yr.any()]
    if undated and PLATE_MOTION in added:
        raise UsageError(
            f"has no epoch on {named_lines(undated)}, from which the plate motion could count",
            "give --epoch, or add a column `epoch`",
            subject=file,
        )
    warn_of_shared_names(file, table.targets)
    if measures and any(target.pixel for target in table):
        log.warning(
            "%s: the peaks are measured in the SLC; add --peaks table to use the table's lines and samples",
            file,
        )
    findings = {}
    layers = {}
    with contextlib.ExitStack() as stack:
        etads = _distinct([stack.enter_context(opened(one)) for one in products])
        if len(etads) > 1:
            warn_of_unlike_recipes(etads)
        if not measures:
            _require_peaks(file, table.targets, images, etads)
        for product in etads:
            terms = _terms_of_targets(product, added)
            layers[product.name] = max((terms(target).names for target in table), key=len)
            if measures:
                found = from_pixels(
                    product, terms, table.targets, images, polarisation, least_signal_to_clutter_db
                )
            else:
                timed, unplaced = with_peak_times(product, table.targets, images)
                found = from_table(product, terms, timed, polarisation)
                found.reasons |= unplaced
            findings[str(product)] = found
    labels = row_labels(table)
    residuals = [residual for found in findings.values() for residual in found.residuals]
    left_out = _left_out(labels, table.set_aside, findings.values())
    if not residuals:
        examples = {reason: label for label, reason in left_out.items()}
        causes = "; ".join(f"{label} {reason}" for reason, label in list(examples.items())[:3])
        raise MissingInputError(
            f"no target could be measured ({causes})", "check the table against the products", subject=file
        )
    for where, found in findings.items():
        _report(where, found, labels, left_out)
    first_line = {target.id: target.line for target in reversed(table.targets)}
    residuals.sort(key=lambda residual: (first_line[residual.id], residual.time))
    return LocationErrors(targets=residuals, left_out=left_out, layers=layers)


def _terms_of_targets(product: Product, added: AddedTerms) -> TermsOfTarget:
    terms = Terms.of(product)
    layers = [ProductLayers.of(product)]
    return lambda target: added.applied_to(
        terms, layers, None if target.velocity_ecef_m_yr.any() else target.epoch
    )


def _require_peaks(
    file: InputFile, targets: Sequence[Target], images: Sequence[Image], products: Sequence[Product]
) -> None:
    pixels = [target.pixel for target in targets if target.pixel]
    if not pixels and not any(target.peak for target in targets):
        raise MissingInputError(
            "has no peaks (peak_azimuth_time_utc and peak_range_time_s, or line and sample)",
            "add these columns, or name a complete SLC with --slc to measure the peaks",
            subject=file,
        )
    if pixels and not images:
        raise MissingInputError(
            "its lines and samples need the SLC's timing",
            "name the SLC or its annotations with --slc",
            subject=file,
        )
    passes = {(product.mission, product.epoch.astype("datetime64[D]")) for product in products}
    if len(passes) > 1 and any(pixel.day is None for pixel in pixels):
        raise file.refusal("does not say which date each line and sample is from", "add a column `date`")


def _distinct(products: Sequence[Product]) -> list[Product]:
    """A product that is named twice would count twice in the statistics."""
    by_name: dict[str, Product] = {}
    for product in products:
        first = by_name.setdefault(product.container.path.resolve().as_posix(), product)
        if first is not product:
            log.warning("%s: is named twice, but is used only once", product)
    for first, second in itertools.combinations(by_name.values(), 2):
        if (
            first.mission == second.mission
            and first.span.overlaps(second.span)
            and any(second.matching_burst(burst.swath, burst.span) for burst in first.bursts)
        ):
            log.warning(
                "%s and %s contain the same bursts, whose targets therefore count twice", first, second
            )
    return list(by_name.values())


def _left_out(
    labels: Mapping[int, str], set_aside: Iterable[int], findings: Iterable[ProductResiduals]
) -> dict[str, str]:
    reasons = dict.fromkeys(labels, "is outside the products")
    for line in set_aside:
        reasons[line] = f"is on line {line}, which starts with # or is above the header"
    measured: set[int] = set()
    for found in findings:
        reasons |= found.reasons
        measured.update(residual.line for residual in found.residuals)
    return {labels[line]: reason for line, reason in reasons.items() if line not in measured}


def _report(
    product: str, found: ProductResiduals, labels: Mapping[int, str], left_out: Mapping[str, str]
) -> None:
    """Report what `left_out` does not show: rows that only this product misses, and doubtful peaks."""
    measured = {residual.line for residual in found.residuals}
    if not measured:
        log.warning("%s: no target was measured in this product", product)
    missed: dict[str, list[str]] = {}
    for line, reason in found.reasons.items():
        if line not in measured and labels[line] not in left_out:
            missed.setdefault(reason, []).append(labels[line])
    for reason, names in missed.items():
        log.info("%s: skipped in this product: %s %s", product, ", ".join(names), reason)
    for line, doubt in found.doubts.items():
        log.warning("%s: %s %s", product, labels[line], doubt)
    for one in found.residuals:
        if max(abs(one.range_m), abs(one.azimuth_m)) > _DOUBTFUL_ERROR_M:
            log.warning(
                "%s: %s is %.1f m off in range and %.1f m in azimuth, and is included in the statistics; "
                "check its peak, and that its height is above the ellipsoid",
                product,
                labels[one.line],
                one.range_m,
                one.azimuth_m,
            )
