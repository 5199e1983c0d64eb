"""The parts of a summary that count frames, time and the radios' energy."""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

import msgspec

from coordinator import record
from coordinator.audit.findings import EpochAudit
from coordinator.audit.parts import SummaryPart
from coordinator.bus.speakers import HEARTBEAT_EPOCHS, heartbeat_epochs
from coordinator.bus.traffic import KINDS, Radio, Traffic
from nodes import wire
from nodes.errors import InputError
from nodes.settings import Settings


class Volume(msgspec.Struct, frozen=True):
    frames: int = 0
    bytes: int = 0


class Injected(msgspec.Struct, frozen=True):
    """Frames that injected faults lost or doubled, as the sensors that lived to the end counted them."""

    lost: int = 0
    duplicated: int = 0


BATCHED = (
    "Epochs opened together and shared their frames, so none has frames, energy or a delay of its own. "
    "--in-flight 1 gives those."
)


_DIGITS = 4


class Timing(msgspec.Struct, frozen=True):
    # 0 if the record begins in a later life of the bus. Its clock has then run since the first.
    join_s: float = 0.0
    # The median, over epochs, of the time from the opening to the last announcement.
    settle_s: float | None = 0.0
    epochs_s: float = 0.0
    roll_call_s: float = 0.0
    window_s: float = 0.0
    # Only then: that clock at the first opening.
    opened_s: float | msgspec.UnsetType = msgspec.UNSET
    # From an opening to a detection, over all detections. The last is the mean of each epoch's latest.
    detect_mean_s: float | None = None
    detect_p95_s: float | None = None
    detect_last_s: float | None = None

    def labelled(self) -> Iterator[tuple[str, str]]:
        """The known times from an opening, for a person: where each ends, and the figures."""
        if self.detect_mean_s is not None:
            mean, p95, last = map(_milliseconds, (self.detect_mean_s, self.detect_p95_s, self.detect_last_s))
            yield "a detection", f"mean {mean}, 95th percentile {p95}; an epoch's last, mean {last}"
        if self.settle_s is not None:
            yield "the last announcement", f"median {_milliseconds(self.settle_s)}"


def _milliseconds(seconds: float | None) -> str:
    return f"{1000 * (seconds or 0):,.1f} ms".replace(".0 ", " ")


