"""Streams of bytes, compressed or not, and the error for those that make no sense."""

import bz2
import gzip
import io
import lzma
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, cast


class FormatError(ValueError):
    """A file that is damaged or of another kind. The message is one line."""


class _ViewReader(io.RawIOBase):
    def __init__(self, view: memoryview) -> None:
        self._view, self._position = view, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, len(self._view))[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        piece = self._view[self._position : self._position + len(buffer)]
        buffer[: len(piece)] = piece
        self._position += len(piece)
        return len(piece)


def stream_of(data: bytes | memoryview) -> BinaryIO:
    """`io.BytesIO` would copy all of a memoryview, and hold up every other thread meanwhile."""
    return cast(BinaryIO, _ViewReader(memoryview(data)))


@contextmanager
def decompressed(stream: BinaryIO) -> Iterator[BinaryIO]:
    """`stream` itself, or its content if it is in gzip, bzip2 or xz form."""
    unpacker = _unpacker(stream)
    if unpacker is None:
        yield stream
        return
    with unpacker:
        yield cast(BinaryIO, unpacker)


def peek(stream: BinaryIO, size: int) -> bytes:
    """The first bytes of a stream, which is left at its start."""
    head = stream.read(size)
    stream.seek(0)
    return head


def read_exactly(stream: BinaryIO, size: int) -> bytes:
    data = stream.read(size)
    if len(data) < size:
        raise truncated()
    return data


def truncated() -> FormatError:
    return FormatError("the file is truncated: copy it again, or wait until it is fully written")


@contextmanager
def explained() -> Iterator[None]:
    """Turn what the system and the decompressors raise while reading into a `FormatError`."""
    try:
        yield
    except EOFError:
        raise truncated() from None
    except (OSError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or f"its compressed data is damaged ({error})"
        raise FormatError(f"the file cannot be read: {cause}") from None


def _unpacker(stream: BinaryIO) -> gzip.GzipFile | bz2.BZ2File | lzma.LZMAFile | None:
    magic = peek(stream, 6)
    if magic.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=stream, mode="rb")
    if magic.startswith(b"BZh"):
        return bz2.BZ2File(stream)
    if magic.startswith(b"\xfd7zXZ"):
        return lzma.LZMAFile(stream)
    return None
