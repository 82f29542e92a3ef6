"""gzip and zip files. What they hold is measured before any memory is spent on it."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import Any

from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from bumptest_common.words import listed, unknown
from storage.files import limits
from storage.files.cells.words import fold
from storage.files.sheet import Notes

_BLOCK = 1 << 20
_NO_DATA = (".pdf", ".png", ".jpg", ".json", ".xml", ".md", ".htm", ".html", ".docx", ".tdms_index")


@contextmanager
def unpacking(what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError):
        raise InputError(f"the {what} is damaged or cut short; make or copy it again") from None


def blocks_of(stream: Any) -> Iterator[bytes]:
    size = 0
    with stream:
        while block := stream.read(_BLOCK):
            limits.check_bytes(size := size + len(block), unpacked=True)
            yield block


def _whole(opened: Callable[[], Any]) -> bytes:
    """Unpack twice, since the size that a gzip file states is no more than a hint."""
    size = sum(map(len, blocks_of(opened())))
    with opened() as stream:
        return bytes(stream.read(size))


def from_gzip(data: bytes, filename: str) -> tuple[bytes, str]:
    with unpacking("gzip file"):
        return _whole(lambda: gzip.GzipFile(fileobj=io.BytesIO(data))), filename.removesuffix(".gz")


def open_zip(data: bytes) -> zipfile.ZipFile:
    with unpacking("workbook or zip file"):
        return zipfile.ZipFile(io.BytesIO(data))


def check_member(member: zipfile.ZipInfo) -> int:
    """Return the size that it states, beyond which zipfile reads nothing."""
    limits.check_bytes(member.file_size, unpacked=True)
    if member.flag_bits & 1:
        raise InputError("it is protected by a password; unpack it first")
    # zipfile unpacks a block of the other methods whole, however large that turns out.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("it is packed by a method other than deflate; unpack it first")
    return member.file_size


def from_zip(archive: zipfile.ZipFile, notes: Notes) -> tuple[bytes, str]:
    """Return the member that was named, or else the largest that may hold data."""
    members = {
        member.filename: member
        for member in archive.infolist()
        if member.file_size and not PurePosixPath(member.filename).name.startswith(".")
    }
    if wanted := notes.options.member:
        names = [n for n in members if fold(wanted) in (fold(n), fold(PurePosixPath(n).name))]
        if len(names := [wanted] if wanted in members else names) != 1:
            raise InputError(unknown("member", wanted, members))
    else:
        names = [name for name in members if not name.lower().endswith(_NO_DATA)] or list(members)
        names.sort(key=lambda name: -members[name].file_size)
    if not names:
        raise InputError("the zip file is empty")
    if len(names) > 1:
        notes.warn(
            Message("read the member {!r}; choose {} with {member}", names[0], listed(names[1:]))
        )
    notes.guess("member", names[0])
    check_member(member := members[names[0]])
    with unpacking("zip file"):
        return _whole(lambda: archive.open(member)), names[0]
