"""Scenario files: a run's options in TOML. docs/options.md lists the keys."""

import difflib
import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import msgspec.inspect

from coordinator.bus.config import Timing
from coordinator.bus.traffic import Radio
from coordinator.field import FieldSpec
from coordinator.monitor import MonitorOptions
from coordinator.objects.spec import SurveySpec
from coordinator.plan import LiveOptions
from deploy.commands.flags import PATH_METAVARS, Declared, declared
from deploy.inputs import PATH_FIELDS, DataSpec, read_text
from deploy.inputs.spec import STDIN
from deploy.run_options import BY_NAME, shipped_scenarios
from nodes.errors import InputError
from nodes.live.endpoints import scheme_of
from nodes.settings import Settings
from nodes.text import printable

SCENARIO_FORMAT = 1
_TABLES: dict[str, type[msgspec.Struct]] = {
    "field": FieldSpec,
    "data": DataSpec,
    "model": SurveySpec,
    "radio": Radio,
}
_LISTS = {
    "faults",
    *(each.key for each in declared(DataSpec, LiveOptions, MonitorOptions) if each.kind == list[str]),
}
_PATHS = {
    *PATH_FIELDS,
    *(each.key for each in declared(LiveOptions) if each.option.metavar in PATH_METAVARS),
}
_SHOWN = {each.key: each.names[0] for each in declared(DataSpec, LiveOptions)}
_CURLY_QUOTES = re.compile("[\u2018\u2019\u201c\u201d]")


def _with_keys(base: type[msgspec.Struct], *structs: type[msgspec.Struct]) -> Any:
    """`base`, with a key for each option of `structs`."""
    keys = [(each.key, each.kind | None, None) for each in declared(*structs)]
    return msgspec.defstruct("_Declared", keys, bases=(base,), frozen=True, kw_only=True)


_OF_A_BUS: Any = _with_keys(msgspec.Struct, Settings, Timing)


class Options(_OF_A_BUS, frozen=True, kw_only=True, forbid_unknown_fields=True):  # type: ignore[misc,call-arg]
    """What a bus needs to be told: a key for each option of `Settings` and `Timing`. None is the default."""


_OF_A_RUN: Any = _with_keys(Options, LiveOptions, MonitorOptions)


class Scenario(_OF_A_RUN, frozen=True, kw_only=True, forbid_unknown_fields=True):  # type: ignore[misc,call-arg]
    version: int = SCENARIO_FORMAT
    seed: int = 1
    faults: list[str] = msgspec.field(default_factory=list)
    field: FieldSpec = FieldSpec()
    data: DataSpec = DataSpec()
    model: SurveySpec = SurveySpec()
    radio: Radio = Radio()
    # Where an earlier release had it. A scenario's key is now read into `data`.
    hold: str | None = None


class ScenarioFile(NamedTuple):
    """`keys` is what it sets: checked, in their tables, with paths resolved."""

    keys: dict[str, Any]
    path: Path = Path()
    text: str = ""

    def find(self, option: Declared) -> tuple[str, int] | None:
        """How the file spells an option that it sets, and on which line."""
        return next(filter(None, (_find(name, self.text) for name in option.names)), None)


def read_scenario(name: str) -> dict[str, Any]:
    """The keys that a file, or a shipped scenario, sets."""
    return open_scenario(name).keys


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
        raise InputError(f"{path}: this is data, not a scenario; give it with --pvalues or --readings")
    text = re.sub(r"\r\n?", "\n", read_text(path))
    keys = _tidy(_parse(text, path), path)
    if not keys:
        raise InputError(f"{path}: the scenario is empty; `hushnet init` writes one to start from")
    if isinstance(version := keys.get("version"), int) and version > SCENARIO_FORMAT:
        raise InputError(f"{path}: scenario format {version} needs a newer hushnet")
    try:
        msgspec.convert(keys, Scenario)
    except msgspec.ValidationError as error:
        raise InputError(_explain(str(error), text, path)) from None
    for table in (keys, keys.get("data", {})):
        for key, value in table.items():
            if key in _PATHS and value and value != STDIN and not scheme_of(value):
                table[key] = str(path.parent / Path(value).expanduser())
    if notify := keys.get("notify"):
        keys["notify"] = [
            e if re.search(r"://|^\$", e) else str(path.parent / Path(e).expanduser()) for e in notify
        ]
    return ScenarioFile(keys, path, text)


def scenario_text(keys: Mapping[str, Any], path: Path, remark: str) -> str:
    """The TOML to be saved at `path`. `remark` is for a comment."""
    note = "Paths are relative to this file. A flag, such as --readings, overrides a key."
    comments = [f"# {printable(line)}" for line in (*remark.split("\n"), note)]
    return "\n".join([*comments, *_table_lines({"version": SCENARIO_FORMAT, **keys}, "", path)]) + "\n"


