"""Text tables, read a chunk at a time: CSV in any dialect, ECSV, VizieR's TSV and SExtractor's."""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import BinaryIO

import numpy as np

from opmd.formats.columns import CHUNK_ROWS, Chunk, Table, Wanted
from opmd.formats.streams import FormatError, peek
from opmd.text import detect_encoding

_DELIMITERS = ",;\t| "
_MAX_LINE_CHARACTERS = 100_000
_MAX_LINES_ABOVE_HEADER = 2000
_EMPTY_CELLS = frozenset(["", "-", "--", "null", "none", "na", "n/a", "#n/a"])
_SEXTRACTOR_COLUMN = re.compile(r"#\s*(\d{1,3})\s+([A-Za-z]\w*)")
_RULE = re.compile(r"[-=+|;,\s]*--[-=+|;,\s]*")

_Line = tuple[int, str]
_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class _Layout:
    header: list[str]
    delimiter: str
    columns: Mapping[str, tuple[str, int]]
    ends_in_vector: bool = False  # SExtractor does not say how wide its last column is


def read_delimited(stream: BinaryIO, wanted: Wanted) -> Table:
    lines = _lines(stream)
    above = list(islice(lines, _MAX_LINES_ABOVE_HEADER))
    layout, start = _find_header(above, wanted)
    body = (line for part in (_below_units(above[start:]), lines) for line in part)
    return Table(
        names={role: alias for role, (alias, _) in layout.columns.items()},
        remarks="\n".join(text for _, text in above[:start]),
        chunks=_chunks(_rows(body, layout), list(layout.columns)),
    )


def _lines(stream: BinaryIO) -> Iterator[_Line]:
    """The lines that are not blank, with their numbers."""
    # Only names and numbers are read, so a legacy code page elsewhere in a row does no harm.
    reader = io.TextIOWrapper(stream, detect_encoding(peek(stream, 4)), errors="replace")
    try:
        for number, text in enumerate(iter(lambda: reader.readline(_MAX_LINE_CHARACTERS), ""), 1):
            if "\0" in text or len(text) == _MAX_LINE_CHARACTERS:
                raise FormatError(
                    "the file is damaged, or of a type that opmd does not read: "
                    "it is not FITS, PNG, JPEG, TIFF or a table"
                )
            if text := text.rstrip("\n\x1a").strip(" \ufeff"):
                yield number, text
    finally:
        if not stream.closed:
            reader.detach()  # or it would close a stream that is not its own


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        text = text.replace("\t", " ").strip()
    if '"' in text:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return text.split(None if delimiter == " " else delimiter)


def _find_header(lines: Sequence[_Line], wanted: Wanted) -> tuple[_Layout, int]:
    """The layout, and the index of the line after the header."""
    if found := _sextractor_header(lines, wanted):
        return found
    found = None
    for index, (_, text) in enumerate(lines):
        if _starts_with_number(text) and found:
            break
        # A title or a comment may name the columns too, so the last one above the data counts.
        if layout := _as_header(text.lstrip("# "), wanted):
            found = layout, index + 1
    if not found:
        raise wanted.not_found(next((text for _, text in lines if text[0] != "#"), ""))
    return found


def _as_header(text: str, wanted: Wanted) -> _Layout | None:
    for delimiter in _DELIMITERS:
        header = _split(text, delimiter)
        if columns := wanted.locate(header):
            return _Layout(header, delimiter, columns)
    return None


def _starts_with_number(text: str) -> bool:
    return re.match(r"""[\s"|]*[-+]?[.,]?\d""", text) is not None


def _sextractor_header(lines: Sequence[_Line], wanted: Wanted) -> tuple[_Layout, int] | None:
    """Comments of the form `#   2 X_IMAGE`, where a vector column skips some numbers."""
    start = next((index for index, (_, text) in enumerate(lines) if text[0] != "#"), len(lines))
    matches = (_SEXTRACTOR_COLUMN.match(text) for _, text in lines[:start])
    names = {int(match[1]): match[2] for match in matches if match}
    header = [names.get(column, "") for column in range(1, max(names, default=0) + 1)]
    columns = wanted.locate(header)
    return (_Layout(header, " ", columns, ends_in_vector=True), start) if columns else None


def _below_units(lines: Sequence[_Line]) -> Sequence[_Line]:
    """VizieR and astropy put a row of units and a rule between the header and the data."""
    has_units = len(lines) > 1 and _RULE.fullmatch(lines[1][1])
    return lines[1:] if has_units and not _starts_with_number(lines[0][1]) else lines


def _rows(lines: Iterator[_Line], layout: _Layout) -> Iterator[_Row]:
    """The wanted cells of each row of data."""
    width, indices = len(layout.header), [index for _, index in layout.columns.values()]
    least = max(index for index, name in enumerate(layout.header) if name.strip()) + 1
    for number, text in lines:
        if text[0] == "#" or not text.strip('-=+|;," \t'):
            continue
        cells = _split(text, layout.delimiter)
        surplus = not layout.ends_in_vector and "".join(cells[width:]).strip()
        if len(cells) < least or surplus:
            raise FormatError(
                f"line {number} has {len(cells)} cells but the header has {width}: "
                "the file is truncated, or the row is damaged"
            )
        if cells != layout.header:  # files joined end to end repeat it
            yield number, [cells[index] for index in indices]


def _chunks(rows: Iterator[_Row], roles: Sequence[str]) -> Iterator[Chunk]:
    while batch := list(islice(rows, CHUNK_ROWS)):
        try:
            values = np.array([[cell or "nan" for cell in cells] for _, cells in batch], float)
        except ValueError:
            values = np.array(_read_with_care(batch))
        yield dict(zip(roles, values.T, strict=True))


def _read_with_care(rows: Sequence[_Row]) -> list[list[float]]:
    """Numbers with decimal commas, typographic signs or words for "empty"."""
    has_points = any("." in cell for _, cells in rows for cell in cells)
    return [[_number(cell, line, has_points) for cell in cells] for line, cells in rows]


def _number(cell: str, line: int, table_has_points: bool) -> float:
    text = cell.strip().strip("'").lower().replace("−", "-")
    if text in _EMPTY_CELLS:
        return math.nan
    if "," in text and table_has_points:
        raise FormatError(
            f"line {line}: {cell[:40]!r} is ambiguous, since the table's numbers have both commas "
            "and points: save them with one decimal mark and no thousands separator"
        )
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise FormatError(f"line {line}: {cell[:40]!r} is not a plain decimal number") from None
