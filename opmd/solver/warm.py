"""Load or compile every kernel before the first frame, so that no frame waits for one."""

import math
import threading
from contextlib import suppress

import numpy as np

from opmd.cache import guarded, kernel_folder
from opmd.detect import QUICK, SOFT, as_image, as_list, find_stars, pick_stars
from opmd.match.trial import Pose
from opmd.solver.hint import Hint
from opmd.solver.job import Job, Method
from opmd.solver.memory import NO_LENS
from opmd.solver.plan import FIRST

_warm = threading.Event()


def warm_up(method: Method) -> None:
    if _warm.is_set():
        return
    shape, stars = (64, 64), np.arange(12.0).reshape(4, 3)
    image = as_image(np.zeros(shape, np.uint8))
    job = Job(method, lambda _: stars, shape, Hint(), math.inf)
    exercises = (
        lambda: method.catalog.brightest(0.0, 0.0, 1.0, 1),
        lambda: pick_stars(as_list(stars), shape, QUICK),
        lambda: find_stars(image, QUICK, math.inf),
        lambda: find_stars(image, SOFT, math.inf),
        lambda: job.attempt(stars, Pose((1.0, 0.0, 0.0), 0.01, 0, 0j), FIRST, NO_LENS),
    )
    with guarded(kernel_folder()):
        for exercise in exercises:
            with suppress(OSError):  # a kernel that a full disk cannot keep still runs
                exercise()
    _warm.set()
