"""From options declared on a struct to their keys and flags."""

from collections.abc import Callable, Collection, Iterable, Mapping
from decimal import Decimal, InvalidOperation
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, TypeVar, Union, get_args, get_origin, get_type_hints

import click
import msgspec

from nodes.options import Option
from nodes.text import parse_duration

Command = TypeVar("Command", bound=Callable[..., Any])


class Declared(NamedTuple):
    """One option: `key` is the user's name for `field`, and `kind` the type that the user gives."""

    field: str
    key: str
    kind: Any
    option: Option
    default: object

    @property
    def flag(self) -> str:
        return "--" + self.key.replace("_", "-")

    @property
    def is_duration(self) -> bool:
        return self.field.endswith("_s")

    @property
    def is_repeatable(self) -> bool:
        """A list whose items may have commas of their own takes a flag for each."""
        return get_origin(self.kind) is list and "," not in (self.option.metavar or "")


@cache
def declared(*structs: type[msgspec.Struct]) -> list[Declared]:
    """The options among the structs' fields, in order."""
    found = []
    for struct in structs:
        hints = get_type_hints(struct, include_extras=True)
        for field in msgspec.structs.fields(struct):
            kind, *marks = get_args(hints[field.name]) or (None,)
            if option := next((mark for mark in marks if isinstance(mark, Option)), None):
                key = option.key or field.name.removesuffix("_s")
                kind = str if field.name.endswith("_s") else _without_none(kind)
                found.append(Declared(field.name, key, kind, option, field.default))
    return found


def flags_of(*structs: type[msgspec.Struct], hidden: bool = False) -> Callable[[Command], Command]:
    """A flag for each option. Each is None unless given, so that it can override a scenario."""
    return together(*(_flag(each, hidden) for each in declared(*structs)))


def flags_for(options: Iterable[Declared], unlisted: Collection[str] = ()) -> Callable[[Command], Command]:
    """As `flags_of`. The `unlisted` keys are accepted, but left out of the help."""
    return together(*(_flag(each, each.key in unlisted) for each in options))


def fields_given(struct: type[msgspec.Struct], keys: Mapping[str, Any]) -> dict[str, Any]:
    """The struct's fields for those of its options that have a value in `keys`."""
    return {
        each.field: parse_duration(value, each.flag) if each.is_duration else value
        for each in declared(struct)
        if (value := keys.get(each.key)) is not None
    }


def together(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """Several decorators as one."""

    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _without_none(kind: Any) -> Any:
    if get_origin(kind) not in (Union, UnionType):
        return kind
    return Union[tuple(each for each in get_args(kind) if each is not NoneType)]  # noqa: UP007


def _flag(each: Declared, hidden: bool) -> Callable[[Any], Any]:
    default = each.option.default or _shown_default(each)
    help_text = each.option.help + (f"  [default: {default}]" if default else "")
    common: dict[str, Any] = {"help": help_text, "hidden": hidden}
    if each.kind is bool:
        return click.option(f"{each.flag}/--no-{each.flag[2:]}", default=None, **common)
    common["metavar"] = "TIME" if each.is_duration else each.option.metavar
    if each.is_repeatable:
        return click.option(each.flag, multiple=True, callback=lambda _, __, all: list(all) or None, **common)
    if get_origin(each.kind) is Literal:
        return click.option(each.flag, type=click.Choice(get_args(each.kind)), **common)
    if each.kind in (int, float):
        return click.option(each.flag, type=each.kind, **common)
    return click.option(each.flag, callback=lambda _, __, text: _parse(text, each.kind), **common)


def _shown_default(each: Declared) -> str:
    if each.default is None or each.default is False:
        return ""
    if isinstance(each.default, float):
        return f"{each.default:g}{'s' * each.is_duration}"
    return "on" if each.default is True else str(each.default)


def _parse(text: str | None, kind: Any) -> Any:
    if text is None:
        return None
    if get_origin(kind) is list:
        return [_parse(item.strip(), get_args(kind)[0]) for item in text.split(",")]
    try:
        return kind(text) if kind in (Decimal, float) else text
    except (InvalidOperation, ValueError):
        raise click.BadParameter(f"{text!r} is not a number") from None
