"""Parsing XML without loading other files, and reading typed values from it."""

import contextlib
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from lxml import etree

from setap.files.input_file import InputFile
from setap.files.limits import XML_BYTES
from setap.model.arrays import Floats
from setap.model.times import utc

Value = TypeVar("Value")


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
