"""Keeps judged epochs in the compact form that the page draws from. assets/data.js reads it back."""

import base64
import zlib
from array import array
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Context, Decimal
from functools import cached_property
from typing import NamedTuple

import msgspec
import numpy as np

from coordinator import record
from coordinator.alarms.alarm import sentences
from coordinator.audit import AuditStream, EpochAudit, EpochSummary, Subscriber, Verdict
from coordinator.audit.findings import EpochLines
from coordinator.centralized import Statistic
from coordinator.report.scenes import Scene, Scenes, interference
from coordinator.report.states import cells_of
from coordinator.report.troubles import Troubles
from coordinator.workload import EpochLabel
from nodes.settings import Settings
from nodes.survey.model import SurveyModel
from nodes.text import printable

NO_STATISTIC = -1
_MOST_DECADES = 1_000_000
_THREE_DIGITS = Context(prec=3)


def code_of(p: Statistic | None) -> int:
    """Three digits after the number of decades below 1, so 0.0278 is 2278. A float would lose 1e-400."""
    if not p:
        return NO_STATISTIC if p is None else 0
    if not isinstance(p, Decimal):
        p = _THREE_DIGITS.divide(*p.as_integer_ratio())
    text = f"{p:.2e}"
    return min(-int(text[5:]), _MOST_DECADES) * 1000 + int(text[0] + text[2:4])


def pack(data: bytes) -> str:
    """Deflated, in base64."""
    return base64.b64encode(zlib.compress(data)).decode()


def pack_codes(codes: Sequence[int]) -> str:
    """32-bit words as four planes of bytes, lowest first. The high planes hardly vary, and deflate away."""
    return pack(np.array(codes, "<i4").view(np.uint8).reshape(-1, 4).T.tobytes())


# The browser unpacks one block of epochs at a time, so a long run opens as fast as a short one.
_CELLS_PER_BLOCK = 50_000
_EPOCHS_PER_BLOCK = 250
# A window moves on by a block at a time, so its blocks are a small share of it.
_BLOCKS_PER_WINDOW = 10
_MOST_REASONS = 5


@dataclass(frozen=True, eq=False)
class Lineup:
    """The settings and the roster of a stretch of epochs."""

    settings: Settings
    names: list[str]
    model: SurveyModel | None

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}


class Overview(NamedTuple):
    """What the page knows of every epoch at once."""

    number: int
    label: EpochLabel
    time: str | None
    verdict: Verdict
    # The survey's and the rule's together.
    messages: int
    detections: int
    centralized: int
    near_object: int
    cells: bytes
    scene: Scene | None
    most_interference: int


class _Detail(msgspec.Struct, omit_defaults=True):
    """One epoch. Times are in microseconds from its opening, or else from its first line in the record."""

    causes: list[str]
    expected: int | None
    opened: bool
    # Time, place (-1 for a stranger) and rung.
    announcements: list[tuple[int, int, int]]
    late: list[tuple[int, int]]
    rounds: int
    closed: tuple[int, str] | None
    # What sensors said of themselves, such as "calibrating", by place.
    conditions: dict[int, str]
    # The reasons of those that detected, as sentences.
    why: list[str]
    # With --downlink speakers.
    standing: int | None = None
    # With --cancel: the time, place, stage and z of each survey message, and the interference by place.
    survey: list[tuple[int, int, int, float]] | None = None
    interference: list[int] | None = None
    # The times of an epoch that opened with others are those of its batch, and the page shows none.
    batched: bool = False
    unheard: int = 0
    # On a shared channel: by place, each next hop that is not the usual one.
    detours: dict[int, int] = {}


class Block(NamedTuple):
    """Epochs in a row with one lineup. `packed` is what the browser unpacks when it needs them."""

    lineup: Lineup
    epochs: list[Overview]
    packed: dict[str, str]


@dataclass
class _OpenBlock:
    lineup: Lineup
    epochs: list[Overview] = field(default_factory=list)
    details: list[_Detail] = field(default_factory=list)
    # For each epoch and place: what BH was given, and the epoch's own p-value where that differs.
    statistics: "array[int]" = field(default_factory=lambda: array("i"))
    own: "array[int]" = field(default_factory=lambda: array("i"))

    def add(self, audit: EpochAudit, scene: Scene | None, detours: dict[int, int]) -> None:
        names, reports, statistics = self.lineup.names, audit.evidence.reports, audit.statistics()
        detail = _detail(audit, self.lineup, detours)
        self.epochs.append(_overview(audit, self.lineup, scene, max(detail.interference or [0])))
        self.details.append(detail)
        if self.own or any(report.statistic is not None for report in reports.values()):
            self.own = self.own or self.statistics[:]
            self.own.extend([code_of(report.p if report else None) for report in map(reports.get, names)])
        self.statistics.extend([code_of(statistics.get(name)) for name in names])

    def copy(self) -> "_OpenBlock":
        return replace(
            self,
            epochs=self.epochs[:],
            details=self.details[:],
            statistics=self.statistics[:],
            own=self.own[:],
        )

    def close(self) -> Block:
        packed = {
            "details": pack(msgspec.json.encode(self.details)),
            "statistics": pack_codes(self.statistics),
        }
        return Block(self.lineup, self.epochs, packed | ({"own": pack_codes(self.own)} if self.own else {}))


