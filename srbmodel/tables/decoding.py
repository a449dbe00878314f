"""From a file's bytes to text."""

import codecs
import logging
import re
from pathlib import Path

from srbmodel.core.errors import InputError
from srbmodel.tables import limits

logger = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Windows-1252 with its five gaps filled, so that the bytes can always be had back.
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_WESTERN_BYTES = str.maketrans(_WESTERN, bytes(range(256)).decode("latin-1"))
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1254",
    "cp1257",
    "cp1251",
    "cp850",
    "mac_roman",
    "gbk",
    "cp932",
    "cp949",
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")


def read_bytes(path: Path) -> bytes:
    """A file's content, unless it is absent or over the size limit."""
    try:
        too_large = path.stat().st_size > limits.MAX_BYTES
        with path.open("rb") as stream:
            # A pipe has no size, so the read is bounded too.
            content = b"" if too_large else stream.read(limits.MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from None
    if too_large or len(content) > limits.MAX_BYTES:
        raise InputError(f"is over the limit of {limits.MAX_BYTES / 1e6:g} MB", file=path)
    return content


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:2000]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def decode(content: bytes, path: Path, encoding: str | None = None) -> tuple[str, bool]:
    """The text, with `\\n` line ends, and whether its code page had to be assumed.

    Unicode shows itself and wins over `encoding`, so one setting serves a mix of files.
    """
    encoding = _evident_encoding(content) or encoding
    try:
        text = content.decode(encoding) if encoding else _decode_western(content)
    except UnicodeDecodeError as error:
        raise InputError(
            f"is not valid {encoding} text; save it as UTF-8, or set `encoding` (--encoding)",
            file=path,
            row=content.count(b"\n", 0, error.start) + 1,
        ) from None
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    if _CONTROL.search(text):
        raise InputError("is not a text file; save it as CSV or xlsx", file=path)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), encoding is None


def _decode_western(content: bytes) -> str:
    return codecs.charmap_decode(content, "strict", _WESTERN)[0]


def read_text(path: Path | str, encoding: str | None = None) -> str:
    """A text file in UTF-8, UTF-16 or a code page, without its byte-order mark, in `\\n` lines."""
    text, assumed = decode(read_bytes(Path(path)), Path(path), encoding)
    if assumed:
        logger.warning("%s is not UTF-8, and was read as Windows-1252 (Western European).", path)
    return text


def readings(text: str) -> dict[str, str]:
    """What text that was assumed to be Western would say in each common code page."""
    content = text.translate(_WESTERN_BYTES).encode("latin-1", "replace")
    found = {page: content.decode(page, "replace") for page in _CODE_PAGES}
    return {page: reading for page, reading in found.items() if "\ufffd" not in reading}


def looks_western(text: str) -> bool:
    """Other alphabets come out as runs of accents, and DOS or Mac letters as signs in a word."""
    return not re.search(r"[^\x00-\x7f]{3}|[^\x00-\x7f\u00c0-\u00ff\u00a0\u2013\u2019]", text)


def is_certain(text: str) -> bool:
    """Whether assumed text is the same ordinary words in the Western, Central and Turkish pages."""
    found = readings(text)
    return looks_western(text) and found.get("cp1252") == found.get("cp1250") == found.get("cp1254")
