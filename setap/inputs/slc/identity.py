"""The name, channels and orbit numbers of a slice, from its path, its manifest or its annotations."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from setap.geometry.burst_ids import relative_orbit
from setap.inputs.slc.joining import burst_keys, holding
from setap.inputs.slc.products import AnnotationFile, Folder, Manifest
from setap.model.slc import OrbitReference, Slice, Swath
from setap.model.times import TimeSpan, compact

SLC_NAME = re.compile(
    r"(?P<mission>S1[A-Z])_(?P<beam>IW|EW|S[1-6])_SLC__1[SA](?P<channels>[SD][HV]|[HV]{2})"
    r"_(?P<start>\d{8}T\d{6})_(?P<stop>\d{8}T\d{6})_(?P<orbit>\d{6})_(?P<take>[0-9A-F]{6})_[0-9A-F]{4}"
)
SWATHS_IN_MODE = {"IW": 3, "EW": 5, "SM": 1}


@dataclass(frozen=True)
class _Product:
    """One of the input products that contain bursts of a slice. `name` is the SLC name in its path."""

    swaths: Sequence[Swath]
    name: re.Match[str] | None
    manifest: Manifest | None

    def covers(self, swaths: Sequence[Swath]) -> bool:
        """Return whether the product's stated times cover all bursts of `swaths`, not just a subset."""
        spans = [burst.span for swath in swaths for burst in swath.bursts]
        if self.name:
            is_within = all(self.name["start"] <= compact(span.middle) <= self.name["stop"] for span in spans)
        elif self.manifest:
            is_within = self.manifest.span.widened(0.5).covers(holding(spans))
        else:
            return False
        return is_within or burst_keys(swaths) <= burst_keys(self.swaths)


def identify_slice(
    pieces: Sequence[AnnotationFile], swaths: tuple[Swath, ...]
) -> tuple[Slice, Manifest | None]:
    """Build the named slice, and return it with its most informative manifest, if there is one.

    `pieces` are all annotations of the slice, from any number of products. `swaths` are the same annotations,
    joined into one for each swath.
    """
    products = _products(pieces)
    whole = next((product for product in products if product.covers(swaths)), None)
    manifests = (product.manifest for product in (whole, *products) if product and product.manifest)
    manifest = next(manifests, None)
    named = whole.name if whole else None
    first = min((swath for swath in swaths if swath.bursts), key=lambda swath: swath.span.start)

    sent = first.polarisation[0]
    cross = sent + {"H": "V", "V": "H"}[sent]
    has_cross = any(piece.swath.polarisation == cross for piece in pieces)
    is_dual = has_cross or _is_dual_polarised(first, named, manifest)
    channels = f"D{sent}" if is_dual else f"S{sent}"
    if named:
        name = named[0]
    elif whole and whole.manifest:
        name = _rebuilt_name(first, channels, whole.manifest.span, whole.manifest.crc)
    else:
        name = _rebuilt_name(first, channels, holding([swath.span for swath in swaths if swath.bursts]), 0)

    track = relative_orbit(first)
    by_annotation = OrbitReference(
        absolute_start=first.absolute_orbit,
        absolute_stop=first.absolute_orbit,
        relative_start=track,
        relative_stop=track,
    )
    found = Slice(
        name=name,
        swaths=swaths,
        polarisations=(sent * 2, cross) if is_dual else (sent * 2,),
        orbit_reference=manifest.orbit_reference if manifest else by_annotation,
        timeliness=manifest.timeliness if manifest else None,
        aux_ins=manifest.aux_ins if manifest else None,
        # An SLC's name runs from the first line of any swath to the last of any.
        name_is_guess=not (whole or manifest) and len(swaths) < SWATHS_IN_MODE[first.mode],
    )
    return found, manifest


def _products(pieces: Sequence[AnnotationFile]) -> list[_Product]:
    """Return the products that have bursts, with the fully named and the largest first."""
    by_origin: defaultdict[Folder, list[AnnotationFile]] = defaultdict(list)
    for piece in pieces:
        if piece.swath.bursts:
            by_origin[piece.origin].append(piece)
    products = []
    for own in by_origin.values():
        first = min(own, key=lambda piece: piece.swath.span.start)
        span = holding([piece.swath.span for piece in own])
        manifest = first.manifest
        # Annotations may have been copied into another slice's folder. A subset keeps one slice's manifest.
        if (
            manifest
            and first.swath.slice_number
            and not manifest.span.start <= span.middle <= manifest.span.stop
        ):
            manifest = None
        products.append(_Product([piece.swath for piece in own], _name_in_path(first, span), manifest))

    def preference(product: _Product) -> tuple[bool, int, bool]:
        is_named = product.name is not None and not product.name[0].endswith("_0000")
        return is_named, len(burst_keys(product.swaths)), product.manifest is not None

    return sorted(products, key=preference, reverse=True)


def _name_in_path(piece: AnnotationFile, span: TimeSpan) -> re.Match[str] | None:
    """Find this product's SLC name in the name of the file, or of a folder or zip around it."""
    swath = piece.swath
    burst = piece.swath.bursts[0]
    for part in reversed((*piece.file.path.absolute().parts, *piece.file.parts)):
        name = SLC_NAME.search(part)
        if name and name["mission"] == swath.mission and int(name["take"], 16) == swath.data_take_id:
            starts_in_time = name["start"] <= compact(burst.span.middle)
            # The previous slice ends within the first bursts of this one. burst2safe ends its names early.
            reached = span.middle if len(swath.bursts) > 3 else span.start
            if starts_in_time and compact(reached) <= name["stop"]:
                return name
    return None


def _is_dual_polarised(first: Swath, name: re.Match[str] | None, manifest: Manifest | None) -> bool:
    # The name comes first, since a subset with one channel keeps the manifest that lists both.
    if name:
        return name["channels"].startswith("D")
    # In a dual product the annotations of VH come first and VV's follow, so VV's numbers reveal it.
    return bool(manifest and manifest.is_dual) or first.image_number > SWATHS_IN_MODE[first.mode]


def _rebuilt_name(first: Swath, channels: str, span: TimeSpan, crc: int) -> str:
    """Build a name by ESA's rule. The last field is the manifest's CRC, or 0000 if that is unknown."""
    times = f"{compact(span.start)}_{compact(span.stop)}"
    numbers = f"{first.absolute_orbit:06}_{first.data_take_id:06X}_{crc:04X}"
    return f"{first.mission}_{first.beam}_SLC__1S{channels}_{times}_{numbers}"
