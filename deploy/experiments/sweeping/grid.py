"""A sweep, fully decided and checked before anything starts: each rule at each point of the grid."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from coordinator.bus.config import Timing
from coordinator.field.objects import default_objects
from coordinator.field.spec import DEFAULT_THETA
from coordinator.plan import Plan
from deploy.experiments.sweeping.axes import Axis, parse_axis
from deploy.experiments.sweeping.measures import MEASURES, TIMED
from deploy.launch.limits import make_room
from deploy.launch.planning import make_plan, merge, read_options
from deploy.run_options import SCENARIO_TABLES
from deploy.scenario import (
    Scenario,
    SweepSpec,
    beside,
    open_scenario,
    parse_setting,
    scenario_text,
    seen_from,
)
from nodes.errors import InputError, OptionError, OwnCodeError, as_field
from nodes.own_code import OwnCode, names_own_code
from nodes.settings import Settings
from nodes.speaking import DISTRIBUTED, RULE_OPTIONS, RULES
from nodes.speaking.own import Own
from nodes.text import counted

FORMATS = ("png", "pdf", "svg", "none")
_MAX_RUNS, _MAX_POINTS = 100_000, 10_000
# A long field takes long to lay out, so a sweep is checked on its first epochs.
_TRIAL_EPOCHS = 10
# A figure's caption states these options too, where they are given.
_STATED = ("channel", "range", "links", "downlink", "period", "distrust", "quorum")
# What the kernel plays exactly. Anything else that is not at its default needs the state machines.
_KERNEL_PLAN = {"workload", "settings", "seed", "timing", "calibrated", "counts_objects", "own_rule"}
_KERNEL_SETTINGS = {
    *("gamma", "epsilon", "dependence", "quorum", "distrust", "adaptive", "memory", "tolerance"),
    *("rule", "rule_id", "preset", "stop", "cap", "delta", "pace", "repair"),
}


@dataclass(frozen=True)
class Case:
    """One rule at one point. It holds all that another process needs in order to play it."""

    # For each axis, the index of its value.
    point: tuple[int, ...]
    # A scenario's keys, and the classes and the data in memory.
    keys: dict[str, Any]
    tables: dict[str, Any]
    settings: Settings
    own_rule: OwnCode | None

    def plan(self, seed: int) -> Plan:
        # A user's rule has been loaded and tried already, so any other stands in while the plan is made.
        flags = {"seed": seed, "rule": "exact" if self.own_rule else self.settings.rule}
        plan = _plan(merge(self.keys, flags), self.tables)
        return dataclasses.replace(plan, settings=self.settings, own_rule=self.own_rule)


class Grid:
    """Raises InputError for a sweep that cannot be played."""

    def __init__(
        self,
        scenario_name: str | None,
        flags: Mapping[str, Any],
        *,
        axes: Sequence[Axis] = (),
        rules: Sequence[str | type] = (),
        tables: Mapping[str, Any] | None = None,
        **given: Any,
    ) -> None:
        """`given` has keys of [sweep]. There, as in `flags`, None leaves the choice to the scenario."""
        self._tables = dict(tables or {})
        self.cases: list[Case] = []
        self.notes: dict[str, None] = {}
        self.warnings: dict[str, None] = {}
        with read_options(scenario_name, flags) as (scenario, keys):
            self.spec = _spec(scenario.sweep, given)
            self.seeds = range(scenario.seed, scenario.seed + self.spec.runs)
            needs_times = any(name in TIMED for name in self.spec.measure)
            self.timed = self.spec.timed or self.spec.on_processes or needs_times
            if scenario_name and not axes:
                from_here = partial(_from_here, open_scenario(scenario_name).path)
                axes = [parse_axis(text).with_paths(from_here) for text in self.spec.vary]
            self.axes = [axis for axis in axes if axis.key != "rule"]
            _check_axes(axes, {**flags, "rule": rules or None})
            self._keys = _with_objects_held(keys, self.axes)
            varied = (axis for axis in axes if axis.key == "rule")
            named = rules or [axis.objects.get(rule, rule) for axis in varied for rule in axis.values]
            self._add_rules(named or self.spec.rule, scenario, flags)
        if self.spec.on_processes:
            make_room(max(case.settings.sensors for case in self.cases))

    def _add_rules(self, named: Sequence[str | type], scenario: Scenario, flags: Mapping[str, Any]) -> None:
        """Unless they are named, the rules are all those that the other options allow."""
        rules = list(dict.fromkeys(named or [*DISTRIBUTED, scenario.rule or "exact"]))
        # An option such as --delta goes to the rules that have it.
        optional = {option for rule in named for option in _options_of(rule)}
        if scenario.rule:
            varied = {axis.key for axis in self.axes}
            optional |= {option for option in RULE_OPTIONS if flags.get(option) is None} - varied
        self._rules: dict[str, str | type] = {}
        refusals: list[InputError] = []
        points = list(product(*(range(len(axis.values)) for axis in self.axes)))
        for rule in rules:
            try:
                cases = [self._case(rule, point, optional - _options_of(rule)) for point in points]
            except InputError as error:
                if named or rule not in DISTRIBUTED or isinstance(error, OwnCodeError):
                    raise
                refusals.append(error)
                continue
            if self._rules.setdefault(label := cases[0].settings.rule, rule) != rule:
                raise OptionError("{rule} names two rules that are both called {}; rename one", label)
            self.cases += cases
        if not self.cases:
            raise refusals[-1]

    def _case(self, rule: str | type, point: tuple[int, ...], left_out: set[str]) -> Case:
        keys: dict[str, Any] = self._keys | {"rule": None}
        tables, faults = dict(self._tables), []
        for axis, index in zip(self.axes, point, strict=True):
            value = axis.values[index]
            if axis.is_fault:
                faults.append((axis, value))
                continue
            keys = merge(keys, _for_each_modality(axis.flags(value), keys))
            if value in axis.objects and "." not in axis.key:
                tables[axis.key] = axis.objects[value]
        keys = {key: value for key, value in keys.items() if key not in left_out}
        # Epochs that open together have no frames or times of their own.
        keys = {"in_flight": 1} | keys | {"rule": rule if isinstance(rule, str) else rule.__name__}
        epochs = keys["field"].get("epochs")
        is_field = not keys["data"].keys() & {"pvalues", "readings"}
        if faults:
            first = 1 if is_field else _plan(keys | {"rule": None}, tables).workload.epochs[0]
            keys["faults"] = [*keys.get("faults", ()), *(axis.fault(value, first) for axis, value in faults)]
        is_steady = is_field and not (keys.get("faults") or keys["field"].get("placed"))
        is_long = is_steady and isinstance(epochs, int) and epochs > _TRIAL_EPOCHS
        trial = merge(keys, {"epochs": _TRIAL_EPOCHS}) if is_long else keys
        plan = _plan(trial, tables if isinstance(rule, str) else tables | {"rule": rule}, here=True)
        if is_long:
            msgspec.convert(keys, Scenario).field.check()
            if plan.own_rule:
                Own(plan.settings, plan.own_rule).try_out(epochs)
        self._take_note(case := Case(point, keys, tables, plan.settings, plan.own_rule), plan)
        return case

    def _take_note(self, case: Case, plan: Plan) -> None:
        if not plan.settings.reports:
            raise OptionError("a sweep measures what the sensors report, so {reports} must stay on")
        self.timed |= not is_for_the_kernel(plan)
        if not plan.workload.synthetic:
            self.notes |= dict.fromkeys(plan.workload.notes)
            self.warnings |= dict.fromkeys(plan.workload.warnings)
        elif not self.warnings:
            # A field's warnings differ from point to point in their numbers, so the first stands for all.
            self.warnings = {f"first at {self.where(case)}: {each}": None for each in plan.workload.warnings}

    def values(self, case: Case) -> list[str]:
        return [axis.values[at] for axis, at in zip(self.axes, case.point, strict=True)]

    def where(self, case: Case) -> str:
        values = (f"{axis.name}={value}" for axis, value in zip(self.axes, self.values(case), strict=True))
        return ", ".join([*values, f"rule {case.settings.rule}"])

    def held(self) -> str:
        """What all points have in common."""
        shared = set.intersection(*(set(_conditions(case)) for case in self.cases))
        return ", ".join(each for each in _conditions(self.cases[0]) if each in shared)

    def scenario(self, path: Path) -> str:
        """The TOML that repeats the sweep, to be saved at `path`."""
        rules = [rule if isinstance(rule, str) else rule.__name__ for rule in self._rules.values()]
        vary = (str(axis.with_paths(partial(seen_from, path))) for axis in self.axes)
        spec = replace(self.spec, vary=tuple(vary), rule=tuple(rules))
        unused = {"rule", *RULE_OPTIONS}.difference(*map(_options_of, rules))
        keys = {key: value for key, value in self._keys.items() if key not in unused}
        remark = f"To repeat the sweep: hushnet sweep {path.name}"
        in_memory = [*self._tables, *(axis.name for axis in self.axes if axis.objects)]
        in_memory += [rule for rule in rules if rule not in RULES and not names_own_code(rule)]
        if in_memory:
            remark += f"\nFirst name a file for what the program held in memory: {', '.join(in_memory)}"
        return scenario_text(keys | {"seed": self.seeds[0], "sweep": msgspec.to_builtins(spec)}, path, remark)


def is_for_the_kernel(plan: Plan) -> bool:
    bare = Plan(workload=plan.workload, settings=Settings(sensors=plan.settings.sensors))
    others = (each.name for each in dataclasses.fields(Plan) if each.name not in _KERNEL_PLAN)
    return (
        all(getattr(plan, name) == getattr(bare, name) for name in others)
        and replace(plan.timing, in_flight=None) == Timing()
        and _KERNEL_SETTINGS.issuperset(plan.settings.changed())
    )


def _plan(keys: Mapping[str, Any], tables: dict[str, Any], here: bool = False) -> Plan:
    flags = {key: value for key, value in keys.items() if key != "data"} | keys["data"]
    return make_plan(None, tables, simulated=True, here=here, **flags)


def _spec(written: SweepSpec, given: Mapping[str, Any]) -> SweepSpec:
    spec = replace(written, **{key: value for key, value in given.items() if value is not None})
    if not 1 <= spec.runs <= _MAX_RUNS:
        raise OptionError("{runs} must be between 1 and {:,}, not {}", _MAX_RUNS, spec.runs)
    for key, choices in (("measure", tuple(MEASURES)), ("format", FORMATS)):
        if unknown := [each for each in getattr(spec, key) if each not in choices]:
            raise OptionError(as_field(key) + " takes {}, not {!r}", ", ".join(choices), unknown[0])
    return spec


def _check_axes(axes: Sequence[Axis], flags: Mapping[str, Any]) -> None:
    given = {key for key, value in flags.items() if value is not None}
    given |= {f"{table}.{key}" for table in SCENARIO_TABLES for key in flags.get(table) or ()}
    given |= {parse_setting(each)[0] for each in flags.get("set") or ()}
    points = 1
    for number, axis in enumerate(axes):
        points *= len(axis.values)
        if axis.key in (earlier.key for earlier in axes[:number]):
            raise OptionError("{vary} has {} twice; give all its values at once", axis.name)
        if given & {axis.key, f"field.{axis.key}"}:
            flag = OptionError("{}", axis.key) if "." in axis.key else OptionError(as_field(axis.key))
            raise OptionError("{vary} sets {}, so leave out {}", axis.name, flag)
    if points > _MAX_POINTS:
        raise OptionError("{vary} makes {:,} points, and a sweep has at most {:,}", points, _MAX_POINTS)
    if flags.get("trace"):
        raise OptionError("a sweep keeps no frames, so leave out {trace}; simulate one of its runs with it")


def _with_objects_held(keys: dict[str, Any], axes: Sequence[Axis]) -> dict[str, Any]:
    """A field's default number of objects grows with its sensors, which would vary two things at once."""
    varied = {axis.key.removeprefix("field."): axis for axis in axes}
    given = {*varied, *keys["field"], *keys["data"]}
    if "sensors" not in varied or given & {"objects", "placed", "pvalues", "readings"}:
        return keys
    fewest = min(varied["sensors"].flags(value)["sensors"] for value in varied["sensors"].values)
    return merge(keys, {"objects": default_objects(fewest)})


