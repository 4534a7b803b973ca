"""Settings that reproduce an existing product."""

from pathlib import Path

from setap.errors import UsageError
from setap.inputs.slc.identity import SLC_NAME
from setap.model.slc import DataTake
from setap.product.read.burst import ProductBurst
from setap.product.read.reader import open_product
from setap.settings.schema import Settings
from setap.settings.toml import Tables, overridden


def with_like(settings: Settings) -> Settings:
    """Return `settings` with the grid steps, switches and calibration of `inputs.like` on top."""
    if settings.inputs.like is None:
        return settings
    with open_product(settings.inputs.like) as product:
        azimuth_step_s, range_step_s = product.bursts[0].steps_s
        reference = product.bursts[0].calibration
        offsets_s = {}
        for burst in {burst.swath: burst for burst in product.bursts}.values():
            for channel in _channels(burst):
                parts = zip(burst.calibration, burst.channel_offset(channel), reference, strict=True)
                offsets_s[f"{burst.swath}/{channel}"] = tuple(
                    total - base + offset for total, offset, base in parts
                )
        spacing = product.annotation.find(".//correctionGridRangeSampling")
        tables: Tables = {
            "grid": {
                "azimuth_step_s": azimuth_step_s,
                "range_step_s": range_step_s,
                "range_spacing_m": spacing.number(".") if spacing else None,
            },
            "layers": {correction.setting: on for correction, on in product.switches.items()},
            "calibration": {**reference._asdict(), "offsets_s": offsets_s},
        }
    return overridden(settings, tables)


def _channels(burst: ProductBurst) -> list[str]:
    reference = burst.reference_polarisation
    crossed = "HV" if reference.startswith("H") else "VH"
    name = SLC_NAME.match(burst.slc_name)
    return [reference, crossed] if name and name["channels"].startswith("D") else [reference]


def require_alike(path: Path, take: DataTake) -> None:
    """Check that the product at `path` is of the same satellite and beam as `take`.

    Another satellite's calibration, or another beam's range step, would silently give wrong results.
    """
    swath = take.first_swath
    with open_product(path) as product:
        if (product.mission, product.beam) != (swath.mission, swath.beam):
            raise UsageError(
                f"is of {product.mission} {product.beam}, but {take.slices[0].name} is of {swath.mission} "
                f"{swath.beam}",
                "give --like a product of the same satellite and beam",
                subject=product,
            )
