"""Writes what follows from the declared options: Python's typed keywords and Compose's variables.

`make generate` runs it.
"""

import re
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from deploy.commands.flags import Declared
from deploy.compose.environment import VARIABLES
from deploy.inputs import PATH_FIELDS
from deploy.run_options import RUN_OPTIONS, SCENARIO_TABLES, takes_duration

_ROOT = Path(__file__).resolve().parents[1]
_BLOCK = re.compile(
    r"^( *)(# `make generate` writes the next lines\.\n).*?^( *# End of generated)", re.M | re.S
)
_TYPES = {bool: "bool", int: "Whole", float: "Number", Decimal: "Number", str: "str"}
_KEYWORDS = '''\
# `make generate` writes this file from the declared options.
# fmt: off
"""The keywords of `run` and `simulate`, for type checkers and editors."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypedDict

from hushnet.arguments import {imports}


class Options(TypedDict, total=False):
    """Each is the command's flag, or the scenario's table, of that name. None means not given."""

'''


def generated() -> dict[Path, str]:
    """Each file that is generated, wholly or in part, with the text that it should have."""
    files = {_ROOT / "deploy/python/hushnet/keywords.py": _keywords()}
    for path in (_ROOT / "docker-compose.yml", _ROOT / "deploy/stack.yml"):
        files[path], blocks = _BLOCK.subn(_pass_through, path.read_text(encoding="utf-8"))
        assert blocks == 1, f"{path} has lost its place for the variables"
    return files


def _pass_through(block: re.Match[str]) -> str:
    indent, opening, closing = block.groups()
    return indent + opening + "".join(f"{indent}{name}: ${{{name}:-}}\n" for name in VARIABLES) + closing


def _keywords() -> str:
    fields = "".join(
        f'    {key}: {_annotation(option)} | None\n    """{option.option.help}"""\n'
        for option in RUN_OPTIONS
        for key in (("faults", "fault") if option.key == "faults" else (option.key,))
    )
    for key, meaning in SCENARIO_TABLES.items():
        fields += f'    {key}: Mapping[str, object] | None\n    """{meaning}"""\n'
    names = ("Duration", "FilePath", "Number", "Table", "Whole")
    return _KEYWORDS.format(imports=", ".join(name for name in names if f": {name} |" in fields)) + fields


def _annotation(option: Declared) -> str:
    if option.key in PATH_FIELDS:
        return "Table"
    if takes_duration(option):
        return "Duration"
    if option.option.metavar in ("FILE", "DIR", "FILE|DIR"):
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
