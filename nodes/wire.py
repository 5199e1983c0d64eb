"""The one codec: every frame on the bus and on the audit channel. docs/wire.md is its specification."""

import struct
from decimal import Decimal
from typing import Annotated, Any, Literal, cast, get_args

import msgpack
import msgspec

from nodes.episode import Episode
from nodes.errors import InputError
from nodes.scoring.learning import Progress
from nodes.scoring.why import Why
from nodes.settings import SETTING_ABILITIES, Settings
from nodes.survey.model import SurveyModel

VERSION = 1
TOKEN_BYTES = 8
WORD_BYTES = 4
MAX_NAME_BYTES = 255
MAX_UPLINK_BYTES = 512
MAX_REPORT_BYTES = 1 << 20
# The wait for a sensor that makes no progress, or for its last reports, unless a run sets another.
DEADLINE_S = 10.0
BROADCAST = b"*"
PRIVATE = b"@"
THE_BUS, EVERYONE = -1, -2
# The ability to read `Packed` entries. No run needs it.
PACKED = "packed"
# What this release says in its hello that it can do.
ABILITIES = (*SETTING_ABILITIES, PACKED)

U32 = Annotated[int, msgspec.Meta(ge=0, lt=1 << 32)]
Count = Annotated[int, msgspec.Meta(ge=0, lt=1 << 62)]
Token = Annotated[bytes, msgspec.Meta(min_length=TOKEN_BYTES, max_length=TOKEN_BYTES)]
Word = Annotated[bytes, msgspec.Meta(min_length=WORD_BYTES, max_length=WORD_BYTES)]
Role = Literal["sensor", "observer"]
CloseReason = Literal["settled", "deadline"]
# For each kind of traffic, its frames and its bytes.
Counts = dict[str, tuple[Count, Count]]


class WireError(ValueError):
    """Bytes that are not a frame. The reader counts them and goes on."""


class UnknownKindError(WireError):
    """A frame of a later release, which is ignored without a word."""


class Frame(msgspec.Struct, array_like=True, frozen=True, gc=False, omit_defaults=True):
    """An array that starts with its kind. Elements past the known ones are ignored."""


class Hello(Frame, frozen=True, tag=1):
    """A request to join. `token` names this process, and its private topic."""

    version: U32
    token: Token
    name: str
    role: Role
    abilities: tuple[str, ...] = ()


class Answer(Frame, frozen=True, tag=2):
    """The reply to a roll call."""

    run: U32
    place: U32
    call: Count


class Announce(Frame, frozen=True, tag=3):
    """A sensor's one message of an epoch. The bus reads all but `body`."""

    run: U32
    place: U32
    epoch: U32
    round: U32
    body: Word


class Ask(Frame, frozen=True, tag=4):
    """A NACK: send the entries from `first` on."""

    run: U32
    place: U32
    life: U32
    first: Count


class Ack(Frame, frozen=True, tag=5):
    """At the lockstep pace: every entry before `next` has been acted on."""

    run: U32
    place: U32
    life: U32
    next: Count
    unechoed: bool


class Leave(Frame, frozen=True, tag=6):
    run: U32
    place: U32
    # A process that has lost its place cannot leave for its successor.
    token: bytes = b""


class Open(Frame, frozen=True, tag=30):
    """An epoch begins."""

    epoch: U32
    at_us: Count


class Heard(Frame, frozen=True, tag=31):
    """Announcements as two columns of words, so that most sensors need only their length."""

    epoch: U32
    at_us: Count
    round: U32
    places: bytes
    bodies: bytes

    def __post_init__(self) -> None:
        if len(self.places) != len(self.bodies) or len(self.places) % WORD_BYTES:
            raise ValueError("places and bodies must hold the same number of words")

    @property
    def count(self) -> int:
        return len(self.places) // WORD_BYTES

    def unpacked(self) -> "Heard":
        return self

    def packed(self) -> "Packed":
        return Packed(
            self.epoch, self.at_us, self.round, self.count, narrow(self.places), narrow(self.bodies)
        )


