"""Opening text files however they were saved: any common encoding and line end, gzipped or not."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import InputError

# A gzip file may expand to the greater of these. Measured fields shrink by less than 10.
MOST_EXPANDED_BYTES = 256 * 2**20
MOST_EXPANSION = 100

BLOCK = 1 << 20  # characters read at a time
_DEFLATE_RATIO = 1032  # the most that gzip can shrink anything
LEGACY = "forchpetsc-legacy"

# The UTF-32 marks begin like the UTF-16 ones, so they go first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_text(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(LEGACY, _as_windows_text)


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    # Unmarked UTF-16 shows itself by the zero half of each Latin character.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _expanded(path: Path, raw: io.BufferedReader) -> gzip.GzipFile:
    """Measure the content first, which is far quicker than parsing it until the memory runs out."""
    stream, size = gzip.GzipFile(fileobj=raw), path.stat().st_size
    most = max(MOST_EXPANDED_BYTES, MOST_EXPANSION * size)
    if size * _DEFLATE_RATIO > most:
        while stream.read(BLOCK):
            if stream.tell() > most:
                raise InputError(
                    f"{path} expands to more than {most / 1e6:.0f} MB, the limit for a gzip file of its size. If it is "
                    "meant to, unpack it first."
                )
        stream.rewind()
    return stream


def text_blocks(path: Path, errors: str = LEGACY) -> Iterator[str]:
    """The file in blocks of whole lines that end in a line feed.

    Bytes that are not UTF-8 are read as Windows-1252 by default: in a file of numbers they can only be in labels.
    """
    try:
        with open(path, "rb") as raw:
            stream: Any = _expanded(path, raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            head = stream.peek(256)[:256]
            if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
                raise InputError(f"{path} is a workbook or an archive, not text. Save the sheet as CSV.")
            with io.TextIOWrapper(stream, _encoding(head), errors) as text:
                while block := text.read(BLOCK):
                    block = (block + text.readline()).replace("\ufeff", "").rstrip("\x1a\0")
                    if "\0" in block:
                        raise InputError(f"{path} holds binary data. Give a text file.")
                    yield block if block.endswith("\n") else block + "\n"
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is a damaged or incomplete gzip file ({error}). Copy it again.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
