"""Writes what follows from the declared options: their reference, Python's keywords and Compose's variables.

`make generate` runs it.
"""

import re
from collections import defaultdict
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click

from deploy.commands.flags import PATH_METAVARS, Declared, help_record
from deploy.commands.run import run
from deploy.compose.environment import REMOVED, VARIABLES
from deploy.run_options import BY_NAME, OWN_CODE, SCENARIO_TABLES, TABLES, takes_duration

_ROOT = Path(__file__).resolve().parents[1]
_BLOCK = re.compile(
    r"^( *)(# `make generate` writes the next lines\.\n).*?^( *# End of generated)", re.M | re.S
)
_TYPES = {bool: "bool", int: "Whole", float: "Number", Decimal: "Number", str: "str"}
_TRUTH = "Beside an array of p-values or readings: which sensors are near an object, as epochs × sensors."
_KEYWORDS = '''\
# `make generate` writes this file from the declared options.
# fmt: off
"""The keywords of `run` and `simulate`, for type checkers and editors."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypedDict

from hushnet.arguments import {imports}
from nodes.scoring.own import Score
from nodes.speaking.own import Rule


class Options(TypedDict, total=False):
    """Each is the command's flag, or the scenario's table, of that name. None means not given."""

'''
_REFERENCE = """\
<!-- `make generate` writes this file from the declared options. -->
# Options

These are the options of `hushnet run`. `hushnet COMMAND --help` has each other command's own flags.
`--join-wait` is `join_wait` in a scenario or in Python, and `HUSHNET_JOIN_WAIT` in Compose. A switch has an
opposite, such as `--no-repair`. A TIME has a unit, as in `50ms` or `10min`. The list that `--fault` builds is
called `faults`, or `fault`.
"""


def generated() -> dict[Path, str]:
    """Each file that is generated, wholly or in part, with the text that it should have."""
    files = {
        _ROOT / "deploy/python/hushnet/keywords.py": _keywords(),
        _ROOT / "docs/options.md": _reference(),
    }
    for path in (_ROOT / "docker-compose.yml", _ROOT / "deploy/stack.yml"):
        files[path], blocks = _BLOCK.subn(_pass_through, path.read_text(encoding="utf-8"))
        assert blocks == 1, f"{path} has lost its place for the variables"
    return files


def _pass_through(block: re.Match[str]) -> str:
    indent, opening, closing = block.groups()
    lines = (f"{indent}{name}: ${{{name}:-}}\n" for name in (*VARIABLES, *REMOVED))
    return indent + opening + "".join(lines) + closing


def _keywords() -> str:
    fields = "".join(
        f'    {key}: {_annotation(option)} | None\n    """{option.option.help}"""\n'
        for key, option in BY_NAME.items()
    )
    for key, meaning in SCENARIO_TABLES.items():
        fields += f'    {key}: Mapping[str, object] | None\n    """{meaning}"""\n'
    fields += f'    truth: Table | None\n    """{_TRUTH}"""\n'
    names = ("Duration", "FilePath", "Number", "Table", "Whole")
    return _KEYWORDS.format(imports=", ".join(name for name in names if f": {name} |" in fields)) + fields


def _reference() -> str:
    """The options of `run` by subject. Only these are also keys, keywords and variables."""
    sections, context = defaultdict[str, list[str]](list), click.Context(run)
    for flag in run.params:
        if (subject := getattr(flag, "subject", None)) and (record := help_record(flag, context)):
            text = re.sub(r" +\[default: (.*)\]", r" Default: \1.", record[1])
            sections[subject].append(f"- `{record[0].partition(' / ')[0]}`: {text}\n")
    return _REFERENCE + "".join(f"\n## {title}\n\n{''.join(lines)}" for title, lines in sections.items())


def _annotation(option: Declared) -> str:
    if option.key in OWN_CODE:
        return f"str | type[{OWN_CODE[option.key]}]"
    if option.key in TABLES:
        return "Table"
    if takes_duration(option):
        return "Duration"
    if option.option.metavar in PATH_METAVARS:
        return "FilePath"
    return _type(option.kind)


def _type(kind: Any) -> str:
    if get_origin(kind) is list:
        return f"Sequence[{_type(get_args(kind)[0])}] | str"
    if get_origin(kind) is Literal:
        return "Literal[{}]".format(", ".join(f'"{choice}"' for choice in get_args(kind)))
    return " | ".join(_TYPES[each] for each in get_args(kind) or [kind])


if __name__ == "__main__":
    for file, text in generated().items():
        file.write_text(text, encoding="utf-8")
