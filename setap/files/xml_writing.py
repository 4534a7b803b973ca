"""Building XML. Every value goes in as text, whatever characters it holds."""

from collections.abc import Mapping

import numpy as np
from lxml import etree

from setap.messages import printable
from setap.model.times import iso

Element = etree._Element
XmlValue = str | bool | int | float | np.datetime64


def add(parent: Element, path: str, value: XmlValue | None = None, **attributes: XmlValue) -> Element:
    """Append a chain of elements such as `a/b/c`, and return the last, which gets the value and attributes.

    Namespace prefixes are those of the root.
    """
    for name in path.split("/"):
        prefix, _, tag = name.rpartition(":")
        namespace = parent.nsmap.get(prefix or None)
        parent = etree.SubElement(parent, f"{{{namespace}}}{tag}" if namespace else tag)
    for name, attribute in attributes.items():
        parent.set(name, as_text(attribute))
    if value is not None:
        parent.text = as_text(value)
    return parent


def add_all(parent: Element, values: Mapping[str, XmlValue | None], **attributes: XmlValue) -> Element:
    """Append a leaf for each value that is not None, and return `parent`.

    The keys are paths, as for `add`. All leaves get the same attributes.
    """
    for path, value in values.items():
        if value is not None:
            add(parent, path, value, **attributes)
    return parent


def as_text(value: XmlValue) -> str:
    """Write `value` as XML text: floats with all their digits, and times to the microsecond."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.17E}"
    return iso(value) if isinstance(value, np.datetime64) else printable(str(value))


def serialised(root: Element) -> bytes:
    """Return the document under `root` as indented UTF-8, with an XML declaration."""
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)
