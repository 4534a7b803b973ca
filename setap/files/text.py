"""Text as editors and spreadsheets save it."""

import codecs
import locale
import logging
import re
from collections.abc import Sequence

from setap.files.input_file import InputFile
from setap.messages import abridged

log = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x19]")
_UNDECODED = re.compile(r"[\udc80-\udcff]")
_LINES_NAMED = 10


def read_text(file: InputFile, fallback: str | None = None) -> str:
    """Read a text `file` whole. The `fallback`, the result and the errors are those of `decoded`."""
    return decoded(file.read(), file, fallback)


def decoded(content: bytes, file: InputFile, fallback: str | None = None) -> str:
    """Decode a file's bytes as Unicode, or else in a legacy code page, which a warning names.

    Parameters
    ----------
    content
        The bytes of the file.
    file
        The file, for messages.
    fallback
        The code page to take without a warning, for a format in which it can only affect comments.

    Returns
    -------
    str
        The text, with line feeds as line ends.

    Raises
    ------
    BadInputError
        If the bytes are not text, or break the encoding that their byte-order mark declares.
    """
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if fallback is not None:
            text = content.decode(fallback, errors="replace")
        elif encoding == "utf-8" and not _CONTROL_BYTES.search(content):
            text = _in_code_page(content, file)
        else:
            line = content.count(b"\n", 0, error.start) + 1
            raise file.refusal(f"line {line} is not UTF-8 or UTF-16 text", "save the file as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def named_lines(numbers: Sequence[int]) -> str:
    """Name some line `numbers` for a message, as in `line 3` or `lines 3, 4, 9`."""
    return f"line{'' if len(numbers) == 1 else 's'} {abridged(numbers, _LINES_NAMED)}"


def _in_code_page(content: bytes, file: InputFile) -> str:
    """No file says which page it is in. All agree on digits, signs and separators, but not on letters."""
    page = _likeliest_code_page()
    lines = []
    guessed = []
    # Line by line, since rows from two programs get pasted into one file.
    for number, line in enumerate(content.splitlines(keepends=True), 1):
        try:
            lines.append(line.decode("utf-8"))
        except UnicodeDecodeError:
            lines.append(_legacy_line(line, page))
            guessed.append(number)
    log.warning(
        "%s: is not UTF-8, so the letters on %s were read in the code page %s. Numbers do not depend on "
        "that; if a name or a path comes out wrong, save the file as UTF-8",
        file,
        named_lines(guessed),
        page,
    )
    return "".join(lines)


def _legacy_line(line: bytes, page: str) -> str:
    """A line that is UTF-8 but for a stray byte keeps its other letters."""

    def in_page(part: bytes) -> str:
        return part.decode(page, errors="backslashreplace")

    text = line.decode("utf-8", errors="surrogateescape")
    strays = len(_UNDECODED.findall(text))
    letters = sum(not character.isascii() for character in text) - strays
    if letters <= 2 * strays:
        return in_page(line)
    return _UNDECODED.sub(lambda stray: in_page(stray[0].encode("utf-8", "surrogateescape")), text)


def _likeliest_code_page() -> str:
    """The system's own, in which its spreadsheets save. Where it has none, Windows' Western one."""
    own = codecs.lookup(locale.getencoding()).name
    return "cp1252" if own in ("utf-8", "ascii", "iso8859-1") else own


def decoded_head(head: bytes) -> str:
    """Decode `head`, the start of any file, well enough to recognise it."""
    return head.decode(_encoding(head), errors="replace")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark: ASCII characters leave every other byte zero.
    if len(content) >= 4 and content[:4].count(0) == 2:
        return "utf-16-le" if content[1] == 0 else "utf-16-be"
    return "utf-8"
