"""`hushnet bus`: from its flags and files to one life of the bus. A reload reads the files again."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from coordinator.bus.checkpoint import Setup, carry_over, describe_change, read_checkpoint
from coordinator.bus.config import BusConfig, BusStatus, Checkpoint, Timing
from coordinator.bus.serve import run_bus
from coordinator.bus.sockets import listen
from coordinator.channel.spec import ChannelOptions
from deploy.commands.common import insecure_option, keys_option
from deploy.commands.flags import ANY_PATH, GroupedCommand, declared, flags_for
from deploy.display.progress import print_diagnostics, remark, status_lines
from deploy.inputs import Diagnostics, load_positions, read_text
from deploy.launch.limits import allow_connections
from deploy.launch.planning import own_rule_of, read_options, settings_of, timing_of
from deploy.launch.workloads import model_for_roster
from deploy.scenario import Scenario
from nodes import wire
from nodes.errors import InputError, OptionError, as_field
from nodes.settings import Settings
from nodes.speaking.own import Own
from nodes.text import counted, named
from nodes.transport.addresses import DEFAULT_BUS, addresses_of
from nodes.transport.keys import Keys, load_keys

_MOST_EPOCHS = 1 << 31
_BY_THE_CLOCK = Timing(period_s=1.0, join_wait_s=5.0)


@click.command(cls=GroupedCommand)
@click.argument("scenario", required=False, type=ANY_PATH)
@click.option(
    "--listen",
    "address",
    default=DEFAULT_BUS,
    show_default=True,
    metavar="HOST:PORT",
    help="Takes this port and the next.",
)
@click.option(
    "--sensors",
    type=int,
    metavar="N",
    help="BH's m: the most sensors.  [default: as many as --names, --roster, --keys or --state has]",
)
@click.option(
    "--names", metavar="A,B", help="Names with a fixed place. Other places go to whoever comes first."
)
@click.option(
    "--roster",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Like --names, with one name on each line. SIGHUP reads it again.",
)
@click.option(
    "--retire",
    multiple=True,
    metavar="NAME",
    help="Take this name off the roster, and refuse it. Repeatable.",
)
@click.option(
    "--epochs",
    type=click.IntRange(1, _MOST_EPOCHS),
    metavar="E",
    help="End after this many.  [default: never]",
)
@flags_for(
    declared(Settings, Timing),
    rule="exact",
    period="1s; none with --epochs",
    join_wait="5s; 60s without a period",
    in_flight="1",
)
@click.option("--positions", type=ANY_PATH, metavar="FILE", help="For --cancel: a table of sensor, x and y.")
@click.option(
    "--state",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Keep the run here, and resume it after a restart.",
)
@keys_option
@insecure_option
def bus(
    scenario: str | None,
    address: str,
    names: str | None,
    roster: Path | None,
    retire: tuple[str, ...],
    state: Path | None,
    keys: Path | None,
    insecure: bool,
    **options: Any,
) -> None:
    """Be the broadcast channel for sensors that start on their own.

    Without --epochs it opens an epoch every --period until stopped. It starts when all have joined, or
    when no newcomer has come for --join-wait. Others may join later.

    A SCENARIO gives it settings, timing and the model for --cancel; flags override it. SIGHUP reads the
    scenario, the roster and the keys again, which adds and retires sensors between two epochs.

    \b
    Example:
      hushnet bus --sensors 3 --period 1s
      hushnet bus --listen 0.0.0.0:7470 --keys keys/bus.json --state bus.json
    """
    if state and not state.resolve().parent.is_dir():
        raise OptionError("{state} {}: there is no such folder", state)
    flags, saved = (
        _BusFlags(scenario, options, names, roster, frozenset(retire), keys),
        read_checkpoint(state),
    )

    say_status = status_lines(0, None)

    def read_setup() -> Setup:
        nonlocal say_status
        diagnostics = Diagnostics()
        setup = flags.read(saved, diagnostics)
        print_diagnostics(diagnostics.notes, diagnostics.warnings)
        say_status = status_lines(setup.config.settings.sensors, setup.config.epochs)
        return setup

    def on_status(status: BusStatus) -> None:
        say_status(status)

    config, own_keys, retired = setup = read_setup()
    change = saved and describe_change(saved, carry_over(saved, setup))
    addresses, protected = addresses_of(address), insecure or keys is not None
    listeners = listen(addresses.uplink, protected), listen(addresses.downlink, protected)
    places = counted(config.settings.sensors, "sensor")
    resuming = f", resuming at epoch {saved.next_epoch:,}" if saved and saved.next_epoch > 1 else ""
    print_diagnostics([f"listening on {addresses.uplink.url} for {places}{resuming}"], [])
    if change:
        remark(change)
    run_bus(config, listeners, own_keys, state, on_status, retired=retired, reload=read_setup, say=remark)


@dataclass(frozen=True)
class _BusFlags:
    """`options` go by the scenario's key names, and override it. None means not given."""

    scenario: str | None
    options: dict[str, Any]
    names: str | None
    roster: Path | None
    retired: frozenset[str]
    keys: Path | None

    def read(self, saved: Checkpoint | None, diagnostics: Diagnostics) -> Setup:
        """`saved` is what --state held when the bus started."""
        with read_options(self.scenario, self.options) as (scenario, given):
            if scenario.faults:
                raise InputError(
                    f"{self.scenario}: faults are injected by `run` and `simulate`, not by a bus"
                )
            if played := [each.key for each in declared(ChannelOptions) if each.key in given]:
                raise OptionError(as_field(played[0]) + " is for `run` and `simulate`, which know every link")
            if not 1 <= given["field"].get("epochs", 1) <= _MOST_EPOCHS:
                raise OptionError(
                    "{epochs} must be between 1 and {:,}, not {}", _MOST_EPOCHS, scenario.field.epochs
                )
            return self._setup(scenario, given["field"], saved, diagnostics)

    def _setup(
        self, scenario: Scenario, field: dict[str, Any], saved: Checkpoint | None, diagnostics: Diagnostics
    ) -> Setup:
        """Of the `field` only its size counts, as the readings are the sensors' business."""
        keys = None if self.keys is None else load_keys(self.keys, "bus")
        positions = self._read_positions(scenario, diagnostics)
        listed = self._read_names() or list(positions or ())
        roster = [name for name in listed if name not in self.retired]
        places = (
            field["sensors"]
            if "sensors" in field
            else self._count(listed or list(keys.sensors if keys else ()), saved)
        )
        own_rule = own_rule_of(scenario.rule)
        settings = settings_of(scenario, places, own_rule=own_rule)
        if own_rule:
            Own(settings, own_rule).try_out(field.get("epochs", _MOST_EPOCHS))
        if len(roster) > places:
            raise InputError(f"{self.roster or '--names'} needs at most {counted(places, 'name')}")
        if positions and len(roster) < places:
            raise OptionError("{cancel} needs a name and a position for each of the {:,} sensors", places)
        allow_connections(places)
        self._warn_of_names(listed, keys, saved, diagnostics)
        epochs = field.get("epochs")
        usual = _BY_THE_CLOCK if epochs is None or scenario.period is not None else Timing()
        config = BusConfig(
            settings=settings,
            timing=timing_of(scenario, usual),
            epochs=epochs,
            roster=roster,
            survey=model_for_roster(scenario, roster, positions) if positions else None,
        )
        return Setup(config, keys, self.retired)

    def _warn_of_names(
        self, listed: list[str], keys: Keys | None, saved: Checkpoint | None, diagnostics: Diagnostics
    ) -> None:
        allowed = keys.sensors if keys else {}
        if keys and (
            keyless := [name for name in listed if name not in allowed and name not in self.retired]
        ):
            diagnostics.warnings.append(f"{named(keyless)} will be absent: {self.keys} allows no such key")
        if unknown := sorted(self.retired.difference(listed, allowed, saved.names if saved else ())):
            diagnostics.notes.append(f"--retire: {named(unknown)} had no place, and will get none")

    def _read_positions(
        self, scenario: Scenario, diagnostics: Diagnostics
    ) -> dict[str, tuple[float, float]] | None:
        positions = load_positions(scenario.data, diagnostics) if scenario.cancel else None
        if scenario.cancel and positions is None:
            raise OptionError("{cancel} needs to know where the sensors are: give {positions}")
        if self.options.get("positions") and not scenario.cancel:
            raise OptionError("the bus uses {positions} only with {cancel}; the observer draws the map")
        return positions

    def _read_names(self) -> list[str]:
        if self.names and self.roster:
            raise OptionError("give one of --names and {roster}")
        if self.roster:
            return _checked(_lines_of(self.roster), str(self.roster))
        return _checked(self.names.split(","), "--names") if self.names else []

    def _count(self, listed: list[str], saved: Checkpoint | None) -> int:
        if listed:
            places = len(set(listed) - self.retired)
        elif saved:
            places = saved.sensors - len(self.retired.intersection(saved.names))
        else:
            raise OptionError("say how many sensors there are, with {sensors} N, --names, {roster} or {keys}")
        if places < 1:
            raise OptionError("{retire} leaves no sensor")
        return places


def _lines_of(path: Path) -> list[str]:
    """Blank lines, and those that start with #, are skipped."""
    lines = [
        line for line in map(str.strip, read_text(path).splitlines()) if line and not line.startswith("#")
    ]
    if not lines:
        raise InputError(f"{path}: it names no sensor")
    return lines


def _checked(names: list[str], source: str) -> list[str]:
    names = [name.strip() for name in names]
    if problem := next(filter(None, map(wire.name_problem, names)), None):
        raise InputError(f"{source}: {problem}")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{source} needs names that are all different, and repeats {named(twice)}")
    return names
