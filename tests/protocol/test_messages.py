import json
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from opmd.protocol import (
    FrameHeader,
    ProtocolError,
    decode_command,
    decode_header,
    format_time,
    parse_time,
    unsolved,
)
from opmd.protocol.fields import encode
from opmd.protocol.frame import salvage_header

NOW = datetime(2025, 3, 1, 21, 4, 5, 250000, UTC)
HEADER = {"v": 1, "camera": "main", "frame_id": "1", "encoding": "raw", "ra_deg": 1, "dec_deg": 2}
TARGET = {"command": "target", "camera": "main", "ra_deg": 1, "dec_deg": 2, "coords": "jnow"}

TEXT = st.text(st.characters(), max_size=8)
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | TEXT
VALUES = SCALARS | st.lists(SCALARS, max_size=3) | st.dictionaries(TEXT, SCALARS, max_size=2)


def altered(message, keys):
    changes = st.dictionaries(st.sampled_from(keys), VALUES, max_size=2)
    return changes.map(lambda change: json.dumps(message | change).encode()) | st.binary()


@given(altered(HEADER, ["v", *FrameHeader.__struct_fields__]))
def test_any_header_can_be_answered(data):
    try:
        header, reason = decode_header(data), "fine"
    except ProtocolError as error:
        header, reason = salvage_header(data), str(error)
    answer = json.loads(encode(unsolved(header, NOW, "rejected", reason)))
    assert (answer["v"], answer["reason"]) == (1, reason)
    assert parse_time(answer["time"]).tzinfo


@given(altered(TARGET, list(TARGET)))
def test_any_command_is_understood_or_refused_in_words(data):
    try:
        command = decode_command(data)
    except ProtocolError as error:
        reply = encode(str(error))
    else:
        assert decode_command(encode(command)) == command
        return
    assert reply.startswith(b'"the command ')


@pytest.mark.parametrize(
    "text",
    [
        "2025-03-01T21:04:05.25",
        "2025-03-01 21:04:05.2500000Z",
        "2025-03-02T02:34:05.250+05:30",
        "20250301T210405,25Z",
    ],
)
def test_times_are_utc_unless_they_have_a_zone(text):
    assert parse_time(text) == NOW
    assert format_time(parse_time(text)) == "2025-03-01T21:04:05.250000Z"


@pytest.mark.parametrize("text", ["", "yesterday", "0001-01-01T00:00+10:00", "9999-12-31"])
def test_a_time_that_cannot_be_right_is_refused(text):
    with pytest.raises(ProtocolError, match="`time`"):
        parse_time(text)
