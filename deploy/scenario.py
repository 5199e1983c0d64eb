"""Scenario files: a run's options in TOML. docs/options.md lists the keys."""

import difflib
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import msgspec.inspect
import tomli_w

from coordinator.bus.config import Timing
from coordinator.bus.traffic import Radio
from coordinator.channel.spec import ChannelOptions
from coordinator.field import FieldSpec
from coordinator.monitor import MonitorOptions
from coordinator.objects.spec import SurveySpec
from coordinator.plan import LiveOptions
from deploy.commands.flags import PATH_METAVARS, declared
from deploy.inputs import DataSpec, read_text
from deploy.inputs.spec import STDIN
from deploy.run_options import BY_NAME, OWN_CODE, RENAMED, RUN_OPTIONS, SCENARIO_TABLES, shipped_scenarios
from nodes.errors import InputError, OptionError, as_field, refuse_newer
from nodes.inputs.description import stored_description
from nodes.live.endpoints import scheme_of
from nodes.own_code import OwnCode, names_own_code
from nodes.settings import Settings
from nodes.speaking import RULES
from nodes.statistics.transforms import STATISTICS
from nodes.text import printable

SCENARIO_FORMAT = 1
_TABLES: dict[str, type[msgspec.Struct]] = {
    "field": FieldSpec,
    "data": DataSpec,
    "model": SurveySpec,
    "radio": Radio,
}
_LISTS = {each.key for each in RUN_OPTIONS if each.kind == list[str]}
_PATHS = {each.key for each in RUN_OPTIONS if each.option.metavar in PATH_METAVARS}
# The keys of a table may also stand at the top. A key of several tables then goes to the first.
_HOMES = {key: name for name, table in reversed(_TABLES.items()) for key in table.__struct_fields__}
_KEYS = {name: option.key for name, option in BY_NAME.items()} | RENAMED
# The built-in choices of the keys that also take a user's own code.
_BUILT_IN: dict[str, Iterable[str]] = {"rule": RULES, "statistic": STATISTICS}
_CURLY_QUOTES = re.compile("[\u2018\u2019\u201c\u201d]")
_Declared: Any = msgspec.defstruct(
    "_Declared",
    [
        (each.key, each.kind | None, None)
        for each in declared(Settings, Timing, ChannelOptions, LiveOptions, MonitorOptions)
    ],
    frozen=True,
    kw_only=True,
)


