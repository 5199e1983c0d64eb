"""From a scenario and flags to a plan. A flag overrides the scenario."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import asdict, replace

from coordinator.bus.config import BusConfig, Timing
from coordinator.channel.layout import Links, network_of
from coordinator.channel.spec import ChannelOptions
from coordinator.faults import parse_fault
from coordinator.field.spec import FIELD_OPTIONS
from coordinator.monitor import MonitorOptions
from coordinator.monitor.services import services_of, urls_of
from coordinator.plan import LiveOptions, Plan
from coordinator.workload import Workload
from deploy.commands.flags import declared, fields_given
from deploy.inputs import DataSpec, Diagnostics
from deploy.inputs.spec import READINGS_FIELDS, Tables
from deploy.launch.folders import default_state
from deploy.launch.limits import check_replay_fits, make_room, make_room_to_simulate
from deploy.launch.roster import is_open, places_for
from deploy.launch.truth import check_truth
from deploy.launch.workloads import live_source, survey_model, workload_of
from deploy.run_options import BY_NAME, SCENARIO_TABLES
from deploy.scenario import (
    Scenario,
    ScenarioFile,
    assign,
    explain_given,
    find_key,
    open_scenario,
    parse_setting,
)
from nodes.errors import InputError, OptionError, as_field
from nodes.live.endpoints import Endpoint, check_endpoints, make_sink, scheme_of
from nodes.live.options import OF_SINKS
from nodes.own_code import OwnCode, names_own_code, own_code
from nodes.replay import ReadingsShare
from nodes.scoring.learning import check_network
from nodes.settings import MAX_SENSORS, Settings
from nodes.speaking import RULE_OPTIONS, default_rule
from nodes.speaking.own import Own, Rule
from nodes.text import natural_key, parse_duration

# A flag on the left displaces the scenario's keys on the right.
_DISPLACES = {
    "pvalues": ("readings", "direction", *(field for field in READINGS_FIELDS if field != "variable_column")),
    "readings": ("pvalues", "p_column"),
    "calibration": ("calibrate",),
    "calibrate": ("calibration", "learn"),
    "learn": ("calibrate", "baseline", "examples", "score", "direction"),
}
# These need a live source. The options of the sinks also serve a replay or a synthetic field.
_OF_LIVE_SOURCES = [each.key for each in declared(LiveOptions) if not each.key.startswith(OF_SINKS)]
_LIVE_PERIOD_S = 1.0
_MOST_EPOCHS = (1 << 32) - 2
_MAX_SEED = (1 << 63) - 1


def make_plan(
    scenario_name: str | None = None,
    tables: Tables | None = None,
    *,
    simulated: bool = False,
    here: bool = False,
    out: Path | None = None,
    **flags: Any,
) -> Plan:
    """`flags` go by the scenario's key names. None means not given. `tables` are files and classes in memory.

    A `simulated` plan may have nothing that needs real time: a live source, --publish, --http or --notify.
    One that is to be played `here` is refused unless this machine can hold it.
    `out` is the run's folder, if that is known. A live run keeps its state there unless told otherwise.
    """
    with read_options(scenario_name, flags) as (scenario, keys):
        if simulated:
            _refuse_to_simulate(scenario)
        if "model" in keys and not scenario.cancel and flags.get("cancel") is None:
            raise OptionError("[model] is what sensors assume under {cancel}, so it needs cancel = true")
        if here and (sensors := keys["field"].get("sensors")):
            # The size is also checked before the plan is made, as laying out a huge field takes long.
            (make_room_to_simulate if simulated else make_room)(sensors)
        if live_source(scenario.data):
            scenario = _for_a_live_run(scenario, out)
        plan = _plan(replace(scenario, data=scenario.data.with_default_learning()), keys["field"], tables)
        if not plan.workload.live:
            check_replay_fits(plan.workload, out or Path() if here else None)
        if here and simulated:
            make_room_to_simulate(plan.settings.sensors, plan.bus_config().batch)
        elif here:
            make_room(plan.settings.sensors)
        return plan


def _plan(scenario: Scenario, field: Mapping[str, Any], tables: Tables | None) -> Plan:
    # The options are checked first, so that a typo fails before a large file is read.
    if not 0 <= scenario.seed <= _MAX_SEED:
        raise OptionError("{seed} must be between 0 and {}, not {}", _MAX_SEED, scenario.seed)
    tables = dict(tables or {})
    data = scenario.data.with_score_loaded(tables.pop("score", None))
    scenario = replace(scenario, data=data)
    check_truth(tables)
    own_rule = own_rule_of(tables.pop("rule", scenario.rule))
    trial = settings_of(scenario, MAX_SENSORS, data.pvalues is None and data.readings is None, own_rule)
    if data.readings and data.by_extremes:
        check_network(trial, data.by_extremes)
    timing = timing_of(scenario, Timing(period_s=_LIVE_PERIOD_S if live_source(data) else None))
    live, monitor = _live_options(scenario), MonitorOptions(**fields_given(MonitorOptions, asdict(scenario)))
    monitor.check()
    services_of(urls_of(monitor.notify or ()))
    channel = ChannelOptions(**fields_given(ChannelOptions, asdict(scenario)))
    _check_channel(channel, scenario)
    links, said = _links(channel, data, tables.pop("links", None))
    linked = None if links is None else sorted({name for link in links for name in link}, key=natural_key)
    BusConfig(settings=replace(trial, cancel=False), timing=timing)
    workload = workload_of(scenario, field, trial, timing, live, tables, linked)
    places = places_for(workload.roster, trial) if is_open(workload) else len(workload.roster)
    settings = settings_of(scenario, places, workload.concave, own_rule)
    if isinstance(data.score, OwnCode) and not workload.live:
        _try_score(workload)
    workload.warnings.extend([*said.warnings, *_warn_of_correlation(scenario, settings)])
    if own_rule:
        Own(settings, own_rule).try_out(len(workload.epochs) or _MOST_EPOCHS)
    return Plan(
        workload=workload,
        settings=settings,
        own_rule=own_rule,
        seed=scenario.seed,
        timing=timing,
        faults=[
            parse_fault(spec, workload.roster, workload.epochs, scenario.seed) for spec in scenario.faults
        ],
        calibrated=data.readings is not None,
        counts_objects=scenario.field.max_count > 1,
        survey=survey_model(scenario, workload) if trial.cancel else None,
        radio=scenario.radio,
        network=network_of(workload, scenario.radio, channel.range, links) if channel.is_shared else None,
        trace=channel.trace,
        live=live,
        monitor=monitor,
    )


def _warn_of_correlation(scenario: Scenario, settings: Settings) -> Iterator[str]:
    for option in ("adaptive", "cancel"):
        if scenario.field.shared_variance and getattr(settings, option):
            yield f"--{option} assumes independent noise, so in this field the FDR may exceed γ"


def _try_score(workload: Workload) -> None:
    """Score the first sensor that has any p-value, so that a mistake in a user's class shows at once."""
    for share in map(workload.share, range(len(workload.roster))):
        if isinstance(share, ReadingsShare) and any(p is not None for _, p in share.p_values()):
            return


