from contextlib import suppress
from decimal import Decimal

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nodes import wire
from nodes.settings import Settings

WORD, TOKEN, LARGEST = wire.pack_words([7]), b"12345678", 2**32 - 1
ENTRIES = [
    wire.Open(1, 5),
    wire.Heard(1, 6, 1, WORD, WORD),
    wire.Round(1, 7, 2),
    wire.Close(1, 8, 1, "settled"),
]
OUTCOME = wire.Outcome(1, Decimal("0.035"), True, True, 1, 1, True, False, None)
FRAMES = [
    *(
        (wire.decode_uplink, frame)
        for frame in (
            wire.Hello(1, TOKEN, "küche", "sensor"),
            wire.Answer(1, 2, 3),
            wire.Announce(1, 2, 3, 1, WORD),
            wire.Ask(1, 2, 1, 9),
            wire.Ack(1, 2, 1, 9, False),
            wire.Leave(1, 2),
        )
    ),
    *(
        (lambda data: wire.decode_downlink(wire.BROADCAST + data), frame)
        for frame in (
            wire.Welcome(1, 2, 1, 0, "a", Settings(sensors=3), 1, 1),
            wire.Refusal("full"),
            wire.Call(1, 1, 2),
            wire.Tick(1, 1, 1, ENTRIES, 5, 1, 1, 1, False, 100),
        )
    ),
    (wire.decode_audit, wire.Reports(1, "a", TOKEN, 77, [OUTCOME])),
    (wire.decode_audit, wire.Resent(b"a frame")),
    (wire.decode_audit, wire.Farewell(1, "a", (3, 90), {"ack": (1, 9)}, 0, 0)),
]
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=8), inner, max_size=3),
    max_leaves=6,
)


def decodes_or_refuses(data):
    for decode in (wire.decode_uplink, wire.decode_downlink, wire.decode_audit):
        for prefix in (b"", wire.BROADCAST):
            with suppress(wire.WireError):
                assert isinstance(decode(prefix + data), wire.Frame)


@pytest.mark.parametrize(("decode", "frame"), FRAMES)
def test_a_frame_survives_the_wire(decode, frame):
    assert decode(wire.encode(frame)) == frame


@pytest.mark.parametrize(("decode", "frame"), FRAMES)
def test_elements_that_a_later_version_appends_are_ignored(decode, frame):
    assert decode(msgpack.packb([*msgpack.unpackb(wire.encode(frame)), "news"])) == frame


def test_an_announcement_has_its_documented_bytes():
    assert wire.encode(wire.Announce(0x01020304, 5, 2, 1, WORD)).hex() == "9603ce01020304050201c40400000007"


def test_the_largest_announcement_fits_in_32_bytes():
    assert len(wire.encode(wire.Announce(LARGEST, LARGEST, LARGEST, LARGEST, WORD))) <= 32


@pytest.mark.parametrize(
    "p", ["NaN", "sNaN", "Infinity", "-0.1", "1.01", "abc", float("nan"), "1e99999999999999999999"]
)
def test_a_report_must_hold_a_probability(p):
    with pytest.raises(wire.WireError):
        wire.decode_audit(
            msgpack.packb([20, 1, "a", TOKEN, 1, [[1, p, False, False, 0, 1, False, False, None]]])
        )


@pytest.mark.parametrize("data", [b"", b"\xdd\xff\xff\xff\xff", b"\x91" * 5000, b"\x81\x90\x00", b"\xc1"])
def test_bombs_and_nonsense_are_refused(data):
    with pytest.raises(wire.WireError):
        wire.decode_uplink(data)


@settings(max_examples=500)
@given(st.binary(max_size=200))
def test_arbitrary_bytes_never_crash_the_decoder(data):
    decodes_or_refuses(data)


@settings(max_examples=500)
@given(st.sampled_from(FRAMES), st.integers(0, 200), st.binary(min_size=1, max_size=4))
def test_a_damaged_frame_never_crashes_the_decoder(sample, at, noise):
    data = wire.encode(sample[1])
    at %= len(data)
    decodes_or_refuses(data[:at] + noise + data[at + len(noise) :])


@settings(max_examples=500)
@given(st.sampled_from(FRAMES), st.integers(0, 10), VALUES)
def test_any_value_in_any_field_never_crashes_the_decoder(sample, at, value):
    fields = msgpack.unpackb(wire.encode(sample[1]))
    fields[at % len(fields)] = value
    decodes_or_refuses(msgpack.packb(fields))


def test_an_entry_of_an_unknown_kind_keeps_its_number_and_spares_the_rest():
    tick = [13, 1, 1, 5, [[30, 1, 0], [99, {"new": 1}], [33, 1, 0, 0, "settled"]], 8, 1, 1, 1, False, 10]
    entries = wire.decode_downlink(b"*" + msgpack.packb(tick)).entries
    assert entries == [wire.Open(1, 0), wire.Skipped(), wire.Close(1, 0, 0, "settled")]
    tick[4][0] = [30, "not an epoch", 0]
    with pytest.raises(wire.WireError):
        wire.decode_downlink(b"*" + msgpack.packb(tick))


def test_a_frame_of_an_unknown_kind_is_told_from_a_broken_one():
    with pytest.raises(wire.UnknownKindError):
        wire.decode_downlink(b"*" + msgpack.packb([99, 1]))


@pytest.mark.parametrize(
    ("words", "width"), [([0], 1), ([1, 255], 1), ([256, 0, 3], 2), ([1 << 16, 1], 3), ([1 << 24, 0], 4)]
)
def test_a_column_is_as_narrow_as_its_largest_word(words, width):
    column = wire.narrow(wire.pack_words(words))
    assert column == b"".join(word.to_bytes(width) for word in words)
    assert wire.unpack_words(wire.widen(column, len(words))) == tuple(words)
