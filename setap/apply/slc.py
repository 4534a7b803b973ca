"""A timing-corrected SLC (section II-C1 of the paper), optionally with the phase of equation 9 removed."""

import dataclasses
import functools
import json
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from setap._version import __version__
from setap.apply.processing import warn_of_other_processings
from setap.apply.resampling import LINE, PHASE, SAMPLE, Pixels, Ramp, Shifts, resample
from setap.apply.slc_safe import RECORD, SafeCopy
from setap.errors import MissingInputError, UsageError
from setap.geometry.geo2radar import interpolate
from setap.inputs.slc.images import Image, OpenImage, find_images
from setap.io.atomic import workspace
from setap.messages import printable
from setap.model import arguments
from setap.model.arrays import Ints
from setap.model.layers import ADDED, BURST_PHASE, IONOSPHERE_AZIMUTH, corrections_named, sum_layer
from setap.model.quantities import Quantity
from setap.model.slc import Burst, Swath
from setap.model.times import seconds_since
from setap.processing.workers import Workers
from setap.processing.workers import workers as worker_pool
from setap.product.read.burst import ProductBurst, node_values
from setap.product.read.reader import ProductLike, opened
from setap.product.read.recorded_settings import centroid_rule
from setap.sampling.added_terms import AddedTerms
from setap.sampling.instruments import InstrumentSources
from setap.sampling.terms import ProductLayers, Terms
from setap.settings.schema import Settings
from setap.settings.toml import overridden

_BLOCK_PIXELS = 4_000_000


@arguments.checked
def correct_slc(
    slc: str | os.PathLike[str],
    product: ProductLike,
    output: str | os.PathLike[str],
    *,
    swaths: Iterable[str] | str = (),
    polarisations: Iterable[str] | str = (),
    layers: Iterable[str] | str | None = None,
    shift: bool = True,
    remove_phase: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Callable[[str, int, int], None] | None = None,
    add: Iterable[str] | str = (),
) -> Path:
    """Write the corrected SLC as a SAFE folder in `output`.

    Parameters
    ----------
    slc
        The SLC, with its pixels.
    product
        Its ETAD product, as a path or open.
    output
        The folder that the corrected SAFE folder goes into.
    swaths, polarisations
        The ones to include; by default all.
    layers
        Names of corrections, or `calibration`; by default all that the product has.
    shift
        Resample each pixel to its true time, keeping its phase.
    remove_phase
        Remove the phase of equation 9.
    overwrite
        Replace an earlier corrected copy.
    workers
        The number of threads.
    progress
        A function that is called after each burst with the image's name, the bursts done and their total.
    add
        Terms that ESA's product lacks: `ionosphere-azimuth`, and `burst-phase` for `remove_phase` without
        `shift`.

    Returns
    -------
    Path
        The new SAFE folder.

    Raises
    ------
    UsageError
        If an argument is of the wrong kind.
    MissingInputError
        If the product does not cover every chosen burst.
    OutputError
        If a corrected copy already exists, and `overwrite` is not set.

    Examples
    --------
    >>> safe = setap.correct_slc("demo/take/slc", "demo/product", "corrected", swaths="IW1")
    >>> [file.name[:14] for file in safe.glob("measurement/*")]
    ['s1a-iw1-slc-vv']
    """
    slc, output = Path(slc), Path(output)
    run = overridden(Settings(), {"run": {"workers": workers}}).run
    if not (shift or remove_phase):
        raise UsageError(
            "without the shift and without phase removal, nothing would be corrected", "add --remove-phase"
        )
    if shift and BURST_PHASE in corrections_named(add, ADDED):
        raise UsageError(
            "the shift already moves each pixel's phase, so burst-phase would count twice",
            "use it with --remove-phase --no-shift",
        )
    added = AddedTerms.checked(add, for_phase=not shift, offered=(IONOSPHERE_AZIMUTH, BURST_PHASE))
    added = dataclasses.replace(added, instruments=InstrumentSources([slc]))
    images = _chosen(find_images([slc]), swaths, polarisations, slc)
    with opened(product) as etad:
        terms = added.applied_to(Terms.of(etad, layers), [ProductLayers.of(etad)], origin=None)
        grids = {
            image: [etad.covering_burst(image.swath, burst) for burst in image.swath.bursts]
            for image in images
        }
        warn_of_other_processings((image, grid) for image in images for grid in grids[image])
        record = {
            "software": f"setap {__version__}",
            "slc": images[0].slice.slice.name,
            "etad_product": etad.name,
            "images": list(map(str, images)),
            "shifted_by": terms.names if shift else [],
            "phase_removed": terms.require_phase().names if remove_phase else [],
        }
        with (
            workspace(output, str(record["slc"])) as space,
            worker_pool(run.worker_count) as pool,
        ):
            copy = SafeCopy(space, images)
            copy.begin(record, overwrite)
            for image in images:
                fields = [
                    shifts_of(image.swath, *pair, terms, shift, remove_phase)
                    for pair in zip(image.swath.bursts, grids[image], strict=True)
                ]
                with image.open() as source:
                    blocks = _corrected_blocks(source, grids[image], fields, pool, progress)
                    copy.add_image(source, blocks, json.dumps(record))
            return copy.publish()