def _links(channel: ChannelOptions, data: DataSpec, table: object) -> tuple[Links | None, Diagnostics]:
    said = Diagnostics()
    if channel.links is None:
        return None, said
    from deploy.inputs.places import read_links  # It brings pandas.

    return read_links(Path(channel.links), data, said, table), said


def _check_channel(channel: ChannelOptions, scenario: Scenario) -> None:
    channel.check()
    scenario.radio.check()
    if scenario.radio.bus_at is not None and not channel.is_shared:
        raise OptionError("radio.bus_at needs {channel} shared")
    if live_source(scenario.data) and channel.trace:
        raise OptionError("{trace} is for a run with an end, and a live one would outgrow any trace")
    if live_source(scenario.data) and channel.is_shared:
        raise OptionError("{channel} shared models a radio, and live sensors have a real network already")


@contextmanager
def read_options(
    scenario_name: str | None, flags: Mapping[str, Any]
) -> Iterator[tuple[Scenario, dict[str, Any]]]:
    """The scenario with the flags merged in, and the keys of it that were given.

    An OptionError that is raised meanwhile names the scenario's keys as they are written, with their line.
    """
    file = open_scenario(scenario_name) if scenario_name else ScenarioFile({})
    keys = merge(file.keys, flags)
    try:
        yield _checked(keys), keys
    except OptionError as error:
        _spell_as_written(error, file, flags)
        raise


def _checked(keys: Mapping[str, Any]) -> Scenario:
    try:
        return msgspec.convert(keys, Scenario)
    except msgspec.ValidationError as error:
        raise explain_given(str(error)) from None


def _spell_as_written(error: OptionError, file: ScenarioFile, flags: Mapping[str, Any]) -> None:
    keys = {name: BY_NAME[name].key for name in error.options if name in BY_NAME}
    assigned = dict(_assignments(flags))
    in_field = {name: f"field.{name}" for name in keys if f"field.{name}" in assigned}
    error.spell(in_field)
    typed = [name for name, key in keys.items() if flags.get(key) is not None or name in in_field]
    written = {
        name: at for name, key in keys.items() if name not in typed and (at := find_key(key, file.text))
    }
    if written:
        _, line = next(iter(written.values()))
        error.place = f"{file.path}, line {line}: "
        error.spell({name: spelling for name, (spelling, _) in written.items()})
        if not typed:
            # An option that was not given at all is spelt as the others in the message are.
            error.spell(keys)