def _table_lines(table: Mapping[str, Any], name: str, path: Path) -> Iterator[str]:
    for key, value in table.items():
        if key in _PATHS and isinstance(value, str) and not (Path(value).is_absolute() or scheme_of(value)):
            value = os.path.relpath(Path(value).resolve(), path.resolve().parent)
            value = f"./{value}" if value.startswith("~") else value
        if value is not None and not isinstance(value, dict):
            yield f"{_SHOWN.get(key, key)} = {_toml(value)}"
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield f"\n[{name}{key}]"
            yield from _table_lines(value, f"{name}{key}.", path)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + "".join(f"    {_toml(each)},\n" for each in value) + "]"
    # JSON's strings, numbers and lists are TOML's too, but for one control character.
    text = str(value) if isinstance(value, Decimal) else json.dumps(value, ensure_ascii=False)
    return text.replace("\x7f", "\\u007f")


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: nested too deeply to be a scenario") from None
    except ValueError as error:
        found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
        if not found:
            raise InputError(f"{path}: not valid TOML: {error}") from None
        # A URL may hold a token.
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
    """Keys may be spelt as their flags are, and those of [field] and [data] may stand at the top."""
    tidy: dict[str, Any] = {}

    def put(table: dict[str, Any], key: str, value: object) -> None:
        if key in table:
            raise InputError(f"{path}: {key} is set twice")
        if isinstance(value, str) and key in _LISTS:
            value = [value]
        elif key == "http" and type(value) is int:
            value = str(value)
        elif isinstance(value, str) and _spelling(value) in (choices := _choices().get(key, {})):
            value = choices[_spelling(value)]
        table[key] = value

    for key, value in written.items():
        key = _spelling(key)
        home = next((name for name, table in _TABLES.items() if key in table.__struct_fields__), None)
        if key in _TABLES:
            if not isinstance(value, dict):
                raise InputError(f"{path}: {key} must be a table, under a line that reads [{key}]")
            for inner, item in value.items():
                put(tidy.setdefault(key, {}), _spelling(inner), item)
        else:
            put(tidy.setdefault(home, {}) if home else tidy, key, value)
    return tidy


@cache
def _choices() -> dict[str, dict[str, str]]:
    """The words that each key accepts, by their `_spelling`, so that rule = "EXACT" will do."""
    keys = _keys(msgspec.inspect.type_info(Scenario))
    return {key: {_spelling(word): word for word in words} for key, words in keys if words}


def _plain(word: str) -> str:
    return word.strip().lower().replace("-", "_")


def _spelling(key: str) -> str:
    key = {"state": "state_dir"}.get(_plain(key), _plain(key))
    return BY_NAME[key].key if key in BY_NAME else key


def _explain(error: str, text: str, path: Path) -> str:
    problem, _, location = error.partition(" - at `$.")
    location = location.rstrip("`")
    key = re.sub(r"\[\d+\]", "", location).rpartition(".")[2]
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        key = unknown[1]
        problem = f"unknown key {key!r}{f' in [{location}]' if location else ''}{_suggestion(key, location)}"
    elif problem.startswith("Invalid enum value"):
        choices = {
            value
            for name, values in _keys(msgspec.inspect.type_info(Scenario))
            if name == key
            for value in values
        }
        value = problem.removeprefix("Invalid enum value ")
        problem = f"{location} cannot be {value}; choose from {', '.join(sorted(choices))}"
    else:
        problem = f"{location}: {problem.replace(' | null', '').replace('`', '')}"
    found = ScenarioFile({}, path, text).find(BY_NAME[key]) if key in BY_NAME else _find(key, text)
    if not found:
        return f"{path}: {problem}"
    if key in BY_NAME and _plain(found[0]) != key:
        problem = problem.replace(key, found[0], 1)
    return f"{path}, line {found[1]}: {problem}"


def _find(key: str, text: str) -> tuple[str, int] | None:
    """The key as it is first written, and its line."""
    spelt = re.escape(key).replace("_", "[-_]")
    pattern = re.compile(rf"(?:^|[\s.{{,\[\"'])({spelt})[\"']?\s*[=\]]", re.IGNORECASE)
    lines = enumerate(text.split("\n"), 1)
    return next(
        ((found[1], n) for n, line in lines if (found := pattern.search(line.partition("#")[0]))), None
    )


def _suggestion(key: str, location: str) -> str:
    if location and key in Scenario.__struct_fields__:
        return "; it belongs at the top, above the first [table]"
    for name, table in _TABLES.items():
        if key in table.__struct_fields__ and name != location:
            return f"; it belongs in [{name}]"
    known = {*BY_NAME, *(name for name, _ in _keys(msgspec.inspect.type_info(Scenario)))} - {key}
    close = difflib.get_close_matches(key, sorted(known), n=1)
    return f"; did you mean {close[0]!r}?" if close else ""


def _keys(info: msgspec.inspect.Type, seen: frozenset[type] = frozenset()) -> Iterator[tuple[str, list[str]]]:
    """Every key at any depth, with the words that it accepts."""
    if isinstance(info, msgspec.inspect.StructType) and info.cls not in seen:
        for field in info.fields:
            kinds = getattr(field.type, "types", [field.type])
            yield field.encode_name, [str(value) for kind in kinds for value in getattr(kind, "values", ())]
            for kind in kinds:
                yield from _keys(getattr(kind, "item_type", kind), seen | {info.cls})