class Frames(SummaryPart):
    """All traffic, from the ledgers of the bus and the observer and from the sensors' farewells."""

    def __init__(self, header: record.Run, keep: int | None = None) -> None:
        super().__init__(header, keep)
        self._ledgers: dict[tuple[str, int], record.Traffic] = {}
        self._lost_up: defaultdict[str, Traffic] = defaultdict(Traffic)
        self._received, self._has_channel = Traffic(), header.context.has_channel
        self._lost_down = self._duplicated = 0
        self._processes: set[str] = set()
        self._judged = Traffic()
        # By sensor, the announcements and survey messages of which the bus accepted no copy.
        self._unheard: defaultdict[str, Traffic] = defaultdict(Traffic)

    def note(self, event: record.Event | record.Damage) -> None:
        if isinstance(event, record.Process):
            self._processes.add(event.token)
        elif isinstance(event, record.Traffic):
            self._ledgers[event.source, event.life] = event
        # A channel has counted all that the sensors' farewells would.
        elif type(event) is record.Lost or (type(event) is record.Farewell and not self._has_channel):
            if event.lost_up:
                self._lost_up[event.sensor].add(event.lost_up)
            self._received.add({"received": event.received})
            self._lost_down += event.lost_down
            self._duplicated += event.duplicated

    def add(self, audit: EpochAudit) -> None:
        heard = audit.evidence.announcements if self.header.periodic else []
        if not (heard or audit.unheard or audit.unheard_in_survey):
            return
        places = {name: place for place, name in enumerate(audit.roster)}

        def size(sensor: str, round_: int = 1) -> int:
            envelope = self.header.run, places.get(sensor, 0), audit.evidence.epoch, round_
            return len(wire.encode(wire.Announce(*envelope, bytes(wire.WORD_BYTES))))

        for each in heard:
            self._judged.count("announcement", size(each.sensor, each.round))
        for kind, names in (("announcement", audit.unheard), ("survey", audit.unheard_in_survey)):
            for name in names:
                self._unheard[name].count(kind, size(name))

    def fields(self) -> dict[str, Any]:
        traffic, sent = Traffic(), defaultdict[str, Counter[str]](Counter)
        for ledger in self._ledgers.values():
            traffic.add(ledger.counts)
            traffic.dropped.update(ledger.dropped)
            for name, kinds in ledger.by_sensor.items():
                sent[name].update(kinds)
        if self.header.periodic:
            # By the clock, a ledger lags behind the epochs judged, or covers others too.
            traffic.set("announcement", self._judged.of("announcement"))
        lost = self._lost_down
        # A frame lost on its way up was still sent, and the bus cannot have counted it.
        for name, lost_up in self._lost_up.items():
            traffic.add(counts := lost_up.snapshot())
            lost += sum(frames for frames, _ in counts.values())
            if not self.header.counts_heard_only:
                sent[name].update({kind: frames for kind, (frames, _) in counts.items() if kind != "join"})
        for name in self._unheard:
            self._recount_unheard(name, traffic, sent[name])
        counts = dict.fromkeys(KINDS, (0, 0)) | traffic.snapshot()
        return {
            "processes": len(self._processes),
            "traffic": {kind: Volume(*volume) for kind, volume in counts.items()},
            "injected": Injected(lost, self._duplicated),
            "dropped": dict(traffic.dropped),
            "received": Volume(*self._received.of("received")),
            "sent_by_sensor": {name: dict(+kinds) for name, kinds in sent.items() if kinds},
        }

    def _recount_unheard(self, name: str, traffic: Traffic, sent: Counter[str]) -> None:
        """An unheard announcement has so far passed for a lost repeat, or for a frame that was dropped."""
        lost = self._lost_up.get(name, Traffic()).of("retransmission")[0]
        passed_for = {"retransmission": lost, "dropped": traffic.of("dropped")[0]}
        for kind, (frames, size) in self._unheard[name].snapshot().items():
            traffic.count(kind, size, frames)
            sent[kind] += frames
            left = frames
            for other in passed_for:
                moved = min(left, passed_for[other])
                traffic.count(other, -min(size * moved // frames, traffic.of(other)[1]), -moved)
                sent[other] -= moved
                passed_for[other] -= moved
                left -= moved

    def resume(self, fields: dict[str, Any]) -> None:
        volume = fields["traffic"]["announcement"]
        unheard = [each.of("announcement") for each in self._unheard.values()]
        frames, size = (sum(each[at] for each in unheard) for at in (0, 1))
        self._judged.set("announcement", (volume.frames - frames, volume.bytes - size))


class _Durations:
    """Their mean, and their quantiles to so many digits, in memory that does not grow with their number."""

    def __init__(self, digits: int = _DIGITS) -> None:
        self._digits, self._counts, self._sum_s = digits, Counter[float](), 0.0

    def __len__(self) -> int:
        return self._counts.total()

    def add(self, durations_s: list[float]) -> None:
        self._sum_s += sum(durations_s)
        self._counts.update(float(f"{each:.{self._digits}g}") for each in durations_s)

    def mean(self) -> float:
        return round(self._sum_s / len(self), 6)

    def median(self) -> float:
        return round((self.at_rank((len(self) + 1) // 2) + self.at_rank(len(self) // 2 + 1)) / 2, 6)

    def at_rank(self, rank: int) -> float:
        values = sorted(self._counts)
        return values[bisect_left(list(accumulate(map(self._counts.__getitem__, values))), rank)]


class Times(SummaryPart):
    """How long joining, settling, detecting and all epochs took, on the bus's clock."""

    def __init__(self, header: record.Run, keep: int | None = None) -> None:
        super().__init__(header, keep)
        self._opened_at: float | None = None
        self._closed_at = 0.0
        # An older record's median had every digit.
        self._settles = _Durations(digits=15 if header.counts_heard_only else _DIGITS)
        self._delays, self._lasts = _Durations(), _Durations()
        # The detections of one machine alone could mislead, so all must have been timed.
        self._all_timed = True
        self._pace = 0.0, 0.0
        self._batched = self._is_resumed = self._has_opened = False

    def note(self, event: record.Event | record.Damage) -> None:
        if not self._has_opened:
            self._has_opened = isinstance(event, record.Open)
            self._is_resumed |= isinstance(event, record.Life) and event.life > 1
        if isinstance(event, record.Traffic) and event.source == "bus":
            self._pace = event.roll_call_s, event.window_s

    def add(self, audit: EpochAudit) -> None:
        if audit.evidence.opened and self._opened_at is None:
            self._opened_at = audit.evidence.opened.at
        if audit.evidence.closed:
            self._closed_at = audit.evidence.closed.at
        if (settle_s := audit.settle_s) is not None:
            self._settles.add([round(settle_s, 6)])
        if audit.detected:
            delays = (audit.delay_s(audit.evidence.reports[name]) for name in audit.detected)
            timed = [delay for delay in delays if delay is not None]
            self._all_timed &= len(timed) == len(audit.detected)
            self._delays.add(timed)
            self._lasts.add(sorted(timed)[-1:])
        self._batched |= audit.evidence.batched

    def fields(self) -> dict[str, Any]:
        if self._opened_at is None:
            return {}
        settle_s = self._settles.median() if self._settles else 0.0
        timing = Timing(
            0.0 if self._is_resumed else self._opened_at,
            None if self._batched or not (self._settles or self.header.counts_heard_only) else settle_s,
            round(max(0.0, self._closed_at - self._opened_at), 6),
            *self._pace,
            self._opened_at if self._is_resumed else msgspec.UNSET,
            *self._detection_s(),
        )
        return {"timing": timing, "batched": self._batched}

    def _detection_s(self) -> list[float]:
        delays = self._delays
        if not (delays and self._all_timed):
            return []
        return [delays.mean(), delays.at_rank(math.ceil(0.95 * len(delays))), self._lasts.mean()]

    def resume(self, fields: dict[str, Any]) -> None:
        timing = fields["timing"]
        self._is_resumed, self._has_opened = timing.opened_s is not msgspec.UNSET, True
        self._opened_at = timing.opened_s if self._is_resumed else timing.join_s


# The thriftiest plain centre's frames, sized like hushnet's: a p-value, its answer, and a heartbeat.
CENTRE_BYTES = 21, 16, 50
_UC_PER_MAH = 3.6e6
# Frames sent, their bytes, frames received, their bytes.
_Load = tuple[float, float, float, float]


class Cost(msgspec.Struct, frozen=True, kw_only=True):
    """An epoch's frames and bytes over all sensors, and the charge in µC for one."""

    sent: float
    sent_bytes: float
    received: float
    received_bytes: float
    mean_uc: float
    # None until the bus has given each sensor's counts, which it does at the end of a run.
    worst_uc: float | None
    worst_sensor: str | None


class EnergySummary(msgspec.Struct, frozen=True):
    radio: Radio
    hushnet: Cost
    # None without reports, which alone tell who would have sent, and on a shared channel, where it is a rule.
    centre: Cost | None
    # Until the first battery is empty, were there no idle listening. Days need a period.
    lifetime_epochs: float | None = None
    lifetime_days: float | None = None

    def lifetime(self) -> str:
        """As a sentence, or empty if it is not known."""
        if self.lifetime_epochs is None:
            return ""
        days = "" if self.lifetime_days is None else f", or {self.lifetime_days:,.0f} days"
        return (
            f"The first battery of {self.radio.battery_mah:,g} mAh would last "
            f"{self.lifetime_epochs:,.0f} epochs{days}, with idle listening left out."
        )

    def why_dearer(self, settings: Settings) -> str:
        """Empty unless the mean sensor spends more than with a centre, as it hears everything."""
        if self.centre is None or self.hushnet.mean_uc <= self.centre.mean_uc or settings.downlink != "all":
            return ""
        why = "hushnet costs more than a centre here because every sensor receives every broadcast."
        try:
            msgspec.structs.replace(settings, downlink="speakers").check()
        except InputError:
            return why
        return f"{why} With --period and --downlink speakers, only those that speak listen."


class Energy(SummaryPart):
    """What the frames would cost the sensors' radios, beside what a fusion centre's would.

    Joining is left out, and so is idle listening. A lost frame costs as much as one that arrives.
    """

    def __init__(self, header: record.Run, keep: int | None = None) -> None:
        super().__init__(header, keep)
        self._ledgers: dict[int, record.Traffic] = {}
        self._lost: defaultdict[str, list[int]] = defaultdict(lambda: [0, 0])
        self._to_centre: Counter[str] = Counter()
        self._epochs = self._last = self._sensor_epochs = 0
        self._batched = False

    def note(self, event: record.Event | record.Damage) -> None:
        if isinstance(event, record.Traffic) and event.source == "bus":
            self._ledgers[event.life] = event
        # On a shared channel the ledger has every transmission, lost or not.
        elif isinstance(event, record.Lost | record.Farewell) and not self.header.context.network:
            for kind, (frames, size) in event.lost_up.items():
                if kind != "join":
                    self._lost[event.sensor][0] += frames
                    self._lost[event.sensor][1] += size

    def add(self, audit: EpochAudit) -> None:
        settings = audit.settings
        self._epochs, self._last = self._epochs + 1, audit.evidence.epoch
        self._sensor_epochs += settings.sensors
        self._batched |= audit.evidence.batched
        # To cancel interference, a centre needs every reading.
        bar = 1 if settings.cancel else settings.gamma
        self._to_centre.update([name for name, p in audit.evidence.tested.items() if p <= bar])

    def fields(self) -> dict[str, Any]:
        # The bus counts from its start, so a record that begins later cannot divide by its epochs.
        if not 0 < self._epochs == self._last or not any(ledger.airtime for ledger in self._ledgers.values()):
            return {}
        if self._batched:
            return {}
        context, own, period_s = self.header.context, self._hushnet(), self.header.period_s
        centre = self._centre() if self.header.settings.reports and not context.network else None
        epochs = round(context.radio.battery_mah * _UC_PER_MAH / own.worst_uc) if own.worst_uc else None
        days = round(epochs * period_s / 86_400, 3) if epochs and period_s else None
        return {"energy": EnergySummary(context.radio, own, centre, epochs, days)}

    def _hushnet(self) -> Cost:
        ledgers = list(self._ledgers.values())
        up, private, broadcast = (
            [sum(ledger.airtime.get(way, (0, 0))[at] for ledger in ledgers) for at in (0, 1)]
            for way in ("uplink", "private", "broadcast")
        )
        own: dict[str, _Load] = {name: (frames, size, 0, 0) for name, (frames, size) in self._lost.items()}
        total = _add((up[0], up[1], private[0], private[1]), *own.values())
        for ledger in ledgers:
            own |= {name: _add(own.get(name, (0, 0, 0, 0)), link) for name, link in ledger.links.items()}
        known = all(ledger.links or "uplink" not in ledger.airtime for ledger in ledgers)
        return self._cost(total, (0, 0, broadcast[0], broadcast[1]), own if known else None)

    def _centre(self) -> Cost:
        asks, answers, heartbeat = CENTRE_BYTES
        period_s = self.header.period_s
        every = heartbeat_epochs(period_s) if period_s else HEARTBEAT_EPOCHS
        # One gives the schedule, and the rest keep it.
        beats: float = 1 + (self._epochs - 1) // every
        if self.header.settings.downlink == "all" and not self.header.counts_heard_only:
            # hushnet is then charged for no first schedule either.
            beats = self._epochs / every
        own: dict[str, _Load] = {name: (n, n * asks, n, n * answers) for name, n in self._to_centre.items()}
        return self._cost(_add(*own.values()), (0, 0, beats, beats * heartbeat), own)

    def _cost(self, private: _Load, each: _Load, by_sensor: dict[str, _Load] | None) -> Cost:
        """`each` reaches every sensor. `private` is the sum of the rest, and `by_sensor` its parts."""
        charge, epochs = self.header.context.radio.charge_uc, self._epochs
        sensors = self._sensor_epochs / epochs
        total = [(some + sensors * common) / epochs for some, common in zip(private, each, strict=True)]
        loads = by_sensor or {}
        worst = max(loads, key=lambda name: charge(*loads[name]), default=None)
        worst_uc = (charge(*each) + (charge(*loads[worst]) if worst else 0)) / epochs
        return Cost(
            sent=round(total[0], 3),
            sent_bytes=round(total[1], 3),
            received=round(total[2], 3),
            received_bytes=round(total[3], 3),
            mean_uc=round(charge(*total) / sensors, 3),
            worst_uc=None if by_sensor is None else round(worst_uc, 3),
            worst_sensor=worst,
        )


def _add(*loads: _Load) -> _Load:
    sent, sent_bytes, received, received_bytes = (sum(load[at] for load in loads) for at in range(4))
    return sent, sent_bytes, received, received_bytes


class ChannelSummary(msgspec.Struct, frozen=True, kw_only=True):
    """What a shared channel carried in the whole run, apart from joining."""

    transmissions: int
    airtime_s: float
    # The sensor that transmitted most, forwarding included, and the one whose radio the bus uses.
    busiest: str | None
    bus_at: str | None
    # Repeats that a radio never sent, since their answer was still in a queue.
    held_repeats: int
    # By sensor, the frames that it transmitted and those that it received.
    loads: dict[str, tuple[int, int]]


class Channel(SummaryPart):
    def __init__(self, header: record.Run, keep: int | None = None) -> None:
        super().__init__(header, keep)
        self._ledgers: dict[int, record.Traffic] = {}

    def note(self, event: record.Event | record.Damage) -> None:
        if isinstance(event, record.Traffic) and event.source == "bus":
            self._ledgers[event.life] = event

    def fields(self) -> dict[str, Any]:
        if (network := self.header.context.network) is None:
            return {}
        totals, loads = Traffic(), dict[str, tuple[int, int]]()
        for ledger in self._ledgers.values():
            totals.add(ledger.airtime)
            for name, (sent, _, received, _) in ledger.links.items():
                before = loads.get(name, (0, 0))
                loads[name] = before[0] + sent, before[1] + received
        summary = ChannelSummary(
            transmissions=totals.of("uplink")[0],
            airtime_s=round(self.header.context.radio.airtime_s(*totals.of("uplink")), 6),
            busiest=max(loads, key=loads.__getitem__, default=None),
            bus_at=list(loads)[network.root] if len(loads) > network.root else None,
            held_repeats=totals.of("held")[0],
            loads=loads,
        )
        return {"channel": summary}
