"""The catalogue of the Copernicus Data Space, which needs no account, and its OData filters."""

import json
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from setap.errors import UsageError
from setap.fetch.http import OutageError
from setap.fetch.services import Services
from setap.model.times import TimeSpan, iso, parse_time

SENTINEL_1 = "Collection/Name eq 'SENTINEL-1'"
# The service cannot page beyond this number of rows.
MOST_PRODUCTS = 10_000
_PAGE_ROWS = 1000


@dataclass(frozen=True)
class CatalogueEntry:
    """One row of the catalogue. Times are in UTC.

    Attributes
    ----------
    id
        The identifier for `urls.cdse_download`, as in `Products(<id>)/$value`.
    name
        The name without `.SAFE`. It is untrusted text: check it against a pattern before using it in a path.
    online
        Whether the product can be downloaded now.
    span
        The sensing period.
    attributes
        For example `productType`, `relativeOrbitNumber` and `orbitDirection`.
    footprint
        A GeoJSON geometry.
    """

    id: uuid.UUID
    name: str
    online: bool
    span: TimeSpan
    published: np.datetime64
    attributes: Mapping[str, Any]
    footprint: Mapping[str, Any] | None


def named(name: str) -> str:
    """Return the filter for an exact name, which is given without `.SAFE`."""
    return f"Name eq {_quoted(f'{name}.SAFE')}"


def name_has(test: str, text: str) -> str:
    """Return a filter on the name. `test` is contains, startswith or endswith."""
    return f"{test}(Name,{_quoted(text)})"


def attribute_is(name: str, value: str | int) -> str:
    kind, literal = ("String", _quoted(value)) if isinstance(value, str) else ("Integer", str(value))
    return (
        f"Attributes/OData.CSC.{kind}Attribute/any(att:att/Name eq {_quoted(name)} "
        f"and att/OData.CSC.{kind}Attribute/Value eq {literal})"
    )


def starts(comparison: str, time: np.datetime64) -> str:
    """Return a filter on the start of sensing. `comparison` is lt, le, ge or gt."""
    return f"ContentDate/Start {comparison} {iso(time)}Z"


def overlaps(span: TimeSpan) -> str:
    """Return the filter for products whose sensing period overlaps `span`."""
    return f"{starts('lt', span.stop)} and ContentDate/End gt {iso(span.start)}Z"


def find_products(services: Services, conditions: Sequence[str]) -> list[CatalogueEntry]:
    """Return the products that match all OData `conditions`, from all pages, in order of sensing.

    Raises `UsageError` if more than `MOST_PRODUCTS` match.
    """
    found: dict[uuid.UUID, CatalogueEntry] = {}
    for page in _pages(services, conditions, "asc", _PAGE_ROWS):
        found |= {product.id: product for product in page}
        if len(found) > MOST_PRODUCTS:
            raise UsageError(
                f"more than {MOST_PRODUCTS:,} products match, which is the limit of the catalogue",
                "search a shorter period (--start, --stop) or a smaller --area",
                subject=_url(services),
            )
    return list(found.values())


def products_named(services: Services, name: str) -> list[CatalogueEntry]:
    """Return every copy of a product that the catalogue lists."""
    return [row for row in find_products(services, [named(name)]) if row.name == name]


def newest_product(services: Services, conditions: Sequence[str]) -> CatalogueEntry | None:
    """Return the most recently sensed product that matches, using a single request."""
    return next(iter(next(_pages(services, conditions, "desc", 1))), None)


def _url(services: Services) -> str:
    return f"{services.settings.urls.cdse_catalogue}/Products"


def _pages(
    services: Services, conditions: Sequence[str], order: str, rows: int
) -> Iterator[list[CatalogueEntry]]:
    url = _url(services)
    query = {
        "$filter": " and ".join(conditions),
        "$orderby": f"ContentDate/Start {order}",
        "$expand": "Attributes",
        "$top": rows,
    }
    products, following = services.http.parsed(url, _page, params=query)
    yield products
    asked = set()
    while following and products:
        if following in asked:
            raise OutageError(url, "returns the same page of results repeatedly")
        asked.add(following)
        products, following = services.http.parsed(f"{url}?{following}", _page)
        yield products


def _page(content: bytes) -> tuple[list[CatalogueEntry], str]:
    """Return the rows and the query of the next page.

    The host of the link is ignored, because a mirror repeats the original host.
    """
    answer = json.loads(content)
    return [_product(row) for row in answer["value"]], urlsplit(answer.get("@odata.nextLink") or "").query


def _product(row: dict[str, Any]) -> CatalogueEntry:
    return CatalogueEntry(
        id=uuid.UUID(row["Id"]),
        name=row["Name"].removesuffix(".SAFE"),
        online=bool(row.get("Online", True)),
        span=TimeSpan(parse_time(row["ContentDate"]["Start"]), parse_time(row["ContentDate"]["End"])),
        published=parse_time(row.get("PublicationDate") or row["ContentDate"]["End"]),
        attributes={one["Name"]: one.get("Value") for one in row.get("Attributes") or ()},
        footprint=row.get("GeoFootprint"),
    )


def _quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
