"""Finding the SLCs over an area in the catalogue of the Copernicus Data Space, which needs no account."""

import datetime
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from setap.errors import UsageError
from setap.fetch import catalogue
from setap.fetch.catalogue import CatalogueEntry
from setap.fetch.http import OutageError
from setap.fetch.services import open_services
from setap.inputs.area import Area, read_area, split_footprint
from setap.inputs.slc.identity import SLC_NAME
from setap.messages import abridged
from setap.model.times import TimeSpan, seconds_since
from setap.settings.schema import Settings

log = logging.getLogger(__name__)

# The parts of an area that lie within one cell of this size share a query.
_CELL_DEG = 10.0
# The catalogue may join corners by great circles, so a box gets short sides and a margin.
_SIDE_DEG = 2.0
_MARGIN_DEG = 0.01
# Two slicings cover an area equally if they differ by less than this share of it.
_SAME_SHARE = 0.01
_FIRST_DAY = datetime.date(2014, 1, 1)
_LAST_DAY = datetime.date(2200, 1, 1)


@dataclass(frozen=True)
class ListedScene:
    """An SLC that the catalogue lists.

    Attributes
    ----------
    track
        The relative orbit, or None if the catalogue does not state it.
    direction
        "ascending", "descending" or None.
    span
        The sensing period in UTC.
    footprint
        A shapely geometry in WGS 84 longitude and latitude, split at 180°.
    """

    name: str
    track: int | None
    direction: str | None
    span: TimeSpan
    footprint: Any


class _Slice(NamedTuple):
    scene: ListedScene
    product: CatalogueEntry


def search_scenes(
    area: Area | str | Path | Sequence[float],
    settings: Settings,
    *,
    track: int | None = None,
    start: datetime.date | None = None,
    stop: datetime.date | None = None,
) -> list[ListedScene]:
    """Return the IW, EW and stripmap SLCs that intersect an area, in time order and without duplicates.

    `area` is west, south, east and north in degrees, WKT, a file, or an `Area`. `track` is a relative
    orbit. `start` and `stop` are the first and the last UTC day on which a scene may begin.
    """
    if start and stop and stop < start:
        raise UsageError(f"the stop date {stop} is before the start date {start}", "swap --start and --stop")
    geometry = (area if isinstance(area, Area) else read_area(area)).geometry
    conditions = [catalogue.SENTINEL_1, catalogue.name_has("contains", "_SLC__")]
    if track is not None:
        conditions.append(catalogue.attribute_is("relativeOrbitNumber", int(track)))
    if start:
        conditions.append(catalogue.starts("ge", _midnight(start)))
    if stop:
        conditions.append(catalogue.starts("lt", _midnight(stop) + np.timedelta64(1, "D")))
    with open_services(settings) as services:
        products = [
            product
            for box in _boxes(geometry)
            for product in catalogue.find_products(services, [*conditions, _intersects(box)])
            if SLC_NAME.fullmatch(product.name)
        ]
    by_take: defaultdict[tuple[str, ...], dict[object, list[_Slice]]] = defaultdict(dict)
    for product in sorted(products, key=_preference, reverse=True):
        scene = _scene(product, settings.urls.cdse_catalogue)
        if geometry.intersects(scene.footprint):
            parts = SLC_NAME.fullmatch(product.name)
            assert parts
            slicings = by_take[parts.group("mission", "beam", "take")]
            kept = slicings.setdefault(product.attributes.get("totalSlices") or 0, [])
            if not any(_is_same_slice(scene.span, other.scene.span) for other in kept):
                kept.append(_Slice(scene, product))
    over_area = [
        scene for slicings in by_take.values() for scene in _best_slicing(list(slicings.values()), geometry)
    ]
    return sorted(over_area, key=lambda scene: (scene.span.start, scene.name))


def _midnight(day: datetime.date) -> np.datetime64:
    """Clamp the day first, because times in nanoseconds overflow within a few centuries."""
    return np.datetime64(min(max(day, _FIRST_DAY), _LAST_DAY), "ns")


def _boxes(geometry: Any) -> Iterator[Any]:
    """Yield boxes that cover the area. The catalogue accepts neither multipolygons nor long outlines."""
    by_cell = defaultdict(list)
    for part in shapely.get_parts(geometry):
        if not part.is_empty:
            by_cell[part.centroid.x // _CELL_DEG, part.centroid.y // _CELL_DEG].append(part)
    for parts in by_cell.values():
        west, south, east, north = shapely.total_bounds(parts)
        box = shapely.box(
            max(west - _MARGIN_DEG, -180),
            max(south - _MARGIN_DEG, -90),
            min(east + _MARGIN_DEG, 180),
            min(north + _MARGIN_DEG, 90),
        )
        yield box.segmentize(max(_SIDE_DEG, box.length / 60))


def _intersects(box: Any) -> str:
    corners = ",".join(f"{east:.4f} {north:.4f}" for east, north in box.exterior.coords)
    return f"OData.CSC.Intersects(area=geography'SRID=4326;POLYGON(({corners}))')"


def _best_slicing(slicings: Sequence[Sequence[_Slice]], geometry: Any) -> list[ListedScene]:
    """Choose one slicing of a data take, since the slices of two overlap and come from different processings.

    The one that covers most of the area wins. Of equals, which come newest first, an online one is preferred,
    and then ESA's regular slicing to the near-real-time one, which states no number of slices.
    """
    if len(slicings) == 1:
        return [one.scene for one in slicings[0]]
    # The margin gives a point or a line an area.
    area = geometry.buffer(_MARGIN_DEG)

    def share(slices: Iterable[_Slice]) -> float:
        covered = shapely.union_all([shapely.make_valid(one.scene.footprint) for one in slices])
        return float(covered.intersection(area).area / area.area)

    most = max(map(share, slicings))
    best = max(
        (slices for slices in slicings if share(slices) >= most * (1 - _SAME_SHARE)),
        key=lambda slices: (
            all(one.product.online for one in slices),
            bool(slices[0].product.attributes.get("totalSlices")),
        ),
    )
    others = [one for slices in slicings if slices is not best for one in slices]
    if share([*best, *others]) > most * (1 + _SAME_SHARE):
        text = "%s: its data take was sliced in several ways, and none covers the area fully; %s is left out"
        log.warning(text, best[0].scene.name, abridged(one.scene.name for one in others))
    return [one.scene for one in best]


def _preference(product: CatalogueEntry) -> tuple[bool, str]:
    """Of the products that cover the same seconds of a slicing, the newest is kept, preferably online."""
    # An old processing may have a late publication date because its archive was moved.
    made = product.attributes.get("processingDate") or product.published
    return product.online, str(made)


def _is_same_slice(one: TimeSpan, other: TimeSpan) -> bool:
    """Compare the overlap: neighbours share a few seconds, and processings of one slice differ by a few."""
    shared_s = seconds_since(min(one.stop, other.stop), max(one.start, other.start))
    return shared_s >= max(one.duration_s, other.duration_s) / 2


def _scene(product: CatalogueEntry, url: str) -> ListedScene:
    track = product.attributes.get("relativeOrbitNumber")
    direction = product.attributes.get("orbitDirection")
    try:
        return ListedScene(
            name=product.name,
            track=None if track is None else int(track),
            direction=direction.lower() if direction else None,
            span=product.span,
            footprint=split_footprint(shapely.geometry.shape(product.footprint)),
        )
    except (ValueError, LookupError, TypeError, AttributeError, shapely.errors.ShapelyError):
        raise OutageError(url, f"lists {product.name} with no valid footprint or track") from None
