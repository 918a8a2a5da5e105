"""Reads a text file that may be compressed, and may be in any encoding that spreadsheets and editors save."""

import codecs

import fsspec

from xeddy.errors import InputError
from xeddy.io import urls
from xeddy.io.paths import Url

_GIGABYTE = 2**30
MOST_BYTES = _GIGABYTE

# UTF-32's little-endian mark begins with UTF-16's, so it must be tried first.
_ENCODINGS_BY_BYTE_ORDER_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ZIP_SIGNATURE = b"PK\x03\x04"  # also that of .xlsx and .ods
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_BYTES_TO_INSPECT = 400


def read_decoded(path: str, encoding: str | None) -> str:
    """Return the whole text of a file. If `encoding` is None, it is told from the file's bytes."""
    contents = _read_bytes(path)
    if contents.startswith((_ZIP_SIGNATURE, _XLS_SIGNATURE)):
        raise InputError(f"'{path}' is a spreadsheet or an archive. Save the table as CSV.")
    encoding = encoding or _detect_wide_encoding(contents)
    try:
        text = contents.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding:
            raise InputError(f"Cannot read '{path}' as {encoding} ({error}). Give the right encoding=.") from error
        # Numbers and dates are the same in every legacy code page; only labels could differ.
        text = contents.decode("cp1252", errors="backslashreplace")
    # Files that were joined have byte-order marks within, and some programs end a file with zeros or Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x00\x1a")


def _read_bytes(path: str) -> bytes:
    """Return a file's contents, decompressed if its name asks for that. More than `MOST_BYTES` are refused."""
    url = Url.of(path)
    compression = fsspec.utils.infer_compression(url)
    try:
        with urls.reaching(url), fsspec.open(url.address, compression=compression, expand=False, **url.options) as file:
            contents = file.read(MOST_BYTES + 1)
    except (OSError, EOFError) as error:
        raise InputError(f"Cannot read '{url}' ({urls.reason_of(error)}). Check the file.") from error
    if len(contents) > MOST_BYTES:
        raise InputError(
            f"'{path}' is larger than {MOST_BYTES // _GIGABYTE} GB, which is the limit. Cut it to what you need."
        )
    return contents


def _detect_wide_encoding(contents: bytes) -> str | None:
    """Return the name of the encoding if a file is in UTF-16 or UTF-32, and None otherwise."""
    for mark, encoding in _ENCODINGS_BY_BYTE_ORDER_MARK.items():
        if contents.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows itself by the zero byte in each ASCII character.
    head = contents[:_BYTES_TO_INSPECT]
    if head.count(0) <= len(head) / 4:
        return None
    zeros_come_second = head[1::2].count(0) > head[::2].count(0)
    return "utf-16-le" if zeros_come_second else "utf-16-be"
