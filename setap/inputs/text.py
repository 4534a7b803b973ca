"""Text as editors and spreadsheets save it."""

import codecs

from setap.inputs.files import InputFile

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(file: InputFile, fallback: str | None = None) -> str:
    """The file's text with `\\n` line ends.

    Bytes that are not Unicode are refused, unless `fallback` can only affect the format's comments.
    """
    content = file.read()
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError as error:
        if fallback is None:
            line = content.count(b"\n", 0, error.start) + 1
            raise file.refusal(f"line {line} is not UTF-8 or UTF-16 text", "save the file as UTF-8") from None
        text = content.decode(fallback, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def decoded_head(head: bytes) -> str:
    """The start of any file as text, for recognising it."""
    return head.decode(_encoding(head), errors="replace")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark: ASCII characters leave every other byte zero.
    if len(content) >= 4 and content[:4].count(0) == 2:
        return "utf-16-le" if content[1] == 0 else "utf-16-be"
    return "utf-8"
