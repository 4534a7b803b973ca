"""What the settings recorded in a product mean, whichever release wrote them."""

import functools
import json
import logging
from collections.abc import Mapping

from setap.messages import printable
from setap.model.slc import CentroidRule
from setap.settings.processing import Limits
from setap.settings.schema import Settings
from setap.settings.toml import flattened

log = logging.getLogger(__name__)

# Release 0.1 did not have these settings, and behaved as these values do.
_IMPLIED = {"doppler.geometry_fallback": "false"}


def completed(recorded: Mapping[str, str]) -> dict[str, str]:
    """Return a product's `recorded` settings, with those added that its release implied.

    A setting that was introduced later counts as its default. The result is empty for ESA's products.
    """
    return {**default_settings(), **_IMPLIED, **recorded} if recorded else {}


@functools.cache
def default_settings() -> Mapping[str, str]:
    """Return the default of each setting that has one, as a product would record it."""
    return dict(flattened(Settings()))


def centroid_rule(recorded: Mapping[str, str]) -> CentroidRule:
    """Return the recorded rule for choosing the Doppler centroid; the default rule for ESA's products."""
    settings = completed(recorded)
    threshold_hz = settings.get("doppler.rms_threshold_hz")
    return CentroidRule(
        geometry_fallback=settings.get("doppler.geometry_fallback") != "false",
        rms_threshold_hz=float(threshold_hz) if threshold_hz else None,
    )


def has_annotated_orbit(recorded: Mapping[str, str]) -> bool:
    """Return whether a product was made with the orbit in the SLC's annotation."""
    return recorded.get("inputs.orbit") == '["annotation"]'


def physical_limits(recorded: Mapping[str, str]) -> Limits:
    """Return the recorded limits, and the default for each that is not recorded or not valid."""
    valid = {}
    for name, literal in recorded.items():
        table, _, key = name.partition(".")
        # A limit that this version does not know belongs to a layer that it does not read.
        if table == "limits" and key in Limits.model_fields:
            try:
                valid[key] = getattr(Limits.model_validate({key: json.loads(literal)}), key)
            except ValueError:
                text = "The product records the invalid setting %s = %s; using the default limits instead"
                log.warning(text, name, printable(literal))
    return Limits.model_validate(valid)


def differing_settings(first: Mapping[str, str], second: Mapping[str, str]) -> dict[str, tuple[str, str]]:
    """Return both values of each setting that differs, sorted by name."""
    pairs = {
        name: (first.get(name, "unset"), second.get(name, "unset")) for name in sorted({*first, *second})
    }
    return {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}
