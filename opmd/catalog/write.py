"""Write stars as a catalogue file, atomically."""

import math
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from opmd.catalog.file import MAGIC, PREAMBLE, UNIT, VERSION, Header, cell_count, layout

# Positions are ICRS at the catalogue's epoch; motions are in mas a year, zero when unknown.
STAR = np.dtype(
    [("ra_deg", "f8"), ("dec_deg", "f8"), ("mag", "f4"), ("pm_east", "f4"), ("pm_north", "f4")]
)
Stars = NDArray[np.void]

_FIRST_LAYER_STARS = 2048
_LAYER_GROWTH = 2
_STARS_PER_CELL = 2


def write_catalog(
    path: Path, batches: Iterable[Stars], *, epoch_year: float, description: str
) -> None:
    stars = np.concatenate(list(batches))
    stars = stars[np.argsort(stars["mag"], kind="stable")]
    cell, bands, start = np.empty(len(stars), np.int64), tuple[int, ...](), 0
    while start < len(stars):
        stop = max(_FIRST_LAYER_STARS, start * _LAYER_GROWTH)
        layer = stars[start:stop]
        n = math.ceil(math.sqrt(len(layer) / _STARS_PER_CELL / 2))
        band = np.minimum(((layer["dec_deg"] + 90) / 180 * n).astype(np.int64), n - 1)
        column = np.floor(layer["ra_deg"] / 180 * n).astype(np.int64) % (2 * n)
        cell[start:stop] = cell_count(bands) + band * 2 * n + column
        bands, start = (*bands, n), stop
    order = np.argsort(cell, kind="stable")
    cells = np.searchsorted(cell[order], np.arange(cell_count(bands) + 1))
    stars = stars[order]
    ra, dec = np.radians(stars["ra_deg"]), np.radians(stars["dec_deg"])
    vectors = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    rows = np.rint(np.column_stack([vectors * UNIT, stars["mag"] * 1000])).astype("<i4")
    motions = np.column_stack([stars["pm_east"], stars["pm_north"]])
    header = Header(
        count=len(stars),
        bands=bands,
        epoch_year=epoch_year,
        has_motions=bool(motions.any()),
        faintest_mag=float(stars["mag"].max()),
        description=description,
    )
    text = msgspec.json.encode(header)
    parts = layout(header, len(text))
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
        file.write(PREAMBLE.pack(MAGIC, VERSION, len(text)) + text)
        for offset, part in ((parts.cells, cells), (parts.stars, rows), (parts.motions, motions)):
            file.seek(offset)
            file.write(part.tobytes())
        file.truncate(parts.end)
        file.flush()
        os.fsync(file.fileno())
    Path(file.name).replace(path)