class SweepSpec(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A scenario's [sweep], which only `sweep` reads. Each key is that command's flag."""

    vary: tuple[str, ...] = ()
    rule: tuple[str, ...] = ()
    runs: int = 10
    timed: bool = False
    on_processes: bool = False
    measure: tuple[str, ...] = ()
    format: tuple[str, ...] = ("png",)


class Scenario(_Declared, frozen=True, kw_only=True, forbid_unknown_fields=True):  # type: ignore[misc,call-arg]
    """Beside these it has a key for each declared option, which is None for the default."""

    version: int = SCENARIO_FORMAT
    seed: int = 1
    faults: list[str] = msgspec.field(default_factory=list)
    field: FieldSpec = FieldSpec()
    data: DataSpec = DataSpec()
    model: SurveySpec = SurveySpec()
    radio: Radio = Radio()
    sweep: SweepSpec = SweepSpec()


class ScenarioFile(NamedTuple):
    """`keys` is what it sets: checked, in their tables, with paths resolved."""

    keys: dict[str, Any]
    path: Path = Path()
    text: str = ""


def open_scenario(name: str) -> ScenarioFile:
    path = Path(name)
    if not path.exists():
        shipped = shipped_scenarios()
        if scheme := scheme_of(name):
            raise InputError(f"{scheme}://… is not a scenario; each URL needs a flag of its own before it")
        if name not in shipped:
            raise InputError(f"{name}: no such file, nor one of the shipped scenarios ({', '.join(shipped)})")
        path = shipped[name]
    if path.suffix.lower() in (".csv", ".tsv", ".gz", ".xlsx", ".jsonl") or path.is_dir():
        raise OptionError("{}: this is data, not a scenario; give it with {pvalues} or {readings}", path)
    text = re.sub(r"\r\n?", "\n", read_text(path))
    keys = _tidy(_parse(text, path), path)
    if not keys:
        raise InputError(f"{path}: the scenario is empty; `hushnet init` writes one to start from")
    if isinstance(version := keys.get("version"), int):
        refuse_newer(f"{path}: scenario", version, SCENARIO_FORMAT)
    try:
        for setting in msgspec.convert(keys.pop("set", []), list[str]):
            assign(keys, *parse_setting(setting))
    except (InputError, msgspec.ValidationError) as error:
        raise InputError(f"{path}: {str(error).removeprefix('--')}") from None
    # Only a newer format stops here. Any other fault in the description is told below, with its line.
    with suppress(msgspec.ValidationError, KeyError, TypeError):
        stored_description(keys["data"]["description"], f"{path}: description")
    try:
        msgspec.convert(keys, Scenario)
    except msgspec.ValidationError as error:
        raise InputError(_explain(str(error), text, path)) from None
    keys = with_paths(keys, partial(beside, path))
    if notify := keys.get("notify"):
        keys["notify"] = [each if re.search(r"://|^\$", each) else beside(path, each) for each in notify]
    return ScenarioFile(keys, path, text)


def beside(scenario: Path, path: str) -> str:
    """Where a path that is written in a scenario leads."""
    return str(scenario.parent / Path(path).expanduser())


def with_paths(value: Any, change: Callable[[str], str], key: str = "") -> Any:
    """The same keys, with each path changed, at any depth. A description's keys may be any column's name."""
    if isinstance(value, dict) and key != "description":
        return {name: with_paths(each, change, name) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [with_paths(each, change, key if key in OWN_CODE else "") for each in value]
    return change(value) if _is_path(key, value) else value


def _is_path(key: str, value: Any) -> bool:
    if not isinstance(value, str) or value in ("", STDIN) or scheme_of(value):
        return False
    return key in _PATHS or (key in OWN_CODE and names_own_code(value))


def scenario_text(keys: Mapping[str, Any], path: Path, remark: str) -> str:
    """The TOML to be saved at `path`. `remark` is for a comment."""
    note = "Paths are relative to this file. A flag, such as --readings, overrides a key."
    comments = [f"# {printable(line)}" for line in (*remark.split("\n"), note)]
    saved = with_paths({"version": SCENARIO_FORMAT, **keys}, partial(seen_from, path))
    return "\n".join([*comments, tomli_w.dumps(_to_save(saved))])


def seen_from(scenario: Path, path: str) -> str:
    """The inverse of `beside`."""
    if Path(path).expanduser().is_absolute():
        return path
    relative = os.path.relpath(Path(path).resolve(), scenario.resolve().parent)
    return f"./{relative}" if relative.startswith("~") else relative


def _to_save(value: Any) -> Any:
    """Less the keys that have no value. A class that a program passed leaves only its name."""
    if isinstance(value, dict):
        saved = {key: _to_save(each) for key, each in value.items()}
        return {key: each for key, each in saved.items() if each not in (None, {})}
    if isinstance(value, list):
        return list(map(_to_save, value))
    return value.label if isinstance(value, OwnCode) else value


def parse_setting(text: str) -> tuple[str, Any]:
    """The key and the value of one --set. The value is as in TOML, but a bare word is text."""
    key, _, written = (part.strip() for part in text.partition("="))
    if not written:
        raise OptionError("{set} {}: write KEY=VALUE, as in field.alpha=3", text)
    if key.partition(".")[0] not in SCENARIO_TABLES or "." not in key:
        name = _key_of(key.rpartition(".")[2])
        if _HOMES.get(name) in SCENARIO_TABLES:
            raise OptionError("{set} {0}: write {1}.{2}", key, _HOMES[name], name)
        if name in BY_NAME:
            raise OptionError("{set} {}: use " + as_field(name), key)
        raise OptionError("{set} {}: a key starts with field., model. or radio.", key)
    with suppress(ValueError, RecursionError):
        return key, tomllib.loads(f"value = {written}")["value"]
    if written[0] in "[{\"'":
        problem = _toml_hint(text) or "the value is not valid TOML"
        raise OptionError("{set} {}: {}", text, problem)
    with suppress(ValueError):
        return key, float(written)
    return key, {"true": True, "false": False}.get(written.lower(), written)


def assign(keys: dict[str, Any], key: str, value: Any) -> None:
    """Set a key such as field.null.mean or field.groups[1].statistic. Items count from 1."""
    table, name, *deeper = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    steps: list[Any] = [_plain(name), *(int(step) - 1 if step.isdecimal() else step for step in deeper)]
    keys[table] = within = deepcopy(keys.get(table, {}))
    for step, following in zip(steps, [*steps[1:], None], strict=True):
        empty: Any = [] if isinstance(following, int) else {}
        if isinstance(step, str) and isinstance(within, dict):
            within.setdefault(step, empty)
        elif isinstance(step, int) and isinstance(within, list) and 0 <= step <= len(within):
            if step == len(within):
                within.append(empty)
        else:
            raise InputError(f"{key}: there is no such place; a list's items count from 1, without gaps")
        if following is None:
            within[step] = _tidy_value(step, deepcopy(value))
        within = within[step]


def explain_given(error: str) -> InputError:
    """msgspec's complaint about a flag or a keyword, or a key that one of them set."""
    problem, _, place = error.replace("`", "").replace(" | null", "").partition(" - at $.")
    place = re.sub(r"\[(\d+)\]", lambda index: f"[{int(index[1]) + 1}]", place)
    if unknown := re.fullmatch("Object contains unknown field (.*)", problem, re.DOTALL):
        known = _TABLES[place].__struct_fields__ if place in _TABLES else _choices().keys() - {unknown[1]}
        close = difflib.get_close_matches(unknown[1], sorted(known), n=1)
        hint = f"; did you mean {place}.{close[0]}?" if close else ""
        return InputError(f"unknown key {place}.{unknown[1]}{hint}")
    key = place.removeprefix("field.").removeprefix("data.")
    if problem.startswith("Invalid enum value") and (words := _choices().get(key.rpartition(".")[2])):
        problem += f"; choose from {', '.join(sorted(words))}"
    return OptionError(
        "{} has a bad value: {}", OptionError(as_field(key)) if key in BY_NAME else place, problem
    )


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: nested too deeply to be a scenario") from None
    except ValueError as error:
        found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
        if not found:
            raise InputError(f"{path}: not valid TOML: {error}") from None
        # The line is shown without its URLs, as one may hold a token.
        line = re.sub(r"://\S+", "://…", text.split("\n")[int(found[2]) - 1])
        raise InputError(
            f"{path}, line {found[2]}: {_toml_hint(line) or found[1]}: {line.strip()[:80]}"
        ) from None


def _toml_hint(line: str) -> str:
    if _CURLY_QUOTES.search(line):
        return 'use straight quotes ("), not curly ones'
    if "\xa0" in line:
        return "use plain spaces, not no-break ones"
    if re.search(r"=\s*-?\d+,\d+\s*(#|$)", line):
        return "write a decimal point, not a comma"
    if re.search(r'"[^"]*\\', line):
        return "put a path with backslashes in single quotes"
    if re.search(r"=\s*(true|false)\b", line, re.IGNORECASE) and not re.search(r"=\s*(true|false)\b", line):
        return "write true and false in lower case"
    if re.search(r"=\s*(?!true|false)[A-Za-z]|=\s*[\d.]+[a-z]+\s*(#|$)", line):
        return "put text in quotes"
    return ""


def _tidy(written: dict[str, Any], path: Path) -> dict[str, Any]:
    """Each key under its present name and in its table. Keys may be spelt as their flags are."""
    entries: list[tuple[str | None, str, object]] = []
    for name, value in written.items():
        if (key := _key_of(name)) not in _TABLES:
            entries.append((_HOMES.get(key), name, value))
        elif isinstance(value, dict):
            entries += [(key, *entry) for entry in value.items()]
        else:
            raise InputError(f"{path}: {key} must be a table, under a line that reads [{key}]")
    tidy: dict[str, Any] = {}
    # `fill` was a switch that could stand beside `hold`, so it comes last.
    for home, name, value in sorted(entries, key=lambda entry: _plain(entry[1]) == "fill"):
        table, key = tidy.setdefault(home, {}) if home else tidy, _key_of(name)
        if _plain(name) == "fill" and isinstance(value, bool):
            table[key] = table.get(key, "forever") if value else "0"
        elif key in table:
            raise InputError(f"{path}: {key} is set twice")
        else:
            table[key] = _tidy_value(key, value)
    return tidy


def _tidy_value(key: str, value: object) -> object:
    """One item will do for a list, a bare port for an address, and rule = "EXACT" for "exact"."""
    if not isinstance(value, str):
        return str(value) if key == "http" and type(value) is int else value
    if key in _LISTS:
        return [value]
    words = _BUILT_IN.get(key) or _choices().get(key, ())
    return next((word for word in words if _plain(word) == _plain(value)), value)


@cache
def _choices() -> dict[str, set[str]]:
    """Every key at any depth, with the words that it accepts if it is a choice."""
    choices: dict[str, set[str]] = {}
    for key, words in _keys(msgspec.inspect.type_info(Scenario)):
        choices.setdefault(key, set()).update(words)
    return choices


def _plain(word: str) -> str:
    return word.strip().lower().replace("-", "_")


def _key_of(name: str) -> str:
    return _KEYS.get(_plain(name), _plain(name))


def _explain(error: str, text: str, path: Path) -> str:
    """msgspec's complaint, in the scenario's own terms and with its line."""
    problem, _, location = error.partition(" - at `$.")
    location = location.rstrip("`")
    unknown = re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL)
    key = unknown[1] if unknown else re.sub(r"\[\d+\]", "", location).rpartition(".")[2]
    found = find_key(key, text)
    spelt = found[0] if found else key
    if unknown:
        problem = (
            f"unknown key {spelt!r}{f' in [{location}]' if location else ''}{_suggestion(key, location)}"
        )
    elif problem.startswith("Invalid enum value"):
        value = problem.removeprefix("Invalid enum value ")
        problem = f"{location} cannot be {value}; choose from {', '.join(sorted(_choices().get(key, ())))}"
    else:
        problem = f"{location.replace(key, spelt)}: {problem.replace(' | null', '').replace('`', '')}"
    return f"{path}, line {found[1]}: {problem}" if found else f"{path}: {problem}"


