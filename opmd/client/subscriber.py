"""The mount's side."""

import math
import time
from collections import deque
from collections.abc import Iterator

import msgspec
import zmq

from opmd.client.connection import Connection, receive_in_place
from opmd.client.keys import Keys
from opmd.protocol import STATUS_TOPIC, DaemonStatus, Endpoints, Result, result_topic
from opmd.protocol.fields import decode

_RESULT = msgspec.json.Decoder(Result)
_STATUS = msgspec.json.Decoder(DaemonStatus)


class OffsetSubscriber(Connection):
    """Receives one camera's results, or every camera's. Iterating yields them for ever.

    `status` is the daemon's last heartbeat; a new `run_id` in it means a restart.
    """

    _socket_type = zmq.SUB

    def __init__(
        self,
        camera: str | None = None,
        endpoint: str = Endpoints().offsets,
        *,
        keys: Keys | None = None,
    ) -> None:
        self.camera = camera
        self.status: DaemonStatus | None = None
        self._results: deque[Result] = deque()
        super().__init__(endpoint, keys)

    def wait_ready(self, timeout_s: float = 5.0) -> DaemonStatus:
        """Wait for a heartbeat, after which no result is missed. Raises `DaemonUnreachable`."""
        deadline = time.monotonic() + timeout_s
        self.status = None
        while self.status is None:
            if not self._read(deadline):
                raise self._give_up(f"sent no heartbeat in {timeout_s:g} s")
        return self.status

    def receive(
        self, timeout_s: float | None = None, *, frame_id: str | None = None
    ) -> Result | None:
        """The next result, or None after `timeout_s`. With `frame_id`, others are passed over."""
        deadline = None if timeout_s is None else time.monotonic() + timeout_s
        while self._results or self._read(deadline):
            if self._results:
                result = self._results.popleft()
                if frame_id is None or result.frame_id == frame_id:
                    return result
        return None

    def __iter__(self) -> Iterator[Result]:
        return iter(self.receive, None)

    def _read(self, deadline: float | None) -> bool:
        if self._socket.closed:  # the poller would not notice, and wait
            raise zmq.ZMQError(zmq.ENOTSUP, "this subscriber is closed")
        wait_ms = (
            None if deadline is None else max(0, math.ceil(1e3 * (deadline - time.monotonic())))
        )
        if not self._poller.poll(wait_ms):
            return False
        match receive_in_place(self._socket):
            case [topic, *_, body] if topic == STATUS_TOPIC:
                self.status = decode(_STATUS, body, "the daemon's status")
            case [*_, body]:
                self._results.append(decode(_RESULT, body, "the daemon's result"))
        return True

    def _prepare(self, socket: zmq.Socket[bytes]) -> None:
        # In this order: a heartbeat then proves that the daemon has both subscriptions.
        socket.subscribe(result_topic(self.camera))
        socket.subscribe(STATUS_TOPIC)
        self._poller = zmq.Poller()
        self._poller.register(socket, zmq.POLLIN)
