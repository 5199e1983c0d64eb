"""The blocks in which a sensor learns its normal, and what `--learn` goes with. It needs no NumPy."""

import math
from collections.abc import Mapping
from typing import Annotated

import msgspec
from msgspec.structs import replace

from nodes.errors import InputError, OptionError
from nodes.settings import Settings
from nodes.text import counted, parse_duration, spoken_duration

EXTREMES = "extremes"
DEFAULT_SPAN = "28d"
# What an epoch is taken to last where nothing says, which makes the default span 4,032 epochs.
ASSUMED_EPOCH_S = 600.0
BLOCKS, LEAST_BLOCKS, ROUTINE_SPAN = 28, 6, 91
_SHORTEST_FIRST_BLOCK = 16
_LONGEST_SPAN = BLOCKS * 10**9
_Count = Annotated[int, msgspec.Meta(ge=0, le=1 << 60)]


class Blocks(msgspec.Struct, frozen=True):
    """Where a sensor stands in its blocks. Only the epochs in which it has a value count."""

    full_length: Annotated[int, msgspec.Meta(ge=1, le=_LONGEST_SPAN)]
    # The epochs of a fixed calibration, after which nothing more is learnt.
    calibration: _Count | None = None
    # How many more times the blocks will merge in pairs before they have their full length.
    merges: Annotated[int, msgspec.Meta(ge=0, le=60)] = 0
    kept: Annotated[int, msgspec.Meta(ge=0, le=BLOCKS)] = 0
    # The epochs of the block under way.
    filled: _Count = 0

    def __post_init__(self) -> None:
        if self.room is not None and self.room < 1:
            raise ValueError("the block under way is longer than a block")

    @classmethod
    def learning(cls, span_epochs: int) -> "Blocks":
        length = round(span_epochs / BLOCKS)
        return cls(length, merges=max(0, (length // _SHORTEST_FIRST_BLOCK).bit_length() - 1))

    @classmethod
    def fixed(cls, epochs: int) -> "Blocks":
        return cls(round(epochs / BLOCKS), epochs)

    @property
    def learns(self) -> bool:
        """Whether it keeps learning, as under `--learn`."""
        return self.calibration is None

    @property
    def length(self) -> int:
        return -(-self.full_length >> self.merges)

    @property
    def shortness(self) -> float:
        """How many of the present blocks make a full one."""
        return self.full_length / self.length

    @property
    def room(self) -> int | None:
        """The epochs until the block under way ends, or None if no more is learnt."""
        if self.calibration is None:
            return self.length - self.filled
        ends = [blocks * self.calibration // BLOCKS for blocks in (self.kept, self.kept + 1)]
        return ends[1] - ends[0] - self.filled if self.kept < BLOCKS else None

    @property
    def may_detect(self) -> bool:
        return self.learns or self.kept == BLOCKS

    @property
    def learnt_epochs(self) -> int:
        return min(self.kept * self.length + self.filled, self.whole_epochs)

    @property
    def ready_epochs(self) -> int:
        """How many epochs it takes to give a first p-value."""
        return self.calibration or LEAST_BLOCKS * Blocks.learning(self.whole_epochs).length

    @property
    def whole_epochs(self) -> int:
        return self.calibration or BLOCKS * self.full_length

    @property
    def progress(self) -> "Progress":
        shares = (100 * self.learnt_epochs // goal for goal in (self.ready_epochs, self.whole_epochs))
        ready, learnt = shares if self.room is not None else (100, 100)
        return Progress(min(ready, 100), learnt, self.full_length, self.learns)

    def after(self, epochs: int) -> "Blocks":
        """So many epochs later, which are at most `room`."""
        if epochs != self.room:
            return replace(self, filled=self.filled + epochs)
        if self.merges and self.kept + 1 == BLOCKS:
            return replace(self, merges=self.merges - 1, kept=BLOCKS // 2, filled=0)
        return replace(self, kept=min(self.kept + 1, BLOCKS), filled=0)


class Progress(msgspec.Struct, frozen=True, gc=False):
    """What a sensor tells the observer of its calibration or its learning."""

    # In percent, the way to its first p-value, and to all that it will learn.
    ready: Annotated[int, msgspec.Meta(ge=0, le=100)]
    learnt: Annotated[int, msgspec.Meta(ge=0, le=100)]
    # Where the score is `extremes`, the length of a full block, and whether it keeps learning.
    block_epochs: _Count = 0
    learns: bool = False


class SavedExtremes(msgspec.Struct, frozen=True):
    """All that `Extremes` holds. Each array is little-endian doubles, deflated."""

    blocks: Blocks
    modalities: Annotated[int, msgspec.Meta(ge=0, le=4096)]
    recent: bytes
    since: bytes
    # In xz, column by column: `uncapped` blocks as they came, the kept ones as learnt, and the newest.
    maxima: bytes
    # State format 2 lacks the rest. Its maxima are deflated like the others, and lack the views `stays`.
    uncapped: Annotated[int, msgspec.Meta(ge=0, le=ROUTINE_SPAN)] = 0
    medians: bytes = b""
    hours: bytes = b""
    into_hour: _Count = 0
    epoch_s: Annotated[float, msgspec.Meta(ge=1e-9, le=1e12)] | None = None


def span_epochs(learn: str | int, epoch_s: float | None) -> int:
    """The epochs that `--learn` names, as a number or as a time. Raises InputError."""
    text = str(learn).strip()
    if text.isascii() and text.isdigit():
        epochs = float(text)
    else:
        try:
            epochs = parse_duration(text, "--learn") / (epoch_s or ASSUMED_EPOCH_S)
        except InputError:
            raise OptionError(
                "{learn} needs a time, such as 28d, or a number of epochs, not {!r}", text
            ) from None
    if not BLOCKS <= round(min(epochs, 2 * _LONGEST_SPAN)) <= _LONGEST_SPAN:
        each = f" of {spoken_duration(epoch_s or ASSUMED_EPOCH_S)}" * (not text.isdigit())
        raise OptionError(
            "{learn} {} is {:,.0f} epochs{}; it is cut into {} blocks, so it needs from {} to {:,}",
            text,
            epochs,
            each,
            BLOCKS,
            BLOCKS,
            _LONGEST_SPAN,
        )
    return round(epochs)


def hold_epochs(learning: Blocks | None, hold_s: float | None, epoch_s: float | None) -> int:
    """For how many more epochs a value stands. Only a sensor that learns holds any by default."""
    if hold_s is not None:
        return int(min(hold_s / (epoch_s or ASSUMED_EPOCH_S) + 1e-9, _LONGEST_SPAN))
    return learning.full_length // 8 if learning else 0


def warm_up_note(blocks: Blocks, epoch_s: float | None) -> str:
    """From when a learning sensor can detect, and when it will have learnt a whole span."""

    def length(epochs: int) -> str:
        return spoken_duration(epochs * epoch_s) if epoch_s else counted(epochs, "epoch")

    to_ready, to_whole = (goal - blocks.learnt_epochs for goal in (blocks.ready_epochs, blocks.whole_epochs))
    if to_whole <= 0:
        return f"has learnt a whole span of {length(blocks.whole_epochs)}, and keeps learning"
    ready = f"can detect after {length(to_ready)} of readings" if to_ready > 0 else "can detect now"
    first = (
        "days" if epoch_s and math.isclose(blocks.full_length * epoch_s, 86_400, rel_tol=0.5) else "blocks"
    )
    whole = f"will have learnt a whole span in {length(to_whole)}"
    return f"{ready}, and {whole}; the first {first} bring more alarms"


def problem_with(learn: object, score: object, **others: object) -> OptionError | None:
    """Why these options about readings cannot go together, where `extremes` is the score."""
    if learn is not None and score not in (None, EXTREMES):
        return OptionError("{learn} has its own score, {}, so it cannot go with {score} {}", EXTREMES, score)
    conflicts = {
        "{baseline}": others["baseline"] is not None and "whose work the views `rise` and `fall` do",
        "{examples}": others["events"] is not None
        and "as it looks for anything unusual, and learns from no examples",
        "{calibrate}": None not in (learn, others["calibrate"])
        and "as it learns from the first readings anyway",
    }
    flag = flag_for(learn, score)
    return _first_conflict(flag, conflicts) if flag else None


def flag_for(learn: object, score: object) -> OptionError | None:
    """The option that asks for this score, if one does, as a part for a message."""
    if learn is not None:
        return OptionError("{learn}")
    return OptionError("{score} {}", EXTREMES) if score == EXTREMES else None


def check_network(settings: Settings, flag: OptionError) -> None:
    """Raise OptionError if a network with these settings cannot use this score. `flag` asked for it."""
    conflicts = {
        "{memory}": settings.memory and "which takes epochs for independent; its views already span many",
        "{cancel}": settings.cancel and "which needs a Gaussian projection of each reading",
        "{rule} horizon": settings.rule == "horizon"
        and "which needs p-values with a concave law, and most of these are 1; use {rule} exact",
    }
    if conflict := _first_conflict(flag, conflicts):
        raise conflict


def _first_conflict(flag: OptionError, reasons: Mapping[str, str | bool]) -> OptionError | None:
    """`reasons` has, for each other option, why it cannot go with `flag`, or False."""
    found = (f"{{}} cannot go with {other}, {reason}" for other, reason in reasons.items() if reason)
    return next((OptionError(template, flag) for template in found), None)
