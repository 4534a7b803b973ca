"""Settings that reproduce an existing product."""

from pathlib import Path

from setap.errors import UsageError
from setap.model.slc import DataTake
from setap.product.read.reader import open_product
from setap.settings.schema import Settings
from setap.settings.toml import Tables, overridden


def with_like(settings: Settings) -> Settings:
    """`settings` with the grid steps, switches and calibration of `inputs.like` on top."""
    if settings.inputs.like is None:
        return settings
    with open_product(settings.inputs.like) as product:
        azimuth_step_s, range_step_s = product.bursts[0].steps_s
        reference = product.bursts[0].calibration
        offsets_s = {}
        for burst in {burst.swath: burst for burst in product.bursts}.values():
            own = burst.reference_polarisation
            for channel in (own, own[0] + {"H": "V", "V": "H"}[own[0]])[: 1 + (burst.slc_name[14] == "D")]:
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


def require_alike(path: Path, take: DataTake) -> None:
    """Another satellite's calibration, or another beam's range step, would be wrong without a sign."""
    swath = take.first_swath
    with open_product(path) as product:
        if (product.mission, product.beam) != (swath.mission, swath.beam):
            raise UsageError(
                f"{product}: is of {product.mission} {product.beam}, but {take.slices[0].name} is of "
                f"{swath.mission} {swath.beam}; give --like a product of the same satellite and beam"
            )