class Packed(Frame, frozen=True, tag=34):
    """`Heard`, with each column no wider than its largest word needs."""

    epoch: U32
    at_us: Count
    round: U32
    count: U32
    places: bytes
    bodies: bytes

    def __post_init__(self) -> None:
        _check_width(self.places, self.count)
        _check_width(self.bodies, self.count)

    def unpacked(self) -> Heard:
        columns = widen(self.places, self.count), widen(self.bodies, self.count)
        return Heard(self.epoch, self.at_us, self.round, *columns)


class Standing(Frame, frozen=True, tag=35):
    """The standing count of an epoch, at its opening and whenever it is raised."""

    epoch: U32
    at_us: Count
    count: U32


class Round(Frame, frozen=True, tag=32):
    """A round of `paper` begins, or a stage of a survey has ended."""

    epoch: U32
    at_us: Count
    round: U32
    # In a survey, the announcements of the stages before, so that a sensor can tell if it has them all.
    messages: U32 = 0


class Close(Frame, frozen=True, tag=33):
    """An epoch is over, after so many announcements."""

    epoch: U32
    at_us: Count
    messages: U32
    reason: CloseReason


class Skipped(Frame, frozen=True, tag=0):
    """Never sent. It holds the sequence number of an entry whose kind this release does not know."""

    epoch: U32 = 0
    at_us: Count = 0


Entry = Open | Heard | Packed | Round | Standing | Close | Skipped


class Welcome(Frame, frozen=True, tag=10):
    """Admission, with all that a member must know of the run."""

    version: U32
    run: U32
    life: U32
    place: U32
    name: str
    settings: Settings
    next_number: Count
    next_epoch: U32
    survey: SurveyModel | None = None
    # 0 where epochs follow no clock.
    period_us: Count = 0
    # The name of the steady clock of the bus's machine, and how far the bus's own clock is ahead of it.
    shared_clock: tuple[U32, int] | None = None

    def __post_init__(self) -> None:
        self.settings.check()
        self.settings.check_survey(self.survey)


class Refusal(Frame, frozen=True, tag=11):
    reason: str


class Call(Frame, frozen=True, tag=12):
    """A roll call. Call 0 only says that the bus is there, and gets no answer."""

    run: U32
    life: U32
    call: Count
    # Before answering, do the work of one stage of a survey, so that the bus can time it.
    work: bool = False


class Tick(Frame, frozen=True, tag=13):
    """The entries from number `first` on, and where the bus stands. With none, it is a heartbeat."""

    run: U32
    life: U32
    first: Count
    entries: list[Entry]
    head: Count
    oldest: Count
    opened: U32
    closed: U32
    over: bool
    spacing_us: Count


class Schedule(Frame, frozen=True, tag=17):
    """All that a silent sensor needs under --downlink speakers. It is also the heartbeat."""

    run: U32
    life: U32
    at_us: Count
    # Whether to set one's clock by `at_us`. Not so in a busy moment, when the frame may have waited.
    sync: bool
    # Epoch `first` opens at `opens_us`, and one more each period up to `last`.
    first: U32
    last: U32
    opens_us: Count
    period_us: Annotated[int, msgspec.Meta(ge=1, lt=1 << 62)]
    window_us: Count
    retry_us: Count
    # How long past the window an undecided speaker asks for the final relay. 0 where no loss is expected.
    confirm_us: Count
    # The standing count is `standing` from epoch `since` on, and `before` until then.
    before: U32
    since: U32
    standing: U32
    over: bool


class Relay(Frame, frozen=True, tag=18):
    """Every announcement of an epoch so far, for one of its speakers. `bodies` is a narrowed column."""

    run: U32
    life: U32
    epoch: U32
    standing: U32
    final: bool
    count: U32
    bodies: bytes

    def __post_init__(self) -> None:
        _check_width(self.bodies, self.count)


class Roster(Frame, frozen=True, tag=14):
    """For observers: the names of the places from `first` on."""

    run: U32
    first: U32
    names: list[str]
    epochs: U32 | None
    periodic: bool
    # The Unix time at which the bus's clock read 0, and the period. Each is 0 if there is none.
    origin_us: Count = 0
    period_us: Count = 0


