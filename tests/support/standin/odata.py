"""The part of OData's `$filter` that the Copernicus Data Space documents, evaluated on a row."""

import functools
import operator
import re

import numpy as np
import shapely
from shapely.geometry import shape

_COMPARISON = r"(eq|gt|ge|lt|le)"
_TEXT_TESTS = {"contains": operator.contains, "startswith": str.startswith, "endswith": str.endswith}


def field(row, path):
    return functools.reduce(operator.getitem, path.split("/"), row)


def _attribute(row, kind, name, comparison, literal):
    if literal.startswith("'") != (kind == "String"):
        raise ValueError(f"{literal} is no {kind}")
    wanted = literal.strip("'") if kind == "String" else float(literal)
    values = [one["Value"] for one in row["Attributes"] if (one["Name"], one["ValueType"]) == (name, kind)]
    return any(getattr(operator, comparison)(value, wanted) for value in values)


def _intersects(row, text):
    area = shapely.from_wkt(text)
    if area.geom_type not in ("Polygon", "Point") or not shapely.box(-180, -90, 180, 90).covers(area):
        raise ValueError("only a POLYGON or a POINT in EPSG 4326 is supported")
    return bool(row["GeoFootprint"]) and area.intersects(shape(row["GeoFootprint"]))


def _date(row, path, comparison, literal):
    return getattr(operator, comparison)(np.datetime64(field(row, path)[:-1]), np.datetime64(literal))


_CONDITIONS = {
    r"Attributes/OData\.CSC\.(\w+)Attribute/any\(att:att/Name eq '(\w+)' and "
    rf"att/OData\.CSC\.\1Attribute/Value {_COMPARISON} ('[^']*'|[\d.]+)\)": _attribute,
    r"OData\.CSC\.Intersects\(area=geography'SRID=4326;([^']*)'\)": _intersects,
    rf"(ContentDate/Start|ContentDate/End|PublicationDate) {_COMPARISON} ([-\dT:.]+)Z": _date,
    r"Collection/Name eq '([^']*)'": lambda row, name: name == f"SENTINEL-{row['Name'][1]}",
    r"Name eq '([^']*)'": lambda row, name: row["Name"] == name,
    r"(contains|startswith|endswith)\(Name, ?'([^']*)'\)": lambda row, test, text: _TEXT_TESTS[test](
        row["Name"], text
    ),
}


def matches(row, text):
    """Raises ValueError for a filter that the service would refuse."""
    for pattern, holds in _CONDITIONS.items():
        text = re.sub(pattern, lambda found, holds=holds: str(bool(holds(row, *found.groups()))), text)
    if not re.fullmatch(r"(True|False|and|or|not|[ ()])+", text):
        raise ValueError(f"cannot parse {text}")
    return eval(text)
