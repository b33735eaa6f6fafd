"""Results that belong to files, as `opmd solve` and `opmd send` print them."""

from datetime import UTC, datetime
from pathlib import Path

import msgspec

from opmd.protocol import FrameHeader, Result, unsolved


def file_label(path: Path) -> str:
    return _as_unicode(path.name)


def file_header(path: Path) -> FrameHeader:
    return FrameHeader(camera="", frame_id=file_label(path), encoding="fits")


def rejection(path: Path, error: ValueError) -> Result:
    return unsolved(file_header(path), datetime.now(UTC), "rejected", _as_unicode(str(error)))


def file_json(path: Path, result: Result) -> str:
    fields = {"file": _as_unicode(str(path)), **msgspec.to_builtins(result)}
    return msgspec.json.encode(fields).decode()


def _as_unicode(text: str) -> str:
    """A file's name may hold bytes that are no characters, which JSON cannot carry."""
    return text.encode(errors="backslashreplace").decode()
