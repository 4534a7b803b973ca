"""Phase screens (equation 9 and section V of the paper)."""

import logging
from collections.abc import Iterable
from pathlib import Path

from setap.apply.pairing import Pairing
from setap.apply.screens import Layout, layout_argument, write_screen
from setap.apply.terms import Terms, common_terms
from setap.model import arguments
from setap.model.arguments import PathLike
from setap.model.arrays import Floats
from setap.model.places import GroundPoints
from setap.product.read.burst import ProductBurst
from setap.product.read.reader import ProductLike, opened

log = logging.getLogger(__name__)


def phase_screen(
    reference: ProductLike,
    secondary: ProductLike | None,
    output: PathLike,
    *,
    layers: Iterable[str] | str | None = None,
    polarisation: str | None = None,
    layout: Layout | None = None,
) -> Path:
    """Write the unwrapped phase, in radians, that the delays add to one SLC or to an interferogram.

    For two products it is reference minus secondary at the same ground points, as in
    `reference * conj(secondary)`. Multiplying by `exp(-1j * phase)` removes it.

    Parameters
    ----------
    reference, secondary
        ETAD products, as paths or open. `secondary` is None for one date.
    output
        A `.nc` file for radar geometry, or a `.tif` file for a map.
    layers
        Names of corrections, or `calibration`; by default all that have a phase.
    polarisation
        The channel; by default the reference channel.
    layout
        How the screen is sampled.

    Returns
    -------
    Path
        `output`.

    Raises
    ------
    UsageError
        If an argument is of the wrong kind, or does not go with the output's format.
    MissingInputError
        If the products share no burst.
    """
    output = arguments.path(output, "output")
    layers = arguments.optional(arguments.words, layers, "layers")
    polarisation = arguments.optional(arguments.text, polarisation, "polarisation")
    layout = layout_argument(layout)
    with (
        opened(reference, "reference") as first,
        opened(first if secondary is None else secondary, "secondary") as second,
    ):
        chosen = Terms.of(first, layers) if secondary is None else common_terms(first, second, layers)
        terms = chosen.require_phase()
        bursts = layout.bursts_of(first)
        pairing = None if secondary is None else Pairing(bursts, second)
        if pairing and pairing.is_same_pass:
            log.warning("%s and %s are of the same pass, so this screen fits no interferogram", first, second)

        def field(burst: ProductBurst, time_s: Floats, range_s: Floats, points: GroundPoints) -> list[Floats]:
            height_m = points.ellipsoid_height_m
            phase_rad = terms.phase_rad(
                burst, time_s, range_s, height_m if layout.has_own_heights else None, polarisation
            )
            if pairing is None:
                return [phase_rad]
            twin, twin_time_s, twin_range_s, reached = pairing.locate(burst, points)
            return [
                phase_rad - reached * terms.phase_rad(twin, twin_time_s, twin_range_s, height_m, polarisation)
            ]

        if layout.dem:
            for product in first, second:
                terms.require_height_gradient(product)
        record = {
            "reference": first.name,
            "secondary": second.name if pairing else "none",
            "layers": ", ".join(terms.names),
        }
        record |= {
            "polarisation": polarisation or "the reference channel",
            "sign": "multiply by exp(-1j * phase) to remove it",
        }
        return write_screen(
            output, list(pairing.twins) if pairing else bursts, layout, field, {"phase": "rad"}, record
        )
