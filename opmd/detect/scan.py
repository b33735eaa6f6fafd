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
    height, width = pixels.shape
    peaks, sums = np.empty(width, pixels.dtype), np.empty(width, np.float32)
    for row in range(len(blocks.peaks)):
        if now() > deadline:
            return
        _down_columns(pixels, block_start(row, height), peaks, sums)
        for column in range(blocks.peaks.shape[1]):
            peak, total = _across_block(peaks, sums, block_start(column, width))
            blocks.peaks[row, column] = peak
            blocks.means[row, column] = total * np.float32(2 / BLOCK**2)


@kernel
def _down_columns(pixels: NDArray[Any], top: int, peaks: NDArray[Any], sums: Singles) -> None:
    """Each column is one lane of a vector, nothing branches, and memory is read in order."""
    for y in range(0, BLOCK, 2):
        upper, lower = pixels[top + y], pixels[top + y + 1]
        for x in range(len(upper) - 1):
            peak = higher(_lower(upper[x], upper[x + 1]), _lower(lower[x], lower[x + 1]))
            peak = higher(peak, peaks[x]) if y else peak
            value = np.float32(_unless_nan(upper[x], peak))
            peaks[x], sums[x] = peak, value + sums[x] if y else value
    peaks[-1], sums[-1] = peaks[-2], sums[-2]


@kernel
def _across_block(peaks: NDArray[Any], sums: Singles, left: int) -> tuple[Any, Any]:
    peak, total = peaks[np.uintp(left)], np.float32(0)
    for x in range(BLOCK):
        peak = higher(peak, peaks[np.uintp(left + x)])
    for x in range(BLOCK):
        total += _unless_nan(sums[np.uintp(left + x)], np.float32(peak) * np.float32(BLOCK // 2))
    return peak, total


@kernel
def _lower(a: Any, b: Any) -> Any:
    """The lower of two pixels, or NaN if either is."""
    return a if (a < b) | (a != a) else b


@kernel
def higher(a: Any, b: Any) -> Any:
    """The higher of two pixels, ignoring NaN."""
    return b if (b > a) | (a != a) else a


@kernel
def _unless_nan(value: Any, stand_in: Any) -> Any:
    return value if value == value else stand_in
