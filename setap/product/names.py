"""The names of a product and of the files in it."""

import binascii
import re
from importlib import resources

from setap.model.slc import DataTake

PRODUCT_NAME = re.compile(
    r"(?P<stem>(?P<mission>S1[A-Z])_(?P<beam>IW|EW|S[1-6])_ETA__AX(?P<channels>[SD][HV])"
    r"_\d{8}T\d{6}_\d{8}T\d{6}_\d{6}_[0-9A-F]{6})_(?P<crc>[0-9A-F]{4})\.SAFE(?P<zip>\.zip)?"
)
MANIFEST = "manifest.safe"
SCHEMA = "support/etadProduct.xsd"


def product_stem(take: DataTake) -> str:
    """Return the name of the product of `take`, without its final CRC field.

    Readers match a product to an SLC by the times in their names, so the SLC's times are copied.
    """
    swath, channels = take.first_swath, take.polarisations
    orbit, take_id = take.slices[0].name.split("_")[-3:-1]
    # A subset of an SLC may start later and end sooner than the SLC before it.
    times = [time for piece in take.slices for time in piece.name.split("_")[-5:-3]]
    start, stop = min(times), max(times)
    product_type = f"{swath.beam}_ETA__AX{'SD'[len(channels) - 1]}{channels[0][0]}"
    return f"{swath.mission}_{product_type}_{start}_{stop}_{orbit}_{take_id}"


def manifest_id(manifest: bytes) -> str:
    """Return the last field of a SAFE product's name: the CRC-16 of its `manifest`."""
    return f"{binascii.crc_hqx(manifest, 0xFFFF):04X}"


def annotation_path(stem: str) -> str:
    return f"annotation/{stem}.xml"


def measurement_path(stem: str) -> str:
    return f"measurement/{stem}.nc"


def preview_path(stem: str) -> str:
    return f"preview/{stem.replace('__AX', '_').replace('_', '-').lower()}-000.kmz"


MAKER = "setap"


def schema_bytes() -> bytes:
    return resources.files(__package__).joinpath("etadProduct.xsd").read_bytes()