class Window(NamedTuple):
    """How much of a run without end to keep: whichever is reached first."""

    epochs: int
    cells: int

    def length(self, sensors: int) -> int:
        return min(self.epochs, self.cells // max(sensors, 1))


class Collector(Subscriber):
    """Takes each epoch from the audit. With a `window`, it forgets the oldest."""

    def __init__(self, window: Window | None = None) -> None:
        self._window = window
        self._closed: deque[Block] = deque()
        self._open: _OpenBlock | None = None
        self._scenes, self._context = Scenes(), record.Context()
        self._troubles = Troubles(self._context)

    def begin(self, stream: AuditStream, header: record.Run) -> None:
        self._context, self._troubles = header.context, Troubles(header.context)

    def add(self, audit: EpochAudit, epoch: EpochSummary) -> None:
        block = self._open
        lineup = block.lineup if block else None
        if lineup is None or lineup.names != audit.roster or lineup.settings != audit.settings:
            lineup = Lineup(audit.settings, list(audit.roster), audit.model)
        if block is None or lineup is not block.lineup or self._is_full(block):
            if block:
                self._closed.append(block.close())
                self._forget(len(lineup.names))
            block = self._open = _OpenBlock(lineup)
        self._troubles.add(audit)
        block.add(audit, self._scenes.add(audit, self._context), self._troubles.detours)

    def copy(self) -> "Collector":
        """One that later epochs do not change. It is quick, as nothing is packed yet."""
        other = Collector(self._window)
        other._closed, other._open = self._closed.copy(), self._open and self._open.copy()
        return other

    def blocks(self) -> list[Block]:
        return [*self._closed, self._open.close()] if self._open else []

    def _is_full(self, block: _OpenBlock) -> bool:
        held, sensors = len(block.epochs), len(block.lineup.names)
        if self._window:
            return held * _BLOCKS_PER_WINDOW >= self._window.length(sensors)
        return held >= _EPOCHS_PER_BLOCK or held * sensors >= _CELLS_PER_BLOCK

    def _forget(self, sensors: int) -> None:
        if self._window:
            spare = sum(len(block.epochs) for block in self._closed) - self._window.length(sensors)
            while self._closed and spare >= len(self._closed[0].epochs):
                spare -= len(self._closed.popleft().epochs)


def _overview(audit: EpochAudit, lineup: Lineup, scene: Scene | None, most_interference: int) -> Overview:
    return Overview(
        audit.evidence.epoch,
        audit.label,
        audit.time,
        audit.verdict,
        audit.messages + audit.survey_messages,
        len(audit.detected),
        len(audit.centralized),
        len(audit.near_object or ()),
        cells_of(audit, lineup.places, len(lineup.names)),
        scene,
        most_interference,
    )


def _earliest(evidence: EpochLines) -> float:
    times = [each.at for each in evidence.survey] + [each.at for each in evidence.announcements]
    times += [each.at for each in evidence.late] + ([evidence.closed.at] if evidence.closed else [])
    return min(times, default=0.0)


def _detail(audit: EpochAudit, lineup: Lineup, detours: dict[int, int]) -> _Detail:
    evidence, places = audit.evidence, lineup.places
    origin = evidence.opened.at if evidence.opened else _earliest(evidence)

    def since(at: float) -> int:
        return round(min(max(0.0, at - origin), 1e9) * 1e6)

    return _Detail(
        causes=[finding.text for finding in audit.findings],
        expected=audit.expected_messages,
        opened=evidence.opened is not None,
        announcements=[(since(a.at), places.get(a.sensor, -1), a.rung) for a in evidence.announcements],
        late=[(since(late.at), places.get(late.sensor, -1)) for late in evidence.late],
        rounds=evidence.round,
        closed=(since(evidence.closed.at), evidence.closed.reason) if evidence.closed else None,
        conditions={
            places[name]: printable(report.condition)
            for name, report in evidence.reports.items()
            if report.condition and name in places
        },
        why=sentences(audit.why, audit.length_s, _MOST_REASONS),
        standing=evidence.standing if audit.settings.downlink == "speakers" else None,
        survey=[(since(s.at), places.get(s.sensor, -1), s.stage, s.z) for s in evidence.survey]
        if audit.settings.cancel
        else None,
        interference=interference(audit),
        batched=evidence.batched,
        unheard=len(audit.unheard),
        detours=detours,
    )
