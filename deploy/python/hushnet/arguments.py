"""From the keywords that a program passes to the flags and tables that a plan is made of."""

import difflib
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal, TypeAlias, get_args, get_origin

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from deploy.commands.flags import Declared
from deploy.run_options import BY_NAME, OWN_CODE, RENAMED, SCENARIO_TABLES, TABLES, takes_duration
from nodes.errors import InputError
from nodes.own_code import own_code
from nodes.statistics.own import Statistic

FilePath: TypeAlias = str | os.PathLike[str]
Whole: TypeAlias = int | np.integer[Any]
Number: TypeAlias = float | Decimal | Fraction | np.floating[Any] | str
# A number is in seconds, and text has a unit, as in "50ms".
Duration: TypeAlias = float | timedelta | np.timedelta64 | str
# A DataFrame is an ArrayLike.
Table: TypeAlias = FilePath | ArrayLike | Sequence[Any] | Mapping[Any, Any]

_KEYWORDS = (*BY_NAME, *SCENARIO_TABLES, "truth")
_KINDS = {bool: "True or False", int: "a whole number", float: "a number", Decimal: "a number", str: "text"}


def flags_and_tables(keywords: Mapping[str, object]) -> tuple[dict[str, Any], dict[str, Any]]:
    """None counts as not given. Raises TypeError for an unknown keyword, and InputError for a bad value."""
    flags: dict[str, Any] = {}
    tables: dict[str, Any] = {}
    for keyword, value in keywords.items():
        if keyword not in _KEYWORDS:
            raise TypeError(f"unknown keyword {keyword!r}{_suggestion(keyword)}")
        if value is None:
            continue
        key = BY_NAME[keyword].key if keyword in BY_NAME else keyword
        if key in flags:
            raise InputError("give fault or faults, not both")
        if key in SCENARIO_TABLES:
            flags[key] = _scenario_table(key, value)
        elif key == "truth":
            tables[key] = value
        elif isinstance(value, type) and key in OWN_CODE:
            flags[key], tables[key] = value.__name__, value
        elif key in OWN_CODE and not isinstance(value, str | os.PathLike):
            wanted = f"a name, or a class that derives from hushnet.{OWN_CODE[key]}"
            raise InputError(f"{key} must be {wanted}; give the class itself, not {value!r}")
        elif key in TABLES and not isinstance(value, str | os.PathLike):
            # Data in memory has no path, so its keyword stands for it in messages.
            flags[key], tables[key] = keyword, value
        else:
            flags[key] = _flag_value(BY_NAME[key], value)
    return flags, tables


def scenario_name(scenario: object) -> str | None:
    if not isinstance(scenario, str | os.PathLike | None):
        raise InputError("the first argument names a scenario; give data as pvalues=... or readings=...")
    return None if scenario is None else str(Path(scenario).expanduser())


def _suggestion(keyword: str) -> str:
    if keyword in RENAMED:
        return f"; use {RENAMED[keyword]!r}"
    close = difflib.get_close_matches(keyword, [*_KEYWORDS, "scenario", "out"], n=1)
    return f"; did you mean {close[0]!r}?" if close else ""


def _scenario_table(key: str, value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a dict with the keys of a scenario's [{key}], not {value!r}")
    return {str(name): _plain(f"{key}.{name}", each) for name, each in value.items()}


def _plain(key: str, value: object) -> object:
    """As a scenario would hold it, but for a statistic's class."""
    if isinstance(value, Mapping):
        return _scenario_table(key, value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range | set | frozenset):
        return [_plain(f"{key}[{number}]", item) for number, item in enumerate(value, 1)]
    if isinstance(value, type) and key.endswith(".statistic"):
        return own_code(value, Statistic, key)
    try:
        return msgspec.to_builtins(value, enc_hook=lambda array: array.tolist())
    except (AttributeError, TypeError):
        raise InputError(f"{key} may hold only numbers, text, lists and dicts, not {value!r}") from None


def _flag_value(option: Declared, value: object) -> object:
    if takes_duration(option) or isinstance(value, timedelta | np.timedelta64):
        return _duration(option.key, value)
    if get_origin(option.kind) is not list:
        return _scalar(option.key, value, option.kind)
    if isinstance(value, str):
        value = [value] if option.is_repeatable else [item.strip() for item in value.split(",")]
    items = value if isinstance(value, Iterable) else [value]
    return [_scalar(option.key, item, get_args(option.kind)[0]) for item in items]


def _duration(key: str, value: object) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, timedelta):
        value = value.total_seconds()
    elif isinstance(value, np.timedelta64):
        value = value / np.timedelta64(1, "s")
    try:
        return f"{Decimal(str(_scalar(key, value, float))):f}s"
    except InputError:
        raise InputError(
            f"{key} must be seconds, a timedelta or text such as '50ms', not {value!r}"
        ) from None


def _scalar(key: str, value: object, kind: Any) -> object:
    plain = value
    if isinstance(value, np.floating):
        # The number goes through text, so that a float32 of 0.1 stays 0.1.
        plain = float(str(value))
    elif isinstance(value, np.generic):
        plain = value.item()
    elif isinstance(value, Fraction) or (isinstance(value, Decimal) and kind is not Decimal):
        plain = float(value)
    elif isinstance(value, os.PathLike):
        plain = os.fsdecode(value)
    if kind is str and type(plain) is int:
        # The columns and sensors of an array are known by number.
        plain = str(plain)
    if key in TABLES and isinstance(plain, str):
        # No shell has expanded a ~ in a path that a program passes.
        return os.path.expanduser(plain)  # noqa: PTH111
    with suppress(msgspec.ValidationError):
        return msgspec.convert(plain, kind, strict=False)
    wanted = f"one of {', '.join(get_args(kind))}" if get_origin(kind) is Literal else _KINDS.get(kind, kind)
    raise InputError(f"{key} must be {wanted}, not {value!r}")
