"""Finding the SLCs over an area in the catalogue of the Copernicus Data Space, which needs no account."""

import datetime
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from setap.errors import UsageError
from setap.fetch import catalogue
from setap.fetch.catalogue import Product
from setap.fetch.http import OutageError
from setap.fetch.source import open_services
from setap.inputs.area import Area, read_area
from setap.inputs.slc.identity import SLC_NAME
from setap.model.times import TimeSpan, seconds_since
from setap.settings.schema import Settings

# Parts of an area within one such cell are asked for together.
_CELL_DEG = 10.0
# The catalogue may join corners by great circles, so a box gets short sides and a margin.
_SIDE_DEG = 2.0
_MARGIN_DEG = 0.01
_FIRST_DAY = datetime.date(2014, 1, 1)
_LAST_DAY = datetime.date(2200, 1, 1)


@dataclass(frozen=True)
class ListedScene:
    """An SLC that the catalogue lists.

    Attributes
    ----------
    name
        As `setap run --fetch` takes it.
    track
        The relative orbit, or None if the catalogue does not tell.
    direction
        "ascending" or "descending", or None likewise.
    span
        When it was sensed, in UTC.
    footprint
        A shapely geometry in WGS 84 degrees, east then north, cut at 180°.
    """

    name: str
    track: int | None
    direction: str | None
    span: TimeSpan
    footprint: Any


def search_scenes(
    area: Area | str | Path | Sequence[float],
    settings: Settings,
    *,
    track: int | None = None,
    start: datetime.date | None = None,
    stop: datetime.date | None = None,
) -> list[ListedScene]:
    """Return the IW, EW and stripmap SLCs that touch an area, in time order, each in its last processing.

    Parameters
    ----------
    area
        West, south, east and north in degrees, a GeoJSON file, or what `read_area` made of either.
    settings
        They give the catalogue's URL, the time-out and the retries.
    track
        Keep only this relative orbit.
    start, stop
        The first and the last day, in UTC, on which a scene may begin.

    Raises
    ------
    UsageError
        If the area is no box, the days are in the wrong order, or more than 10,000 scenes match.
    MissingInputError, BadInputError
        If the area's file is absent or no GeoJSON.
    OutageError
        If the service fails.
    """
    if start and stop and stop < start:
        raise UsageError(f"the last day, {stop}, is before the first, {start}", "swap them")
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
    scenes = [_scene(product, settings.urls.cdse_catalogue) for product in _last_processings(products)]
    over_area = [scene for scene in scenes if geometry.intersects(scene.footprint)]
    return sorted(over_area, key=lambda scene: (scene.span.start, scene.name))


def _midnight(day: datetime.date) -> np.datetime64:
    """Times in nanoseconds wrap round within a few centuries."""
    return np.datetime64(min(max(day, _FIRST_DAY), _LAST_DAY), "ns")


def _boxes(geometry: Any) -> Iterator[Any]:
    """Polygons that hold the area between them. The catalogue takes no multipolygon, nor a long outline."""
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


def _last_processings(products: Iterable[Product]) -> Iterator[Product]:
    """Of the products that hold the same seconds of a data take, the one last made that can be had."""
    kept_by_take: defaultdict[tuple[str, ...], list[Product]] = defaultdict(list)
    for product in sorted(products, key=_merit, reverse=True):
        parts = SLC_NAME.fullmatch(product.name)
        assert parts
        kept = kept_by_take[parts.group("mission", "beam", "take")]
        if not any(_is_same_slice(product.span, other.span) for other in kept):
            kept.append(product)
            yield product


def _merit(product: Product) -> tuple[bool, str]:
    # An old processing may have been published late, when an archive was moved.
    made = product.attributes.get("processingDate") or product.published
    return product.online, str(made)


def _is_same_slice(one: TimeSpan, other: TimeSpan) -> bool:
    """Neighbours share a few seconds, and processings of one slice differ by a few."""
    shared_s = seconds_since(min(one.stop, other.stop), max(one.start, other.start))
    return shared_s >= max(one.duration_s, other.duration_s) / 2


def _scene(product: Product, url: str) -> ListedScene:
    track = product.attributes.get("relativeOrbitNumber")
    direction = product.attributes.get("orbitDirection")
    try:
        return ListedScene(
            name=product.name,
            track=None if track is None else int(track),
            direction=direction.lower() if direction else None,
            span=product.span,
            footprint=_cut_at_180(shapely.geometry.shape(product.footprint)),
        )
    except (ValueError, LookupError, TypeError, AttributeError, shapely.errors.ShapelyError):
        raise OutageError(url, f"lists {product.name} with no valid footprint or track") from None


def _cut_at_180(footprint: Any) -> Any:
    """A footprint across 180° comes either in two parts, or in one that seems to go round the Earth."""
    pieces = []
    for part in shapely.get_parts(footprint):
        ring_deg = shapely.get_coordinates(part.exterior)
        ring_deg[:, 0] = np.unwrap(ring_deg[:, 0], period=360)
        for turn_deg in -360, 0, 360:
            turned = shapely.make_valid(shapely.Polygon(ring_deg + np.array([turn_deg, 0])))
            pieces.append(turned.intersection(shapely.box(-180, -90, 180, 90)))
    return shapely.union_all([piece for piece in pieces if piece.area])
