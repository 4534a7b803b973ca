"""Self-contained HTML pages. They are built as trees, so that users' text stays text."""

from collections.abc import Sequence
from pathlib import Path

from lxml import html
from lxml.html import builder as tag

from setap.io.outputs import InputPaths, output_file

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; margin: 2rem auto; max-width: 72rem; padding: 0 1rem; }
table { border-collapse: collapse; display: block; overflow-x: auto; } img { max-width: 100%; }
td, th { padding: .25rem .6rem; border-bottom: 1px solid #ddd; text-align: left; white-space: nowrap; }
td:last-child { white-space: normal; min-width: 11rem; }
li, code { overflow-wrap: anywhere; } .past { color: #b00020; font-weight: 600; }
"""


def page_bytes(title: str, parts: Sequence[html.HtmlElement], style: str) -> bytes:
    """Return the page of the elements `parts`. `style` is CSS in addition to the common rules."""
    head = tag.HEAD(
        tag.META(charset="utf-8"),
        tag.META(name="viewport", content="width=device-width, initial-scale=1"),
        tag.TITLE(title),
        tag.LINK(rel="icon", href="data:,"),
        tag.STYLE(_STYLE + style),
    )
    return html.tostring(
        tag.HTML(head, tag.BODY(*parts), lang="en"), doctype="<!DOCTYPE html>", encoding="utf-8"
    )


def save_page(page: bytes, path: Path, inputs: InputPaths = ()) -> None:
    with output_file(path, inputs) as draft:
        draft.write_bytes(page)