def _for_each_modality(flags: dict[str, Any], keys: Mapping[str, Any]) -> dict[str, Any]:
    """One number for θ stands for that signal in every modality, so that it can be plotted."""
    if not isinstance(theta := flags.get("field", {}).get("theta"), int | float):
        return flags
    written = keys["field"].get("theta") or keys["field"].get("null", {}).get("mean") or DEFAULT_THETA
    return {"field": {"theta": [theta] * len(written)}}


def _options_of(rule: str | type) -> set[str]:
    return set(RULES[rule].options) if isinstance(rule, str) and rule in RULES else set()


def _conditions(case: Case) -> list[str]:
    scenario, settings = msgspec.convert(case.keys, Scenario), case.settings
    field, said = scenario.field, [counted(settings.sensors, "sensor")]
    if scenario.data.pvalues is None and scenario.data.readings is None:
        scattered = field.objects
        if scattered is None:
            scattered = 0 if field.placed else default_objects(settings.sensors // field.max_count)
        said += [counted(scattered + len(field.placed), "object"), counted(field.epochs, "epoch")]
    stated = (key for key in _STATED if case.keys.get(key) and key not in case.tables)
    options = (f"{key} {case.keys[key]}".removesuffix(".0") for key in stated)
    return [
        *said,
        f"γ = {settings.gamma}",
        *options,
        *scenario.faults,
        *["no repair"] * (not settings.repair),
    ]


def _from_here(scenario: Path, path: str) -> str:
    """A varied path is also a label, so it is made as short as the user would type it."""
    is_absolute = Path(path).expanduser().is_absolute()
    return path if is_absolute else os.path.relpath(Path(beside(scenario, path)).resolve())
