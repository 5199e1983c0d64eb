"""Scenario files: a run's options in TOML. docs/options.md lists the keys."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from functools import cache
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
from deploy.run_options import BY_NAME, OWN_CODE, RENAMED, RUN_OPTIONS, shipped_scenarios
from nodes.errors import InputError, OptionError, refuse_newer
from nodes.live.endpoints import scheme_of
from nodes.own_code import names_own_code
from nodes.settings import Settings
from nodes.speaking import RULES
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
        msgspec.convert(keys, Scenario)
    except msgspec.ValidationError as error:
        raise InputError(_explain(str(error), text, path)) from None
    for table in (keys, keys.get("data", {})):
        for key, value in table.items():
            if _is_path(key, value):
                table[key] = str(path.parent / Path(value).expanduser())
    if notify := keys.get("notify"):
        keys["notify"] = [
            e if re.search(r"://|^\$", e) else str(path.parent / Path(e).expanduser()) for e in notify
        ]
    return ScenarioFile(keys, path, text)


def _is_path(key: str, value: Any) -> bool:
    if not isinstance(value, str) or value in ("", STDIN) or scheme_of(value):
        return False
    return key in _PATHS or (key in OWN_CODE and names_own_code(value))


def scenario_text(keys: Mapping[str, Any], path: Path, remark: str) -> str:
    """The TOML to be saved at `path`. `remark` is for a comment."""
    note = "Paths are relative to this file. A flag, such as --readings, overrides a key."
    comments = [f"# {printable(line)}" for line in (*remark.split("\n"), note)]
    return "\n".join([*comments, tomli_w.dumps(_to_save({"version": SCENARIO_FORMAT, **keys}, path))])


def _to_save(table: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """The keys that have a value, with each relative path counted from the scenario at `path`."""
    saved = {}
    for key, value in table.items():
        if isinstance(value, dict):
            value = _to_save(value, path) or None
        elif _is_path(key, value) and not Path(value).is_absolute():
            value = os.path.relpath(Path(value).resolve(), path.resolve().parent)
            value = f"./{value}" if value.startswith("~") else value
        if value is not None:
            saved[key] = value
    return saved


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
    return next(
        (
            word
            for word in (RULES if key == "rule" else _choices().get(key, ()))
            if _plain(word) == _plain(value)
        ),
        value,
    )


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
