"""What the settings recorded in a product mean, whichever release wrote them."""

from collections.abc import Mapping

from setap.model.slc import CentroidRule

# Release 0.1 did not have these settings, and behaved as these values do.
_IMPLIED = {"doppler.geometry_fallback": "false"}


def completed(recorded: Mapping[str, str]) -> dict[str, str]:
    """Return a product's settings, with those added that its release implied. ESA's products have none."""
    return {**_IMPLIED, **recorded} if recorded else {}


def centroid_rule(recorded: Mapping[str, str]) -> CentroidRule:
    """Return the rule by which a product's layers picked the Doppler centroid; the default for ESA's."""
    settings = completed(recorded)
    threshold_hz = settings.get("doppler.rms_threshold_hz")
    return CentroidRule(
        geometry_fallback=settings.get("doppler.geometry_fallback") != "false",
        rms_threshold_hz=float(threshold_hz) if threshold_hz else None,
    )