class Ledger(Frame, frozen=True, tag=15):
    """For observers: the bus's running counts of traffic."""

    run: U32
    life: U32
    traffic: Counts
    dropped: dict[str, Count]
    # What each sensor sent between joining and leaving, by kind. Only at the end and at barriers.
    by_sensor: dict[str, dict[str, Count]]
    left: U32
    final: bool
    roll_call_us: Count
    window_us: Count
    # Apart from joining: all that sensors sent ("uplink"), and all sent to them ("broadcast", "private").
    airtime: Counts = {}
    # Like `by_sensor`: the frames and bytes that each sent, then those sent to it alone.
    links: dict[str, tuple[Count, Count, Count, Count]] = {}


class Late(Frame, frozen=True, tag=16):
    """For observers: an announcement that came after its close."""

    run: U32
    place: U32
    epoch: U32
    at_us: Count


class Fate(Frame, frozen=True):
    """What became of one frame. A broadcast has one, and another for each sensor that it did not reach."""

    # 0 while the sensors join.
    epoch: U32
    at_us: Count
    kind: str
    # Each is a place, `THE_BUS` or `EVERYONE`.
    sender: int
    receiver: int
    size: Count
    lost: bool = False
    arrived_us: Count | None = None


class Fates(Frame, frozen=True, tag=19):
    """For observers, from a channel: the rows of a trace, and each place's counts as in `Farewell`."""

    run: U32
    rows: list[Fate]
    counts: list[tuple[U32, tuple[Count, Count], Counts, Count, Count]] = []


class Outcome(Frame, frozen=True):
    """What one sensor saw and did in one epoch."""

    epoch: U32
    p: Decimal | None
    announced: bool
    detected: bool
    heard: U32
    round: U32
    echoed: bool
    # Its turn came only with the close, or it never saw the close.
    late: bool
    # Without repair, the numbers of the entries that it heard. Otherwise it heard the first `heard`.
    numbers: list[Count] | None
    # What it tested in place of p, if anything.
    statistic: Decimal | None = None
    condition: Annotated[str, msgspec.Meta(max_length=32)] = ""
    # The standing count that it went by.
    standing: U32 = 0
    # The stage of the survey in which it spoke, and whether it missed a part of the survey.
    stage: U32 = 0
    missed: bool = False
    # Only where it detected on readings.
    why: Why | None = None
    progress: Progress | None = None
    # When it decided, on the bus's clock. Only a sensor on the bus's machine can say.
    decided_us: Count | None = None
    episodes: Annotated[tuple[Episode, ...], msgspec.Meta(max_length=32)] = ()
    # Under a user's own rule: how many it had to hear before it would speak.
    turn: U32 | None = None

    def __post_init__(self) -> None:
        check_probability(self.p, self.statistic)


class Reports(Frame, frozen=True, tag=20):
    """A sensor's outcomes, for the observer alone."""

    run: U32
    name: str
    token: Token
    pid: U32
    outcomes: list[Outcome]
    # The life of the bus by whose settings it played them. 0 from a sensor that does not say.
    life: U32 = 0
    # What injected faults have lost of its frames since its last report.
    lost_up: Counts = {}


class Farewell(Frame, frozen=True, tag=21):
    """A sensor's last frame to the observer, with its own counts."""

    run: U32
    name: str
    received: tuple[Count, Count]
    # What the injected faults did on this sensor's link, less what its reports have told.
    lost_up: Counts
    lost_down: Count
    duplicated: Count


class Resent(Frame, frozen=True, tag=22):
    """An encoded `Reports` or `Farewell` that was sent on a connection that broke. It may have arrived."""

    frame: bytes


Uplink = Hello | Answer | Announce | Ask | Ack | Leave
Downlink = Welcome | Refusal | Call | Tick | Schedule | Relay | Roster | Ledger | Late | Fates
Audit = Reports | Farewell | Resent

# The kind of traffic that a sensor's frame is counted as. Only the bus can tell a first announcement.
UPLINK_KINDS: dict[type[Frame], str] = {
    Hello: "join",
    Answer: "join",
    Leave: "join",
    Announce: "retransmission",
    Ask: "repair",
    Ack: "ack",
}


_ZERO, _ONE = Decimal(0), Decimal(1)