def _chosen(
    images: Sequence[Image], swaths: Iterable[str], polarisations: Iterable[str], slc: object
) -> list[Image]:
    where = printable(str(slc))
    if len(names := {image.slice.slice.name for image in images}) > 1:
        raise UsageError(f"contains {len(names)} SLCs", "name one of them", subject=where)
    if (manifest := images[0].slice.manifest) and RECORD.encode() in manifest.read():
        raise manifest.refusal(
            "belongs to an SLC that has already been corrected with ETAD", "use ESA's original SLC"
        )
    for wanted, attribute in (swaths, "name"), (polarisations, "polarisation"):
        names = {word.upper() for word in wanted}
        if absent := names - {getattr(image.swath, attribute) for image in images}:
            raise MissingInputError(
                f"has no {printable(min(absent))}",
                f"choose from {', '.join(map(str, images))}",
                subject=where,
            )
        images = [image for image in images if not names or getattr(image.swath, attribute) in names]
    for image in images:
        if image.measurement is None:
            raise MissingInputError(
                f"has no pixels of {image}",
                "use the whole SLC, or choose --swath and --polarisation",
                subject=where,
            )
    return list(images)


def shifts_of(
    swath: Swath,
    burst: Burst,
    grid: ProductBurst,
    terms: Terms,
    shift: bool = True,
    remove_phase: bool = False,
) -> Shifts:
    """Return the shifts and the phase that correct one burst.

    A pixel of true time `t` was annotated at `t + Δ`, and also has the phase of equation 9. `grid` is
    the product's burst that covers the SLC's `burst`.
    """
    channel = swath.polarisation
    fields = np.zeros((*grid.shape, 3))
    node_indices = np.indices(grid.shape, np.float64)
    shift_s = np.zeros((2, *grid.shape))
    if shift:
        delays = [terms.delay(axis, "s") for axis in ("azimuth", "range")]
        shift_s = interpolate(node_values(grid, delays, channel), *node_indices)
        fields[..., LINE] = shift_s[0] / swath.line_interval_s
        fields[..., SAMPLE] = shift_s[1] / swath.sample_interval_s
    if remove_phase:
        # The phase is that of a pixel's own ground, which lies earlier by the shift that is left in it.
        sums = [Quantity.of_layer(sum_layer(axis), "s") for axis in ("azimuth", "range")]
        left_s = interpolate(node_values(grid, sums, channel), *node_indices) - shift_s
        true_indices = node_indices - left_s / np.reshape(grid.steps_s, (2, 1, 1))
        phase = terms.phase(grid.product.radar_frequency_hz)
        (phase_rad,) = interpolate(node_values(grid, [phase], channel), *true_indices)
        fields[..., PHASE] = phase_rad / (-2 * np.pi)
    if np.abs(fields[..., [LINE, SAMPLE]]).max() > 100:
        raise grid.product.measurement.file.refusal(
            f"shifts {grid} by over 100 pixels, which is not plausible"
        )
    time_s = (
        seconds_since(burst.span.start, grid.product.epoch)
        + np.arange(swath.lines_per_burst) * swath.line_interval_s
    )
    rows, columns = grid.indices(
        time_s, swath.first_range_time_s + np.arange(swath.samples) * swath.sample_interval_s
    )
    return Shifts(fields, rows.clip(0, grid.shape[0] - 1), columns.clip(0, grid.shape[1] - 1))


def _corrected_blocks(
    source: OpenImage,
    grids: Sequence[ProductBurst],
    fields: Sequence[Shifts],
    pool: Workers,
    progress: Callable[[str, int, int], None] | None,
) -> Iterator[Pixels]:
    """Yield the image from top to bottom in blocks of lines. Files are read here; workers only compute."""
    swath = source.image.swath
    samples = range(swath.samples)
    step = max(_BLOCK_PIXELS // swath.samples, 64)

    def jobs() -> Iterator[Callable[[], Pixels]]:
        for k, (burst, grid, shifts) in enumerate(zip(swath.bursts, grids, fields, strict=True)):
            speed_m_s = float(grid.orbit.states(grid.orbit.centre_s).speed_m_s)
            ramp = Ramp.of(swath, burst.under(centroid_rule(grid.product.settings)), speed_m_s, samples)
            for top in range(0, swath.lines_per_burst, step):
                lines = range(top, min(top + step, swath.lines_per_burst))
                held = range(
                    max(top - shifts.reach, 0), min(lines.stop + shifts.reach, swath.lines_per_burst)
                )
                valid = source.image.valid_samples[k, lines.start : lines.stop]
                yield functools.partial(
                    _valid_part, valid, source.read(k, held, samples), held.start, lines, ramp, shifts
                )
            if progress:
                progress(str(source.image), k + 1, len(swath.bursts))

    return pool.map(lambda job: job(), jobs())


def _valid_part(
    valid: Ints, pixels: Pixels, first_line: int, lines: range, ramp: Ramp, shifts: Shifts
) -> Pixels:
    """Resample, and set the pixels outside each line's first and last valid sample to zero."""
    out = resample(pixels, first_line, lines, ramp, shifts)
    for line, (first, last) in zip(out, valid, strict=True):
        line[: first if first >= 0 else None] = 0
        line[last + 1 :] = 0
    return out
