"""One frame's way from bytes to a result."""

import time
from functools import partial
from typing import NamedTuple

import msgspec
import numpy as np

from opmd.frames import Frame
from opmd.protocol import ProtocolError, Result, answer
from opmd.service.job import Job
from opmd.service.payload import complete_header, decode_payload
from opmd.solver import Hint, Memory, Refusal, Solution


class Measurement(NamedTuple):
    result: Result
    frame: Frame
    hint: Hint


def measure(job: Job, memory: Memory) -> Measurement:
    """Decode, solve and answer. Raises `ProtocolError` for a frame that is at fault."""
    began = time.monotonic()
    frame = _decode(job)
    hint = job.camera.hint(job.header, job.header.start or job.received_utc)
    timing_ms = {"queue": 1e3 * (began - job.received), "decode": 1e3 * (time.monotonic() - began)}
    outcome = _search(job, frame, hint, memory)
    result = answer(outcome, job.header, job.received_utc, job.target)
    if result.target_source and result.offset_east_arcsec is None:
        raise ProtocolError(
            "the target is 90° or more from where the telescope points, so it has no offset: "
            "slew to it first, or check the target"
        )
    result = msgspec.structs.replace(result, timing_ms=timing_ms | result.timing_ms)
    return Measurement(result, frame, hint)


def _decode(job: Job) -> Frame:
    job.stage = "decoding the payload"
    frame = decode_payload(job.header, job.payload, job.camera.limits)
    if job.header.encoding == "fits":
        job.header = complete_header(job.header, frame.header, job.received_utc)
        job.camera.require_position(job.header)
    return frame


def _search(job: Job, frame: Frame, hint: Hint, memory: Memory) -> Solution | Refusal:
    """Pause half way, so that a hopeless frame leaves a newer one at least half of its budget.

    Giving way at once would be wrong: under a flood, nothing would ever be solved.
    """
    job.stage = "solving"
    solver = job.camera.solver
    if frame.stars is not None:
        solve = partial(solver.solve_stars, frame.stars, frame.shape)
    else:
        mask = job.camera.mask_for(frame, job.header.binning or 1)
        solve = partial(solver.solve_image, np.asarray(frame.pixels), mask=mask)
    first = solve(hint, memory=memory, deadline=(time.monotonic() + job.search_deadline) / 2)
    if first or first.status != "timeout" or job.outdated:
        return first
    second = solve(hint, memory=memory, deadline=job.search_deadline)  # `memory` resumes it
    both = {stage: ms + first.timing_ms.get(stage, 0.0) for stage, ms in second.timing_ms.items()}
    return msgspec.structs.replace(second, timing_ms=both)
