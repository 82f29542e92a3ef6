"""From bytes to text: Unicode, the system's code page, or the encoding that is given."""

import codecs
import locale
import os
import re

import chardet

from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from storage.files.cells.words import vocabulary
from storage.files.sheet import Notes

_UNICODE = vocabulary("utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 utf-32-le utf-32-be")
# A table has too few words to tell code pages apart: °C passes for Chinese, and m³ for Polish.
_CODE_PAGE = locale.getencoding() if os.name == "nt" else "cp1252"
_FOREIGN_WORD = re.compile(r"\w{0,15}[^\W\x00-\x7fµ²³º]\w{0,15}")
# Zeros after text are padding; anywhere else they stand for what was lost.
_PADDING = re.compile(rb'(?<=[^\d\s\0.,;-])\0+(?=[",;\s])')


def to_utf8(data: bytes, notes: Notes) -> bytes:
    """Return the text as UTF-8 whose lines end in LF or CRLF."""
    given = notes.options.encoding
    possible = _UNICODE | {_CODE_PAGE}
    guess = chardet.detect(
        data, max_bytes=10_000_000, include_encodings=possible, no_match_encoding=_CODE_PAGE
    )
    named = given or guess["encoding"]
    try:
        encoding = codecs.lookup(named or "utf-8").name.removesuffix("-sig")
        if given or encoding != "utf-8":
            data = data.decode(encoding, "strict" if given else "replace").encode()
    except UnicodeError:
        raise InputError(
            Message("it is not valid {} text; name its encoding with {encoding}", given)
        ) from None
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {given!r}; try utf-8, utf-16 or cp1252") from None
    notes.guess("encoding", encoding)
    if not given and not encoding.startswith("utf"):
        for word in _FOREIGN_WORD.findall(data[:10_000].decode(errors="replace"))[:1]:
            notes.warn(
                Message(
                    "the text is not Unicode and was read as {}; if {!r} looks wrong, name the "
                    "code page with {encoding}",
                    encoding,
                    word,
                )
            )
    return _tidied(data)


def _tidied(data: bytes) -> bytes:
    # A logger that loses power leaves zeros behind; DOS ends a file with Ctrl-Z.
    data = data.rstrip(b"\0\x1a")
    if b"\xef" in data:
        data = data.replace("\ufeff".encode(), b"")
    head = _PADDING.sub(b"", data[:4096])
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > len(head) / 50:
        raise InputError(
            "it is neither text nor a workbook, MAT, Parquet or TDMS file; export it as CSV"
        )
    if b"\0" in data:
        data = re.sub(b"\0+", b"?", _PADDING.sub(b"", data))
    if b"\r" in data and re.search(rb"\r[^\n]", data):
        data = re.sub(rb"\r\r\n|\r\n?", b"\n", data)
    return data
