"""The journal's format: JSON Lines, one result a line, one file a night."""

from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

import msgspec

from opmd.protocol import Result

VERSION = 1
SUFFIX = ".jsonl"


class JournalError(ValueError):
    """A path holds no journal that this version can read."""


class Record(msgspec.Struct, frozen=True, kw_only=True, tag_field="journal", tag=VERSION):
    """One line of the journal."""

    logged: datetime  # the daemon's clock; `result.start` is the camera's
    budget_ms: float
    result: Result


class Journal(msgspec.Struct, frozen=True, kw_only=True):
    records: list[Record]  # in the order written
    damaged_lines: int  # such as one cut short by a power failure


class _Version(msgspec.Struct):
    journal: int


_RECORD = msgspec.json.Decoder(Record)


def read_journal(path: Path) -> Journal:
    """Read one night's file, or every night in a journal folder or a state folder."""
    records: list[Record] = []
    damaged = 0
    for file in journal_files(path):
        with file.open("rb") as lines:
            found = [_parse(line, file) for line in lines if line.strip()]
        records += filter(None, found)
        damaged += found.count(None)
    if damaged and not records:
        raise JournalError(f"{path} is not an opmd journal: none of its lines is a record")
    return Journal(records=records, damaged_lines=damaged)


def journal_files(path: Path) -> Iterable[Path]:
    if not path.is_dir():
        return [path]
    files = sorted(path.glob(f"*{SUFFIX}")) or sorted(path.glob(f"journal/*{SUFFIX}"))
    if not files:
        raise JournalError(f"{path} holds no journal: look in the daemon's `state_dir`")
    return files


def _parse(line: bytes, file: Path) -> Record | None:
    try:
        return _RECORD.decode(line)
    except (ValueError, RecursionError):
        version = _version_of(line)
    if version > VERSION:
        raise JournalError(f"{file} is a version {version} journal: upgrade opmd to read it")
    return None


def _version_of(line: bytes) -> int:
    try:
        return msgspec.json.decode(line, type=_Version).journal
    except (ValueError, RecursionError):
        return 0
