"""Why a sensor detected: the one feature of its readings that was most unusual."""

import math
from typing import Annotated

import msgspec

from nodes.text import counted, printable, spoken_duration

MAX_MODALITY_CHARS = 255
_DAY_S = 86_400
# For each view: what the modality did, and the word for its usual bound.
_PHRASES = {
    "high": ("was {value}{over}", "most"),
    "low": ("was {value}{over}", "least"),
    "rise": ("rose by {value} in {span}", "most"),
    "fall": ("fell by {value} in {span}", "most"),
    "unsteady": ("moved by {value} a step for {span}", "most"),
    "unchanged": ("did not change for {value}", "longest"),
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

    def undoes(self, earlier: "Why") -> bool:
        """Whether this may be only the end of what `earlier` told of, as a fall is after a rise."""
        same_way = next(
            (views for views in (("high", "rise"), ("low", "fall")) if earlier.view in views), None
        )
        return self.modality == earlier.modality and same_way is not None and self.view not in same_way

    def sentence(self, sensor: str, epoch_s: float | None = None) -> str:
        """As in "cellar: humidity rose by 25 in 40 min; on a usual day the most is 6"."""
        did, bound = _PHRASES.get(self.view, ("was unusual, at {value}", "most"))
        span = _length(self.span_epochs, epoch_s)
        if self.view == "unchanged":
            value, usual = _length(self.value, epoch_s), _length(self.usual, epoch_s)
        else:
            value, usual = _told_apart(self.value, self.usual)
        did = did.format(value=value, span=span, over=f" on average over {span}" * (self.span_epochs > 1))
        if not self.block_epochs:
            normal = f"usually it is {usual}"
        elif epoch_s and math.isclose(self.block_epochs * epoch_s, _DAY_S, rel_tol=0.05):
            normal = f"on a usual day the {bound} is {usual}"
        else:
            normal = f"in a usual stretch of {_length(self.block_epochs, epoch_s)} the {bound} is {usual}"
        return printable(f"{sensor}: {self.modality} {did}; {normal}")


def _length(epochs: float, epoch_s: float | None) -> str:
    return spoken_duration(epochs * epoch_s) if epoch_s else counted(round(epochs), "epoch")


def _told_apart(value: float, usual: float) -> tuple[str, str]:
    """Both to three digits, or to as many more as show how they differ, as a pressure in Pa needs."""
    size, gap = max(abs(value), abs(usual)), min(abs(value - usual), 1e300)
    digits = min(12, max(3, 2 + math.floor(math.log10(size) - math.log10(gap)))) if gap else 3
    return f"{float(f'{value:.{digits}g}') + 0:.12g}", f"{float(f'{usual:.{digits}g}') + 0:.12g}"
