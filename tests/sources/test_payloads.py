import json
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvedge.readings import FIELDS, VALID_RANGE, Reading, format_time
from pvedge.sources.payloads import Refusal, encode_reading, parse_reading

NOW = 1_780_000_000.0  # 28 May 2026


def parse(payload, string="east", zone=None, now=NOW):
    skipped = []
    data = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    reading, untimed = parse_reading("farm", string, data, now, zone and ZoneInfo(zone), skipped.append)
    return reading, untimed and untimed.reason, [bad.reason for bad in skipped]


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"", "empty"),
        (b"\xff", "not_utf8"),
        (b"unavailable", "not_json"),
        (b'{"p_ac": 1', "not_json"),
        (b"[" * 5000, "not_json"),
        (b'{"p_ac": ' + b"9" * 5000 + b"}", "not_json"),
        (b"800", "not_an_object"),
        (b"null", "not_an_object"),
        (b'{"power": 300}', "no_known_field"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_payload_that_is_no_reading(payload, reason):
    with pytest.raises(Refusal) as refusal:
        parse(payload)
    assert refusal.value.reason == reason


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        *((text, "missing") for text in ("null", "NaN", '"unavailable"', '"unknown"', '"None"', '""')),
        *((text, "not_a_number") for text in ("true", "[1]", "{}", '"high"')),
        *((text, "impossible") for text in ("214748364.7", "Infinity", "-Infinity", "1e999", "-1e6")),
    ],
)
def test_a_bad_field_is_skipped_and_the_rest_kept(text, reason):
    reading, _, skipped = parse(f'{{"p_ac": {text}, "v_dc": 300, "i_dc": "2.5", "seq": 4}}'.encode())
    assert (reading.values, skipped) == ({"v_dc": 300, "i_dc": 2.5}, [reason])
    assert reading.impossible == (("p_ac",) if reason == "impossible" else ())


@settings(derandomize=True, max_examples=100, deadline=None)
@given(
    st.dictionaries(
        st.sampled_from(FIELDS), st.integers(-200, 3000) | st.floats() | st.booleans(), min_size=1
    )
)
def test_a_payload_gives_the_same_with_a_byte_order_mark(content):
    payload = json.dumps({"time": NOW - 5, **content}).encode()
    plain, marked = parse(payload), parse(b"\xef\xbb\xbf" + payload)
    assert plain == marked
    assert all(type(value) is float for value in plain[0].values.values())


def test_nothing_is_not_zero_and_weather_is_only_weather():
    assert parse({})[0].values == {}
    assert parse(b'\xef\xbb\xbf{"p_ac": 5, "poa_global": 800}', string="")[0].values == {"poa_global": 800}


@pytest.mark.parametrize(
    ("time", "zone", "written"),
    [
        ("2025-06-01T12:00:00-04:00", None, "2025-06-01T12:00:00-04:00"),
        ("2025-06-01 12:00:00.25Z", "Asia/Tokyo", "2025-06-01T12:00:00.250000+00:00"),
        (1748779200, None, "2025-06-01T12:00:00+00:00"),
        ("1748779200.5", "Europe/Berlin", "2025-06-01T14:00:00.500000+02:00"),
        ("2025-06-01T12:00:00", "America/Los_Angeles", "2025-06-01T12:00:00-07:00"),
        ("2025-10-05T02:00:00", "Australia/Sydney", "2025-10-05T02:00:00+10:00"),  # skipped by the clocks
        (NOW + 299, None, "2026-05-28T20:31:39+00:00"),
    ],
)
def test_times(time, zone, written):
    reading, untimed, _ = parse({"time": time}, zone=zone)
    assert (format_time(reading.time, reading.utc_offset), untimed) == (written, None)


@pytest.mark.parametrize("now", [1_761_438_600, 1_761_442_200])
def test_the_repeated_autumn_hour_is_the_one_that_has_just_passed(now):
    assert parse({"time": "2025-10-26T02:30:00"}, zone="Europe/Berlin", now=now)[0].time == now


@pytest.mark.parametrize(
    ("time", "reason"),
    [
        (None, "missing"),
        ("1970-01-01T00:02:00Z", "before_2000"),
        (120, "before_2000"),
        (NOW + 301, "ahead"),
        (NOW * 1000, "ahead"),
        ("2025-06-01T12:00:00", "no_offset"),
        ("noon", "unreadable"),
        ([1], "unreadable"),
    ],
)
def test_an_unusable_time_means_arrival_time(time, reason):
    reading, untimed, _ = parse({"time": time, "p_ac": 5})
    assert (reading.time, reading.values, untimed) == (NOW, {"p_ac": 5}, reason)


def test_an_encoded_reading_comes_back():
    reading = Reading("farm", "east", NOW - 0.5, {"v_dc": 301.25}, ("temp_air",), -14_400)
    assert parse(encode_reading(reading))[0] == reading


ANYTHING = st.none() | st.booleans() | st.floats() | st.integers() | st.text() | st.datetimes().map(str)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.binary() | st.dictionaries(st.sampled_from([*FIELDS, "time"]), ANYTHING | st.lists(ANYTHING)))
def test_any_payload_is_refused_or_gives_valid_values(payload):
    try:
        reading = parse(payload, zone="Pacific/Apia")[0]
    except Refusal:
        return
    assert 946_684_800 <= reading.time <= NOW + 300
    assert all(VALID_RANGE[k][0] <= v <= VALID_RANGE[k][1] for k, v in reading.values.items())
    assert format_time(reading.time, reading.utc_offset)
