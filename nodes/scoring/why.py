"""Why a sensor detected: the one feature of its readings that was most unusual."""

import math
from typing import Annotated

import msgspec

from nodes.text import counted, printable, spoken_duration

MAX_MODALITY_CHARS = 255
_DAY_S = 86_400
# For each view: what the modality did, and the words for its usual bound.
_PHRASES = {
    "high": ("was {value}{over}", "the most"),
    "low": ("was {value}{over}", "the least"),
    "rise": ("rose by {value} in {span}", "the most"),
    "fall": ("fell by {value} in {span}", "the most"),
    "unsteady": ("moved by {value} a step for {span}", "the most"),
    "unchanged": ("did not change for {value}", "the longest"),
    "stays high": ("stayed at {value} or more for {span}", "the lowest hourly mean"),
    "stays low": ("stayed at {value} or less for {span}", "the highest hourly mean"),
}
# For a limit, a switch and the end of an episode: all that is said of the modality.
_SENTENCES = {
    "above": "was {value}, above the limit of {usual}",
    "below": "was {value}, below the limit of {usual}",
    "on": "is on",
    "off": "is off again",
    "recovered": "is back at {value}",
    "accepted": "is still at {value}, which the sensor now takes for normal; its median was {usual} before",
    "returning": "has moved to {value}, back toward its old median of {usual}",
    "returned": "has returned to {value}, near its old median of {usual}",
}


class Why(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """`value` and `usual` are in the modality's own units, or in epochs for the view `unchanged`."""

    modality: Annotated[str, msgspec.Meta(max_length=MAX_MODALITY_CHARS)]
    view: Annotated[str, msgspec.Meta(max_length=32)]
    span_epochs: Annotated[int, msgspec.Meta(ge=1, lt=1 << 32)]
    value: float
    # How far the view goes in a usual block. For a score without blocks, the calibration's median.
    usual: float
    block_epochs: Annotated[int, msgspec.Meta(ge=0, lt=1 << 32)] = 0

    def __post_init__(self) -> None:
        if not (math.isfinite(self.value) and math.isfinite(self.usual)):
            raise ValueError("a reason's numbers must be finite")

    @classmethod
    def of(cls, modality: str, view: str, span: int, value: float, usual: float, block: int = 0) -> "Why":
        """With twelve digits, which hide the rounding of a mean."""
        value, usual = float(f"{value:.12g}") + 0, float(f"{usual:.12g}") + 0
        return cls(modality[:MAX_MODALITY_CHARS], view, span, value, usual, block)

    def goes_beyond(self, earlier: "Why", times: float) -> bool:
        """Whether this is more than so many times as far from what is usual as `earlier` was."""
        is_alike = (self.view == "unchanged") == (earlier.view == "unchanged")
        return is_alike and abs(self.value - self.usual) > times * abs(earlier.value - earlier.usual)

    def sentence(self, sensor: str, epoch_s: float | None = None) -> str:
        """As in "cellar: humidity rose by 25 in 40 min; on a usual (median) day the most is 6"."""
        span = _length(self.span_epochs, epoch_s)
        if self.view == "unchanged":
            value, usual = _length(self.value, epoch_s), _length(self.usual, epoch_s)
        else:
            value, usual = _told_apart(self.value, self.usual)
        if whole := _SENTENCES.get(self.view):
            return printable(f"{sensor}: {self.modality} {whole.format(value=value, usual=usual)}")
        did, bound = _PHRASES.get(self.view, ("was unusual, at {value}", "the most"))
        did = did.format(value=value, span=span, over=f" on average over {span}" * (self.span_epochs > 1))
        if not self.block_epochs:
            normal = f"its usual (median) value is {usual}"
        elif epoch_s and math.isclose(self.block_epochs * epoch_s, _DAY_S, rel_tol=0.05):
            normal = f"on a usual (median) day {bound} is {usual}"
        else:
            normal = (
                f"in a usual (median) stretch of {_length(self.block_epochs, epoch_s)} {bound} is {usual}"
            )
        return printable(f"{sensor}: {self.modality} {did}; {normal}")


def _length(epochs: float, epoch_s: float | None) -> str:
    return spoken_duration(epochs * epoch_s) if epoch_s else counted(round(epochs), "epoch")


def _told_apart(value: float, usual: float) -> tuple[str, str]:
    """Both to three digits, or to as many more as show how they differ, as a pressure in Pa needs."""
    size, gap = max(abs(value), abs(usual)), min(abs(value - usual), 1e300)
    digits = max(3, 2 + math.floor(math.log10(size) - math.log10(gap))) if gap else 3
    return figure(value, digits), figure(usual, digits)


def figure(number: float, digits: int = 3) -> str:
    """To so many digits, but with all those before the point: 7999 may be a code for a fault."""
    digits = min(12, max(digits, len(f"{abs(number):.0f}")))
    return f"{float(f'{number:.{digits}g}') + 0:.12g}"
