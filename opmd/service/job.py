"""A frame between its receipt and its answer."""

import threading
from dataclasses import dataclass, field
from datetime import datetime

from opmd.protocol import FrameHeader, Result, Status, TargetCommand, unsolved
from opmd.service.camera import Camera

# The search stops this much before the budget ends, which leaves time to word the answer.
_MARGIN_S = 0.001


@dataclass(kw_only=True, slots=True, eq=False)
class Job:
    camera: Camera
    header: FrameHeader
    payload: memoryview
    target: TargetCommand | None
    received: float  # by time.monotonic()
    received_utc: datetime
    stage: str = "waiting for an earlier frame"
    outdated: bool = False  # a newer frame has come
    _claim: threading.Lock = field(default_factory=threading.Lock)

    @property
    def due(self) -> float:
        """When the answer must go out."""
        return self.received + self.camera.budget_ms / 1000

    @property
    def answered(self) -> bool:
        return self._claim.locked()

    @property
    def search_deadline(self) -> float:
        return self.due - min(_MARGIN_S, self.camera.budget_ms / 10_000)

    def claim(self) -> bool:
        """True for one caller only, who must then publish the answer."""
        return self._claim.acquire(blocking=False)

    def refusal(self, status: Status, reason: str) -> Result:
        return unsolved(self.header, self.received_utc, status, reason)
