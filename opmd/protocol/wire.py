"""Where messages travel: the three endpoints and the topics."""

import msgspec

STATUS_TOPIC = b"status/"
UNKNOWN_CAMERA = "_"


class Endpoints(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The daemon binds these and its peers connect to them."""

    frames: str = "tcp://127.0.0.1:5570"
    offsets: str = "tcp://127.0.0.1:5571"
    control: str = "tcp://127.0.0.1:5572"


def result_topic(camera: str | None) -> bytes:
    """The topic of one camera's results, or the prefix of every camera's."""
    return b"pointing/" if camera is None else f"pointing/{camera}/".encode()
