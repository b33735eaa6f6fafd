"""The one pass over the frame, which reduces it to a peak and a mean for each block."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmd.detect.image import INT16, INT32, UINT8, UINT16, UINT32, Image
from opmd.jit import Singles, allocating, kernel, now

BLOCK = 16


class Blocks(NamedTuple):
    """`peaks` holds the highest level that two pixels side by side both reach, so that a hot pixel
    or column does not count. `means` comes from every second row."""

    peaks: Singles
    means: Singles


@allocating
def scan(image: Image, deadline: float) -> Blocks:
    """The last block of a row or column overlaps its neighbour, so that all are whole."""
    shape = -(-image.height // BLOCK), -(-image.width // BLOCK)
    blocks = Blocks(np.empty(shape, np.float32), np.empty(shape, np.float32))
    if image.kind == UINT16:
        _scan(image.data.view(np.uint16), blocks, deadline)
    elif image.kind == UINT8:
        _scan(image.data, blocks, deadline)
    elif image.kind == INT16:
        _scan(image.data.view(np.int16), blocks, deadline)
    elif image.kind == INT32:
        _scan(image.data.view(np.int32), blocks, deadline)
    elif image.kind == UINT32:
        _scan(image.data.view(np.uint32), blocks, deadline)
    else:
        _scan(image.data.view(np.float32), blocks, deadline)
    return blocks


@kernel
def block_start(index: int, size: int) -> int:
    return min(index * BLOCK, size - BLOCK)


@allocating
def _scan(pixels: NDArray[Any], blocks: Blocks, deadline: float) -> None:
    rows, columns = blocks.peaks.shape
    peaks, sums = np.empty(BLOCK * columns, pixels.dtype), np.empty(BLOCK * columns, np.float32)
    fewer_peaks, fewer_sums = np.empty(4 * columns, np.float32), np.empty(4 * columns, np.float32)
    for row in range(rows):
        if now() > deadline:
            return
        _down_columns(pixels, block_start(row, len(pixels)), peaks, sums)
        _by_fours(peaks, sums, fewer_peaks, fewer_sums, np.float32(1))
        _by_fours(
            fewer_peaks, fewer_sums, blocks.peaks[row], blocks.means[row], np.float32(2 / BLOCK**2)
        )


@kernel
def _down_columns(pixels: NDArray[Any], top: int, peaks: NDArray[Any], sums: Singles) -> None:
    """Each column is one lane of a vector, nothing branches, and the totals stay in registers."""
    pairs = pixels.shape[1] - 1
    for x in range(pairs):
        peak, total = _pair(pixels, top, x), np.float32(0)
        for y in range(0, BLOCK, 2):
            peak = higher(peak, higher(_pair(pixels, top + y, x), _pair(pixels, top + y + 1, x)))
            value = pixels[np.uintp(top + y), x]
            total += np.float32(value if value == value else peak)
        peaks[x], sums[x] = peak, total
    for x in range(pairs, len(peaks)):
        source = max(x - BLOCK, 0) if x > pairs else x - 1
        peaks[x], sums[x] = peaks[source], sums[source]


@kernel
def _by_fours(
    peaks: NDArray[Any], sums: Singles, highest: Singles, totals: Singles, factor: Any
) -> None:
    """Sixteen columns at once would not vectorise, but four do."""
    for i in range(len(highest)):
        highest[i] = higher(
            higher(peaks[4 * i], peaks[4 * i + 1]), higher(peaks[4 * i + 2], peaks[4 * i + 3])
        )
    for i in range(len(totals)):
        totals[i] = (sums[4 * i] + sums[4 * i + 1] + sums[4 * i + 2] + sums[4 * i + 3]) * factor


@kernel
def _pair(pixels: NDArray[Any], y: int, x: int) -> Any:
    """The lower of a pixel and the next in its row, or NaN if either is."""
    a, b = pixels[np.uintp(y), x], pixels[np.uintp(y), x + 1]
    return a if (a < b) | (a != a) else b


@kernel
def higher(a: Any, b: Any) -> Any:
    """The higher of two pixels, ignoring NaN."""
    return b if (b > a) | (a != a) else a
