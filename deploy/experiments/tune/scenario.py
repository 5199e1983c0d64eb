"""A tuning as a scenario file."""

import json
import os
from decimal import Decimal
from pathlib import Path

import msgspec

from deploy.inputs import PATH_FIELDS, DataSpec
from deploy.scenario import SCENARIO_FORMAT
from nodes.settings import Settings


def scenario_text(settings: Settings, data: DataSpec, seed: int, path: Path, remark: str) -> str:
    """The TOML to be saved at `path`. `remark` is one line, for a comment."""
    names = dict.fromkeys(["gamma", *settings.changed(), "quorum", *["tolerance"] * settings.memory])
    keys = {"version": SCENARIO_FORMAT, "seed": seed} | {name: getattr(settings, name) for name in names}
    files = {
        name: _relative(value, path) if name in PATH_FIELDS else value
        for name, value in msgspec.structs.asdict(data).items()
        if value is not None
    }
    lines = [
        f"# {remark}",
        *map(_assignment, keys.items()),
        "",
        "# Paths are relative to this file. A flag, such as --readings, overrides a key.",
        "[data]",
        *map(_assignment, files.items()),
    ]
    return "\n".join(lines) + "\n"


def _relative(file: str, scenario: Path) -> str:
    if Path(file).is_absolute():
        return file
    relative = os.path.relpath(Path(file).resolve(), scenario.resolve().parent)
    return f"./{relative}" if relative.startswith("~") else relative


def _assignment(item: tuple[str, object]) -> str:
    key, value = item
    # JSON's strings, numbers and lists are TOML's too, but for one control character.
    text = str(value) if isinstance(value, Decimal) else json.dumps(value, ensure_ascii=False)
    return f"{key} = " + text.replace("\x7f", "\\u007f")
