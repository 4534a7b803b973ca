"""Text as editors and spreadsheets save it."""

import codecs
import io
import locale
import logging
import re
from collections.abc import Iterator, Sequence
from typing import IO

from setap.io.input_file import InputFile
from setap.io.limits import MIB, TEXT_BYTES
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
_MOST_LINES_IN_CELL = 100


def read_text(file: InputFile, fallback: str | None = None) -> str:
    """Read a whole text file as `decoded` does."""
    return decoded(file.read(), file, fallback)


def text_blocks(file: InputFile, characters: int) -> Iterator[str]:
    """Yield a text file in blocks of whole lines. Above `TEXT_BYTES` it is streamed, and must be UTF-8."""
    with file.unpacked() as path:
        if path.stat().st_size <= TEXT_BYTES:
            stream: IO[str] = io.StringIO(read_text(file))
        else:
            stream = path.open(encoding="utf-8-sig")
        with stream:
            try:
                while block := stream.read(characters) + stream.readline(characters):
                    # A quoted cell may contain line breaks.
                    for _ in range(_MOST_LINES_IN_CELL if block.count('"') % 2 else 0):
                        block += (line := stream.readline(characters))
                        if line.count('"') % 2:
                            break
                    yield block
            except UnicodeDecodeError:
                cause = f"is larger than {TEXT_BYTES // MIB} MiB, and is not UTF-8 text"
                raise file.refusal(cause, "save the file as UTF-8") from None


def count_lines(file: InputFile) -> int:
    """Return at least the number of lines of a text file in any encoding, without decoding it."""
    feeds = returns = 0
    with file.unpacked() as path, path.open("rb") as stream:
        while chunk := stream.read(16 * MIB):
            feeds += chunk.count(b"\n")
            returns += chunk.count(b"\r")
    return max(feeds, returns) + 1


def decoded(content: bytes, file: InputFile, fallback: str | None = None) -> str:
    """Decode a file's bytes as Unicode, or else in a legacy code page with a warning, and normalise newlines.

    `fallback` is a code page to use without a warning, for formats in which it can only affect comments.
    Binary content, or content that contradicts its byte-order mark, is refused.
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
    """Format line numbers for a message, as in `line 3` or `lines 3, 4, 9`."""
    return f"line{'' if len(numbers) == 1 else 's'} {abridged(numbers, _LINES_NAMED)}"


def _in_code_page(content: bytes, file: InputFile) -> str:
    """Decode in a guessed code page. All pages agree on digits, signs and separators, but not on letters."""
    page = _likeliest_code_page()
    lines = []
    guessed = []
    # Each line is decoded separately, since rows from two programs may be pasted into one file.
    for number, line in enumerate(content.splitlines(keepends=True), 1):
        try:
            lines.append(line.decode("utf-8"))
        except UnicodeDecodeError:
            lines.append(_legacy_line(line, page))
            guessed.append(number)
    log.warning(
        "%s: is not UTF-8, so the letters on %s were read in the code page %s. Numbers are not "
        "affected; if a name or a path looks wrong, save the file as UTF-8",
        file,
        named_lines(guessed),
        page,
    )
    return "".join(lines)


def _legacy_line(line: bytes, page: str) -> str:
    """Decode one line. If it is UTF-8 except for stray bytes, only those are read in the code page."""

    def in_page(part: bytes) -> str:
        return part.decode(page, errors="backslashreplace")

    text = line.decode("utf-8", errors="surrogateescape")
    strays = len(_UNDECODED.findall(text))
    letters = sum(not character.isascii() for character in text) - strays
    if letters <= 2 * strays:
        return in_page(line)
    return _UNDECODED.sub(lambda stray: in_page(stray[0].encode("utf-8", "surrogateescape")), text)


def _likeliest_code_page() -> str:
    """Return the system's code page, in which its spreadsheets save, or else Windows-1252."""
    own = codecs.lookup(locale.getencoding()).name
    return "cp1252" if own in ("utf-8", "ascii", "iso8859-1") else own


def decoded_head(head: bytes) -> str:
    """Decode the start of any file well enough to recognise it."""
    return head.decode(_encoding(head), errors="replace")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # In UTF-16 without a byte-order mark, ASCII characters leave every other byte zero.
    if len(content) >= 4 and content[:4].count(0) == 2:
        return "utf-16-le" if content[1] == 0 else "utf-16-be"
    return "utf-8"


def as_text(value: object) -> str:
    """Return an HDF5 attribute or item as text. h5py gives bytes for strings of fixed length."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
