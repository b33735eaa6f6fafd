"""Colour planes to one plane."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def add_planes(planes: NDArray[Any]) -> NDArray[Any]:
    """The sum along the first axis. Equal weights gather the most starlight."""
    if len(planes) == 1:
        return np.asarray(planes[0])
    total = planes[0].astype(np.uint16 if planes.dtype == np.uint8 else np.float32)
    with np.errstate(all="ignore"):
        for plane in planes[1:]:
            total += plane
    return np.asarray(total)
