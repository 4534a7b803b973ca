"""Reading and writing XML. Every value is written as text, whatever characters it holds."""

import contextlib
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from lxml import etree

from setap.io.input_file import InputFile
from setap.io.limits import XML_BYTES
from setap.messages import printable
from setap.model.arrays import Floats
from setap.model.times import iso, utc

Value = TypeVar("Value")

Element = etree._Element
XmlValue = str | bool | int | float | np.datetime64


class Node:
    """An XML element. Its typed getters raise a `BadInputError` if a value is absent or malformed."""

    def __init__(self, element: etree._Element, file: InputFile) -> None:
        self.element = element
        self.file = file

    @property
    def tag(self) -> str:
        """The element's name without its namespace."""
        return str(self.element.tag).rpartition("}")[2]

    def all(self, path: str) -> list["Node"]:
        return [Node(element, self.file) for element in self.element.iterfind(path)]

    def find(self, path: str) -> "Node | None":
        element = self.element.find(path)
        return None if element is None else Node(element, self.file)

    def optional(self, path: str) -> str | None:
        """Return the stripped text at `path`, or None if it is absent or empty."""
        return (self.element.findtext(path) or "").strip() or None

    def text(self, path: str) -> str:
        return self.value(path, str)

    def integer(self, path: str) -> int:
        return self.value(path, int)

    def number(self, path: str) -> float:
        """Return the finite number at `path`."""
        return self.value(path, _finite)

    def numbers(self, path: str) -> Floats:
        """Return the whitespace-separated list of numbers at `path`."""
        return np.array(self.value(path, lambda text: [_finite(word) for word in text.split()]))

    def column(self, path: str, tag: str) -> Floats:
        """Return the number in the child `tag` of each element at `path`."""
        with contextlib.suppress(ValueError):
            texts: Any = self.element.xpath(f"{path}/{tag}/text()", smart_strings=False)
            values = np.array(texts, dtype=np.float64)
            if len(values) == self.element.xpath(f"count({path})") and np.isfinite(values).all():
                return values
        # The slow path identifies the faulty element.
        return np.array([node.number(tag) for node in self.all(path)])

    def time(self, path: str) -> np.datetime64:
        return self.value(path, utc)

    def value(self, path: str, convert: Callable[[str], Value]) -> Value:
        text = self.optional(path)
        where = f"{self.tag}/{path}".replace("{*}", "")
        if text is None:
            raise self.file.refusal(f"has no {where} (near line {self.element.sourceline})")
        try:
            return convert(text)
        except (ValueError, OverflowError):
            cause = f"has the invalid value {text[:40]!r} in {where} (near line {self.element.sourceline})"
            raise self.file.refusal(cause) from None


def parse_xml(file: InputFile) -> Node:
    """Return the root of an XML file. A document type is refused, since its entities could hide values."""
    parser = etree.XMLParser(resolve_entities=False, no_network=True, load_dtd=False, remove_comments=True)
    try:
        root = etree.fromstring(file.read(XML_BYTES), parser)
    except etree.XMLSyntaxError as error:
        raise file.refusal(f"is truncated or not well-formed XML ({error.msg})") from None
    if root.getroottree().docinfo.internalDTD is not None:
        raise file.refusal("declares a document type, which no Sentinel-1 file does", "use the original file")
    return Node(root, file)


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(text)
    return number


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
