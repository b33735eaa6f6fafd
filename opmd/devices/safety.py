"""A real mount is shared with people, limits and other programs, and its link can break."""

import time
from collections.abc import Callable
from contextlib import closing
from datetime import UTC, datetime
from typing import Self

from opmd.control import Position, format_angle
from opmd.devices.interfaces import DeviceError, LinkError, RemoteMount, Say

# Further than a goto misses by, and than a tracking mount's reported position moves in a poll.
_ASTRAY_ARCSEC = 600.0
_LONGEST_MOVE_S = 600.0
_RETRY_S = 2.0


class SafeMount:
    """A `Mount` that gives way to everyone else, and aborts its own move on leaving its `with`.

    A link lost at rest is made again, and meanwhile the mount counts as moving, so that no frame
    is acted on. A link lost during a move is final: nobody knows where that move ended.
    """

    def __init__(self, connect: Callable[[], RemoteMount], say: Say) -> None:
        self._connect, self._say = connect, say
        self._mount = connect()
        self._expected = self._mount.position()
        self._move_began: float | None = None
        self._retry_at: float | None = None
        self._has_moved = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with closing(self._mount):
            self.abort()

    @property
    def reconnecting(self) -> bool:
        return self._retry_at is not None

    def position(self) -> Position:
        return self._mount.position()

    def goto(self, position: Position) -> None:
        self._begin_move()
        self._expected = position
        self._mount.goto(position)

    def guide_rates(self) -> tuple[float, float] | None:
        """None until it tracks, so that the first move is a goto, which starts tracking."""
        return self._mount.guide_rates() if self._mount.is_tracking() else None

    def pulse(self, east_s: float, north_s: float) -> None:
        self._begin_move()
        self._mount.pulse(east_s, north_s)

    def is_moving(self) -> bool:
        try:
            return not self._is_linked() or self._watch()
        except LinkError as error:
            if self._move_began is not None:
                raise LinkError(f"the mount vanished during a move ({error})") from None
            if not self.reconnecting:
                self._say(f"holding still and reconnecting: {error}")
            self._mount.close()
            self._retry_at = time.monotonic() + _RETRY_S
            return True

    def abort(self) -> None:
        """End our own move, if one is under way. Anybody else's is not ours to stop."""
        if self._move_began is None:
            return
        self._move_began = None
        try:
            self._abort_over_any_link()
        except DeviceError as error:
            self._say(f"could not abort the move, so check the telescope: {error}")
        else:
            self._say("aborted the move")

    def _abort_over_any_link(self) -> None:
        try:
            self._mount.abort()
        except LinkError:
            with closing(self._connect()) as mount:
                mount.abort()

    def _begin_move(self) -> None:
        self._require_unparked()
        if self._has_moved and not self._mount.is_tracking():
            raise DeviceError("the mount has stopped tracking, perhaps at a limit: leaving it so")
        if self._mount.is_moving():
            raise DeviceError("the mount is already moving: wait until it has stopped")
        self._move_began, self._has_moved = time.monotonic(), True

    def _require_unparked(self) -> None:
        if self._mount.is_parked():
            self._move_began = None  # an abort now would interrupt the parking
            raise DeviceError("the mount is parked, and opmd never unparks it: do that first")

    def _is_linked(self) -> bool:
        if self._retry_at is not None and time.monotonic() >= self._retry_at:
            self._mount, self._retry_at = self._connect(), None
            self._say("the mount is back")
        return not self.reconnecting

    def _watch(self) -> bool:
        self._require_unparked()
        if not self._mount.is_moving():
            self._require_in_place()
            return False
        if self._move_began is not None and time.monotonic() > self._move_began + _LONGEST_MOVE_S:
            raise DeviceError(f"the move has not ended after {_LONGEST_MOVE_S:g} s")
        return True

    def _require_in_place(self) -> None:
        position = self._mount.position()
        astray, self._expected = position.arcsec_to(self._expected, datetime.now(UTC)), position
        ours, self._move_began = self._move_began is not None, None
        if astray <= _ASTRAY_ARCSEC:
            return
        if ours:
            raise DeviceError(
                f"the mount stopped {format_angle(astray)} from where it was sent: "
                "it met a limit, or something else stopped it"
            )
        raise DeviceError(f"something else moved the mount by {format_angle(astray)}: giving way")
