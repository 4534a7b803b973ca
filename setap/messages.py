"""Helpers for the text of errors and warnings."""

import contextlib
import os
from collections.abc import Iterable


def printable(text: str) -> str:
    """Escape control characters and undecodable bytes in `text`, so that it stays one line of text."""
    if text.isascii() and text.isprintable():
        return text
    with contextlib.suppress(UnicodeError):
        # In an ASCII locale, Python holds the bytes of a UTF-8 file name as surrogates.
        text = os.fsencode(text).decode("utf-8")
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode("ascii") for c in text)


def abridged(items: Iterable[object], most: int = 1) -> str:
    """List the first `most` items and count the others, as in `a, b and 3 more`."""
    texts = [str(item) for item in items]
    others = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + others


def counted(count: int, noun: str) -> str:
    """Return `1 date` or `2 dates`."""
    return f"{count} {noun}{'' if count == 1 else 's'}"
