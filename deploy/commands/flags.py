"""From options declared on a struct to their keys, their flags and their place in the help."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, TypeVar, Union, get_args, get_origin, get_type_hints

import click
import cloup
import msgspec
from click.shell_completion import CompletionItem

from nodes.errors import OptionError, as_field, as_flag
from nodes.options import Option
from nodes.speaking import RULES
from nodes.text import parse_duration

Function = TypeVar("Function", bound=Callable[..., Any])
PATH_METAVARS = ("FILE", "DIR", "FILE|DIR")
# The shell completes it as a file's name. Whoever reads it checks it, as it may be a URL.
ANY_PATH = click.Path(readable=False)
_RANGE = re.compile(r" +\[[\d.]*[<=]*x[<>]=?[\d.]+\]|; [\d.]*[<=]*x[<>]=?[\d.]+")


class Declared(NamedTuple):
    """One option: `kind` is the type that the user gives for `field`."""

    field: str
    kind: Any
    option: Option
    default: object = None

    @property
    def key(self) -> str:
        """Its name in a scenario and in Python."""
        return self.field.removesuffix("_s")

    @property
    def flag(self) -> str:
        return as_flag(self.key)

    @property
    def is_duration(self) -> bool:
        return self.field.endswith("_s")

    @property
    def is_repeatable(self) -> bool:
        """A list whose items may have commas of their own takes a flag for each."""
        return get_origin(self.kind) is list and "," not in (self.option.metavar or "")


class Flag(click.Option):
    """A flag with a heading in the help."""

    def __init__(self, *arguments: Any, subject: str | None = None, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.subject = subject


class GroupedCommand(cloup.Command):
    """Its help has the flags by subject. With `common`, only those and its own, and the rest on request."""

    def __init__(self, *arguments: Any, common: Sequence[str] = (), **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._common = list(common)
        if common:
            show_all = click.Option(
                ["--help-all"],
                is_flag=True,
                is_eager=True,
                expose_value=False,
                callback=self._show_all,
                help="Show every option, and exit.",
            )
            self.params.append(show_all)

    def _show_all(self, ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
        if wanted and not ctx.resilient_parsing:
            ctx.meta["help_all"] = True
            click.echo(ctx.get_help())
            ctx.exit()

    def format_params(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rank = {name: place for place, name in enumerate(self._common)}
        sections, left_out = defaultdict[str, list[tuple[str, str]]](list), 0
        own = dict.fromkeys(
            (each.name for each in self.params if each.expose_value and not isinstance(each, Flag)), -1
        )
        for flag in sorted(self.get_params(ctx), key=lambda flag: (own | rank).get(flag.name, len(rank))):
            if record := help_record(flag, ctx):
                subject = getattr(flag, "subject", None)
                if subject and rank and flag.name not in rank and "help_all" not in ctx.meta:
                    left_out += 1
                else:
                    sections[subject or "Options"].append(record)
        assert isinstance(formatter, cloup.HelpFormatter)
        formatter.write_many_sections([cloup.HelpSection(*section) for section in sections.items()])
        if left_out:
            formatter.write_paragraph()
            formatter.write_text(f"`{ctx.command_path} --help-all` shows {left_out} more options.")


def help_record(flag: click.Parameter, ctx: click.Context) -> tuple[str, str] | None:
    """A flag's usage and meaning. Its range is left out, as an error gives that when it matters."""
    record = flag.get_help_record(ctx) if isinstance(flag, click.Option) else None
    return (record[0], _RANGE.sub("", record[1])) if record else None


@cache
def declared(*structs: type[msgspec.Struct]) -> list[Declared]:
    """The options among the structs' fields, in order."""
    found = []
    for struct in structs:
        hints, subject = get_type_hints(struct, include_extras=True), "Other options"
        for field in msgspec.structs.fields(struct):
            kind, *marks = get_args(hints[field.name]) or (None,)
            if option := next((mark for mark in marks if isinstance(mark, Option)), None):
                kind = str if field.name.endswith("_s") else _without_none(kind)
                subject = option.subject or subject
                found.append(Declared(field.name, kind, option._replace(subject=subject), field.default))
    return found


def flags_of(*structs: type[msgspec.Struct]) -> Callable[[Function], Function]:
    return flags_for(declared(*structs))


def flags_for(options: Iterable[Declared], **defaults: str) -> Callable[[Function], Function]:
    """A flag for each option. It is None unless given, so that it can override a scenario.

    `defaults` are what the help says where the command has a default of its own.
    """
    return together(*(_flag(each, defaults.get(each.key)) for each in options))


def fields_given(struct: type[msgspec.Struct], keys: Mapping[str, Any]) -> dict[str, Any]:
    """The struct's fields for those of its options that have a value in `keys`."""
    return {
        each.field: parse_duration(value, OptionError(as_field(each.key))) if each.is_duration else value
        for each in declared(struct)
        if (value := keys.get(each.key)) is not None
    }


def together(*decorators: Callable[[Any], Any]) -> Callable[[Function], Function]:
    """Several decorators as one."""

    def apply(command: Function) -> Function:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _without_none(kind: Any) -> Any:
    if get_origin(kind) not in (Union, UnionType):
        return kind
    return Union[tuple(each for each in get_args(kind) if each is not NoneType)]  # noqa: UP007


def _flag(each: Declared, default: str | None) -> Callable[[Any], Any]:
    default = default or each.option.default or _shown_default(each)
    help_text = each.option.help + (f"  [default: {default}]" if default else "")
    about: dict[str, Any] = {"help": help_text, "subject": each.option.subject}
    if each.kind is bool:
        return click.option(f"{each.flag}/--no-{each.flag[2:]}", cls=Flag, default=None, **about)
    about["metavar"] = metavar = "TIME" if each.is_duration else each.option.metavar
    if each.is_repeatable:
        about |= {"multiple": True, "callback": lambda _, __, items: list(items) or None}
    elif get_origin(each.kind) is Literal:
        about["type"] = click.Choice(get_args(each.kind))
    elif each.kind in (int, float):
        about["type"] = each.kind
    elif metavar in PATH_METAVARS:
        about["type"] = ANY_PATH
    elif each.key == "rule":
        about["shell_complete"] = _rule_or_file
    else:
        about["callback"] = lambda _, __, text: _parse(text, each.kind)
    return click.option(each.flag, each.key, cls=Flag, **about)


def _rule_or_file(_: click.Context, __: click.Parameter, begun: str) -> list[CompletionItem]:
    built_in = [CompletionItem(rule) for rule in RULES if rule.startswith(begun)]
    return built_in or [CompletionItem(begun, type="file")]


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
