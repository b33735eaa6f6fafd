import json
import math
from datetime import UTC, datetime
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from opmd.protocol import (
    Command,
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
    ("change", "remedy"),
    [
        ({"v": 2}, "the number 1"),
        ({"encoding": "RAW"}, "one of raw, fits, stars"),
        ({"dtype": "float64"}, "one of uint8, uint16, int16, int32, uint32, float32"),
        ({"coords": "J2000"}, "one of icrs, jnow"),
        ({"ra_deg": "05:35:17"}, "degrees, from 0 to 360"),
        ({"target_dec_deg": 91}, "degrees, from -90 to 90"),
        ({"time": 1.7e9}, "ISO 8601"),
    ],
)
def test_a_wrong_value_is_told_what_would_be_right(change, remedy):
    with pytest.raises(ProtocolError, match=f"`{next(iter(change))}`.*: send .*{remedy}"):
        decode_header(json.dumps(HEADER | change).encode())


def test_a_wrong_command_is_told_the_right_ones():
    tags = ", ".join(kind.__struct_config__.tag for kind in get_args(Command))
    with pytest.raises(ProtocolError, match=f"one of {tags}$"):
        decode_command(b'{"command": "stop"}')


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps(HEADER | {"temperature_c": math.nan}), "`temperature_c` is NaN or infinite"),
        (json.dumps(HEADER | {"dec_deg": -math.inf}), "`dec_deg` is NaN or infinite"),
        (json.dumps(HEADER | {"reference_pixel": [1, math.nan]}), "a number is NaN"),
        (json.dumps(HEADER) + "\0", "zero byte"),
        ("\ufeff" + json.dumps(HEADER), "byte-order mark"),
    ],
)
def test_a_header_that_is_nearly_json_keeps_its_names_and_gets_its_cause(text, cause):
    data = memoryview(text.encode())
    with pytest.raises(ProtocolError, match=cause):
        decode_header(data)
    assert (salvage_header(data).camera, salvage_header(data).frame_id) == ("main", "1")


def test_half_a_surrogate_pair_in_a_name_can_be_answered():
    assert b'"a?"' in encode(salvage_header(rb'{"camera": "a\ud800"}'))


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