def merge(written: Mapping[str, Any], flags: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in flags.items() if value is not None}
    keys = _not_displaced(written, given)
    assigned = _assignments(given)
    for key, value in assigned:
        assign(keys, key, value)
    for name, value in given.items():
        if name in FIELD_OPTIONS:
            if (other := dict(assigned).get(f"field.{name}")) not in (None, value):
                raise OptionError(as_field(name) + " is {}, but field.{} is {}: give one", value, name, other)
            keys["field"][name] = value
        elif name in DataSpec.__struct_fields__:
            keys["data"][name] = value
        elif name not in ("set", *SCENARIO_TABLES):
            keys[name] = value
    return keys


def _assignments(flags: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """The keys of a scenario's tables that the flags set, each with its value. The last one counts."""
    tables = ((table, flags.get(table) or {}) for table in SCENARIO_TABLES)
    from_python = [(f"{table}.{key}", value) for table, keys in tables for key, value in keys.items()]
    return [*map(parse_setting, flags.get("set") or ()), *from_python]


def _not_displaced(written: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """A scenario's keys, less those that have no meaning beside these flags."""
    field, data = dict(written.get("field", {})), written.get("data", {})
    gone = {key for name in given for key in _DISPLACES.get(name, ())}
    if given.get("rule", written.get("rule")) != written.get("rule", given.get("rule")):
        gone.update(RULE_OPTIONS)
    if given.get("memory") is False:
        gone.add("tolerance")
    if given.keys() & {"pvalues", "readings"}:
        field = {}
        if not scheme_of(given.get("pvalues") or given.get("readings")):
            gone.update(_OF_LIVE_SOURCES)
            if scheme_of(data.get("pvalues") or data.get("readings")):
                gone.add("hold")
    keys, data = ({key: table[key] for key in table if key not in gone} for table in (written, data))
    return keys | {"field": field, "data": data}


def own_rule_of(given: Any) -> OwnCode | None:
    """None for a built-in rule."""
    is_own = isinstance(given, type) or (given and names_own_code(given))
    return own_code(given, Rule, "rule") if is_own else None


def settings_of(
    scenario: Scenario, sensors: int, concave: bool = False, own_rule: OwnCode | None = None
) -> Settings:
    """`concave` is as in `Workload`."""
    given = fields_given(Settings, asdict(scenario))
    if own_rule:
        given |= {"rule": own_rule.label, "rule_id": own_rule.identity}
    given.setdefault("rule", default_rule(Settings(sensors=sensors, **given), concave))
    settings = Settings(sensors=sensors, **given)
    settings.check()
    return settings


def timing_of(scenario: Scenario, defaults: Timing = Timing()) -> Timing:  # noqa: B008
    timing = replace(defaults, **fields_given(Timing, asdict(scenario)))
    timing.check()
    return timing


def _live_options(scenario: Scenario) -> LiveOptions:
    """Raises InputError for an option that this run cannot use."""
    source, keys = live_source(scenario.data), asdict(scenario)
    for key in _OF_LIVE_SOURCES:
        if keys[key] and not source:
            raise OptionError(
                as_field(key) + " goes with a live source, such as {readings} mqtt://HOST/TOPIC/+"
            )
    hold = scenario.data.hold
    hold_s = parse_duration(hold, OptionError("{hold}")) if source and hold is not None else None
    options = LiveOptions(hold_s=hold_s, **fields_given(LiveOptions, keys))
    check_endpoints(options, source)
    if options.publish:
        make_sink(Endpoint(options.publish, options=options)).close()
    if source and (timed := [spec for spec in scenario.faults if "@" in spec]):
        raise OptionError(
            "{faults} {} is for replays; in a live run, kill a process that processes.jsonl lists", timed[0]
        )
    return options


def _refuse_to_simulate(scenario: Scenario) -> None:
    if live_source(scenario.data):
        raise InputError("a simulation has a virtual clock, so it cannot wait for live readings; use run")
    for key in ("publish", "http", "notify"):
        if getattr(scenario, key):
            raise not_simulated(key)


def not_simulated(option: str) -> OptionError:
    return OptionError(
        as_field(option)
        + " is for a network that runs in real time, and a simulation has a virtual clock; use run"
    )


def _for_a_live_run(scenario: Scenario, out: Path | None) -> Scenario:
    """Live, the length of an epoch is the period, so either name will do."""
    if out and scenario.state_dir is None:
        scenario = replace(scenario, state_dir=str(default_state(out)))
    if (length := scenario.data.epoch_length) is None:
        return scenario
    length_s = parse_duration(length, OptionError("{epoch_length}"))
    if scenario.period and parse_duration(scenario.period, OptionError("{period}")) != length_s:
        raise OptionError("with a live source, {period} and {epoch_length} are the same thing: give one")
    return replace(scenario, period=length, data=scenario.data.without("epoch_length"))
