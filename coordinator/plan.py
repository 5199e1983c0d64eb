"""A run, fully decided and checked, before anything starts."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated

import msgspec

from coordinator.bus.config import REPLAY_IN_FLIGHT, BusConfig, Timing
from coordinator.bus.traffic import Radio
from coordinator.channel.layout import check_period, worst_loss
from coordinator.channel.network import Network
from coordinator.channel.spec import ChannelSpec, Outage
from coordinator.faults import OF_FRAMES, Fault, check_conduct, in_order
from coordinator.faults.links import link_faults, sized_for
from coordinator.monitor.address import MonitorOptions
from coordinator.record import Context
from coordinator.workload import EpochLabel, Workload, epoch_gaps
from nodes import wire
from nodes.errors import InputError, OptionError
from nodes.live.options import SensorOptions
from nodes.options import Option
from nodes.own_code import OwnCode
from nodes.settings import Settings
from nodes.speaking import rule_of
from nodes.survey.model import SurveyModel
from nodes.transport.impairment import NO_FAULTS, LinkFaults, OneWay


class LiveOptions(SensorOptions, frozen=True, kw_only=True):
    """The options of `run` for readings that come from a URL, and for `--publish`."""

    names: Annotated[
        list[str] | None,
        Option(
            "The sensors of a live source.",
            "A,B",
            "those of --positions, or found by listening",
            subject="A live network",
        ),
    ] = None
    find_for_s: Annotated[
        float | None, Option("A new device's wait, so that several join at once.", default="3s")
    ] = None
    state_dir: Annotated[
        str | None,
        Option(
            "Keep what is learnt here, and go on from it.",
            "DIR",
            "OUT/state",
        ),
    ] = None
    keep_readings: Annotated[bool, Option("Keep each sensor's latest readings, for a replay.")] = False
    rotate_mb: Annotated[
        float, Option("A live run's record takes at most --keep times this on disk.", "MB")
    ] = 64.0
    keep: Annotated[int, Option("See --rotate-mb. The oldest segments are deleted.", "N")] = 8

    def check(self) -> None:
        super().check()
        if self.names is not None:
            if problem := next(filter(None, map(wire.name_problem, self.names)), None):
                raise OptionError("{names}: {}", problem)
            if not self.names or len(set(self.names)) < len(self.names):
                raise OptionError("{names} needs one name or more, all different")
        if self.find_for_s is not None and not 0 < self.find_for_s <= 86_400:
            raise OptionError("{find_for} must be longer than 0s, and at most 24h")
        if not (0.001 <= self.rotate_mb <= 1e6 and self.keep >= 1):
            raise OptionError("{rotate_mb} must be between 0.001 and 1,000,000, and {keep} at least 1")
        if self.state_dir == "":
            raise OptionError("{state_dir} needs a folder, and is empty")
        if self.recalibrate and self.state_dir is None:
            raise OptionError(
                "{recalibrate} goes with {state_dir} or {out}; without them, every start calibrates afresh"
            )

    def for_sensors(self) -> SensorOptions:
        """The run recalibrates once, at its start. A sensor that it restarts must not do so again."""
        shared = {field: getattr(self, field) for field in SensorOptions.__struct_fields__}
        return msgspec.structs.replace(SensorOptions(**shared), recalibrate=False)


# Sensors × epochs in flight, which is what the audit holds in memory.
_MAX_REPORTS_IN_FLIGHT = 1_000_000
# Each sensor holds a fit, with a few numbers for every other, for each epoch in flight.
_MAX_SURVEYS, _MAX_SURVEYED = 32, 2500


@dataclass(frozen=True, kw_only=True)
class Plan:
    workload: Workload
    settings: Settings
    seed: int = 1
    timing: Timing = field(default_factory=Timing)
    faults: list[Fault] = field(default_factory=list)
    # The sensors rank their readings against a calibration, which can go stale.
    calibrated: bool = False
    # Each sensor has a place for each number of objects that it tests for.
    counts_objects: bool = False
    # With --cancel, what the sensors assume.
    survey: SurveyModel | None = None
    # The code of a rule that is the user's own.
    own_rule: OwnCode | None = None
    radio: Radio = field(default_factory=Radio)
    # None is the ideal channel.
    network: Network | None = None
    trace: bool = False
    live: LiveOptions = field(default_factory=LiveOptions)
    monitor: MonitorOptions = field(default_factory=MonitorOptions)

    def __post_init__(self) -> None:
        self.settings.check()
        self.timing.check()
        route_loss = worst_loss(self.network) if self.network else 0.0
        # Every part that waits must allow for the faults, and not the bus alone.
        object.__setattr__(self, "timing", sized_for(self.timing, self.faults, route_loss))
        vacant = self.settings.sensors - len(self.workload.roster)
        if vacant < 0 or (vacant and not self.workload.live):
            raise InputError(
                f"the run is set for {self.settings.sensors} sensors but has {len(self.workload.roster)}"
            )
        self.radio.check()
        self.monitor.check()
        self.bus_config()
        check_conduct(self.faults, self.settings)
        if self.network:
            rule = rule_of(self.settings, self.own_rule)
            check_period(self.network, self.radio, self.timing, rule, self.settings, self.workload)
        for name in self.workload.roster:
            if problem := wire.name_problem(name):
                raise InputError(f"sensor {name[:40]!r}: {problem}")

    @cached_property
    def labels(self) -> list[EpochLabel] | None:
        """The user's names for the epochs, unless they are just 1, 2, 3..."""
        if self.workload.live:
            return None
        epochs = list(self.workload.epochs)
        return None if epochs == list(range(1, len(epochs) + 1)) else epochs

    @cached_property
    def gaps(self) -> dict[int, int]:
        """Where the user's epochs skip some. Evidence fades over those."""
        return epoch_gaps(self.labels or [])

    def link_faults(self, name: str) -> LinkFaults:
        """Those that act at the sensor. A channel takes over those of its frames."""
        faults = link_faults(self.faults, name)
        return msgspec.structs.replace(faults, up=OneWay(), down=OneWay()) if self.has_channel else faults

    @property
    def has_channel(self) -> bool:
        return self.trace or self.network is not None

    def _channel(self) -> ChannelSpec:
        links = {name: link_faults(self.faults, name) for name in self.workload.roster if self.faults}
        outages = [
            Outage(fault.kind, fault.epoch, fault.sensors, fault.duration_s)
            for fault in in_order(self.faults)
            if fault.epoch and fault.sensors and (fault.kind == "pause" or fault.kind == "partition")
        ]
        faults = {name: link for name, link in links.items() if link != NO_FAULTS}
        return ChannelSpec(
            seed=self.seed,
            faults=faults,
            outages=outages,
            network=self.network,
            radio=self.radio,
            trace=self.trace,
        )

    def bus_config(self) -> BusConfig:
        most_in_flight = _MAX_REPORTS_IN_FLIGHT // self.settings.sensors
        if self.settings.cancel:
            most_in_flight = min(_MAX_SURVEYS, _MAX_SURVEYED // self.settings.sensors)
        # An experiment is about what an epoch costs, and epochs that open together share their frames.
        has_bad_links = any(fault.kind in OF_FRAMES for fault in self.faults)
        is_experiment = self.workload.synthetic or self.has_channel or has_bad_links
        in_flight = self.timing.in_flight or (1 if is_experiment else REPLAY_IN_FLIGHT)
        timing = msgspec.structs.replace(self.timing, in_flight=max(1, min(in_flight, most_in_flight)))
        return BusConfig(
            settings=self.settings,
            timing=timing,
            epochs=None if self.workload.live and not self.workload.epochs else len(self.workload.epochs),
            roster=self.workload.roster,
            barriers=frozenset(fault.epoch for fault in self.faults if fault.epoch),
            survey=self.survey,
            channel=self._channel() if self.has_channel else None,
        )

    def context(self, simulated: bool = False) -> Context:
        workload, events = self.workload, self.workload.event_epochs
        return Context(
            # A seed marks a record as a replay, which no observer may add to.
            seed=None if workload.live else self.seed,
            labels=self.labels,
            truth=None if workload.truth is None else [[int(p) for p in near] for near in workload.truth],
            positions=workload.positions,
            faults=self.faults,
            notes=workload.notes,
            warnings=workload.warnings,
            synthetic=workload.synthetic,
            traced=self.trace,
            network=self.network,
            missing_readings=workload.missing_readings,
            calibrated=self.calibrated,
            counts_objects=self.counts_objects,
            simulated=simulated,
            gaps=self.gaps,
            objects=workload.objects,
            d0=workload.d0,
            radio=self.radio,
            event_epochs=None if events is None else [int(e) for e in events if e <= len(workload.epochs)],
            epoch_length_s=workload.epoch_length_s,
            unlabelled_epochs=list(workload.unlabelled_epochs),
        )