def find_key(key: str, text: str) -> tuple[str, int] | None:
    """How a scenario's text first spells a key, under any of its names, and on which line."""
    names = {key, *(name for name, present in _KEYS.items() if present == key)}
    spelt = "|".join(re.escape(name).replace("_", "[-_]") for name in names)
    pattern = re.compile(rf"(?:^|[\s.{{,\[\"'])({spelt})[\"']?\s*[=\]]", re.IGNORECASE)
    lines = enumerate(text.split("\n"), 1)
    return next(
        ((found[1], n) for n, line in lines if (found := pattern.search(line.partition("#")[0]))), None
    )


def _suggestion(key: str, location: str) -> str:
    if location and key in Scenario.__struct_fields__:
        return "; it belongs at the top, above the first [table]"
    if key in _HOMES:
        return f"; it belongs in [{_HOMES[key]}]"
    close = difflib.get_close_matches(key, sorted(_choices().keys() - {key}), n=1)
    return f"; did you mean {close[0]!r}?" if close else ""


def _keys(info: msgspec.inspect.Type, seen: frozenset[type] = frozenset()) -> Iterator[tuple[str, list[str]]]:
    if isinstance(info, msgspec.inspect.StructType) and info.cls not in seen:
        for field in info.fields:
            kinds = getattr(field.type, "types", [field.type])
            yield field.encode_name, [str(value) for kind in kinds for value in getattr(kind, "values", ())]
            for kind in kinds:
                yield from _keys(getattr(kind, "item_type", kind), seen | {info.cls})
