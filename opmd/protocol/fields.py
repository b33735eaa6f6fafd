"""What the messages have in common: bounded field types, times, and JSON."""

from datetime import UTC, datetime
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta

# Headers and commands are a few hundred bytes; the rest is room for fields we do not know.
MAX_HEADER_BYTES = 65_536

Name = Annotated[str, Meta(max_length=256)]
RaDeg = Annotated[float, Meta(ge=0, le=360)]
DecDeg = Annotated[float, Meta(ge=-90, le=90)]

_YEARS = range(1800, 2200)

T = TypeVar("T")


class ProtocolError(ValueError):
    """A message breaks the protocol. The text names the field."""


def parse_time(text: str) -> datetime:
    """An ISO 8601 time, which is UTC unless it has a zone."""
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise ProtocolError(
            f"`time` is {text!r}: use ISO 8601, such as 2025-03-01T21:04:05.250Z"
        ) from None
    if time.year not in _YEARS:
        raise ProtocolError(f"`time` is in the year {time.year}: set the camera's clock")
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def format_time(time: datetime) -> str:
    """ISO 8601 in UTC. A time without a zone is taken to be UTC."""
    utc = time.astimezone(UTC) if time.tzinfo else time
    return utc.replace(tzinfo=None).isoformat(timespec="microseconds") + "Z"


def require_pair(ra_deg: float | None, dec_deg: float | None, prefix: str = "") -> None:
    if (ra_deg is None) != (dec_deg is None):
        raise ProtocolError(f"give both `{prefix}ra_deg` and `{prefix}dec_deg`")


def _from_numpy(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise TypeError(f"cannot send a {type(value).__name__}: give a number or a string")
    return value.tolist()


encode = msgspec.json.Encoder(enc_hook=_from_numpy).encode


def decode(decoder: msgspec.json.Decoder[T], data: bytes | memoryview, what: str) -> T:
    try:
        return decoder.decode(data)
    except msgspec.ValidationError as error:
        raise ProtocolError(f"{what} is invalid: {explain(error)}") from None
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ProtocolError(f"{what} is not UTF-8 JSON: {error}") from None


def decode_small(decoder: msgspec.json.Decoder[T], data: bytes | memoryview, what: str) -> T:
    if len(data) > MAX_HEADER_BYTES:
        raise ProtocolError(f"{what} has {len(data):,} bytes; the limit is {MAX_HEADER_BYTES:,}")
    return decode(decoder, data, what)


def explain(error: msgspec.ValidationError) -> str:
    """msgspec's message with the key first: "`width`: expected `int`, got `str`"."""
    problem, found, path = str(error).rpartition(" - at `$")
    if not found:
        problem, path = path, ""
    problem = problem[:1].lower() + problem[1:300]
    return f"`{path.lstrip('.')}: {problem}" if path else problem