def check_probability(p: Decimal | None, statistic: Decimal | None = None) -> None:
    if p is not None and not (p.is_finite() and _ZERO <= p <= _ONE):
        raise ValueError("p must be between 0 and 1")
    if statistic is not None:
        check_probability(statistic)


def name_problem(name: str) -> str | None:
    """Why a sensor cannot go by this name, if it cannot."""
    if not name:
        return "a sensor's name cannot be empty"
    try:
        size = len(name.encode())
    except UnicodeEncodeError:
        return "a sensor's name must be valid Unicode"
    return f"a sensor's name holds at most {MAX_NAME_BYTES} bytes" if size > MAX_NAME_BYTES else None


def pack_words(words: list[int]) -> bytes:
    return struct.pack(f">{len(words)}I", *words)


def unpack_words(data: bytes) -> tuple[int, ...]:
    return struct.unpack(f">{len(data) // WORD_BYTES}I", data)


def narrow(words: bytes) -> bytes:
    """A column of words without the leading bytes that are 0 in all of them. One byte always stays."""
    spare = next((at for at in range(WORD_BYTES - 1) if words[at::WORD_BYTES].strip(b"\0")), WORD_BYTES - 1)
    column = bytearray(words)
    for width in range(WORD_BYTES, WORD_BYTES - spare, -1):
        del column[::width]
    return bytes(column)


def widen(column: bytes, count: int) -> bytes:
    """The `count` words of a narrowed column."""
    words, width = bytearray(count * WORD_BYTES), len(column) // count
    for at in range(width):
        words[WORD_BYTES - width + at :: WORD_BYTES] = column[at::width]
    return bytes(words)


def _check_width(column: bytes, count: int) -> None:
    if not count or len(column) % count or not 1 <= len(column) // count <= WORD_BYTES:
        raise ValueError("a column must hold 1 to 4 bytes for each announcement")


def encode(frame: Frame) -> bytes:
    return _ENCODER.encode(frame)


def decode_uplink(data: bytes) -> Uplink:
    return cast(Uplink, _decode(data, _UplinkBox))


def decode_downlink(data: bytes) -> Downlink:
    """Decode a downlink message, topic included."""
    start = len(BROADCAST) if data[:1] == BROADCAST else len(PRIVATE) + TOKEN_BYTES
    return cast(Downlink, _decode(data[start:], _DownlinkBox))


def decode_audit(data: bytes) -> Audit:
    return cast(Audit, _decode(data, _AuditBox))


_ENCODER = msgspec.msgpack.Encoder()


# msgspec keeps its analysis of a struct but repeats that of a bare union, so each union gets a struct.
class _UplinkBox(Frame, frozen=True):
    frame: Uplink


class _DownlinkBox(Frame, frozen=True):
    frame: Downlink


class _AuditBox(Frame, frozen=True):
    frame: Audit


def _decode(data: bytes, box: type[_UplinkBox | _DownlinkBox | _AuditBox]) -> Frame:
    try:
        # unpackb bounds every length by the size of the data.
        array = msgpack.unpackb(data)
        try:
            return msgspec.convert([array], box, builtin_types=(bytes,)).frame
        except msgspec.ValidationError:
            return msgspec.convert([_without_unknown_kinds(array)], box, builtin_types=(bytes,)).frame
    except UnknownKindError:
        raise
    except (
        ValueError,
        ArithmeticError,
        InputError,
        msgspec.ValidationError,
        msgpack.UnpackException,
    ) as error:
        raise WireError(str(error) or type(error).__name__) from None


_KINDS = {frame.__struct_config__.tag for frame in get_args(Uplink | Downlink | Audit | Entry)}
_ENTRIES_AT = 1 + Tick.__struct_fields__.index("entries")


def _without_unknown_kinds(array: Any) -> Any:
    if _is_unknown(array):
        raise UnknownKindError(f"a frame of kind {array[0]}")
    match array[:1] + array[_ENTRIES_AT:] if isinstance(array, list) else None:
        case [Tick.__struct_config__.tag, list(entries), *_]:
            array[_ENTRIES_AT] = [[0] if _is_unknown(entry) else entry for entry in entries]
    return array


def _is_unknown(array: Any) -> bool:
    return isinstance(array, list) and bool(array) and type(array[0]) is int and array[0] not in _KINDS
