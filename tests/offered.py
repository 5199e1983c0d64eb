"""Prints, as JSON, what the hushnet on Python's path offers. It runs under old releases too.

Standard input has a module's name and its public names, or null to read those from the module.
"""

import ast
import dataclasses
import importlib
import inspect
import json
import sys
import typing
from contextlib import suppress
from pathlib import Path

import click


def public_names(module):
    if hasattr(module, "__all__"):
        return list(module.__all__)
    names = []
    for node in ast.parse(Path(module.__file__).read_text(encoding="utf-8")).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            stored = (each for each in ast.walk(node) if isinstance(getattr(each, "ctx", None), ast.Store))
            names += [each.id for each in stored if hasattr(module, getattr(each, "id", ""))]
    return [name for name in names if not name.startswith("_")]


def arguments(function):
    """Each one's name, how it may be passed, and its default: null for none, or its text if that is plain."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []

    def default(value):
        if value is inspect.Parameter.empty:
            return None
        return repr(value) if isinstance(value, int | float | str | None) else "..."

    return [[each.name, each.kind.name, default(each.default)] for each in parameters]


def is_ours(thing):
    return str(getattr(thing, "__module__", "")).split(".")[0] in (
        "nodes",
        "coordinator",
        "deploy",
        "hushnet",
    )


def describe(name, thing):
    yield name, arguments(thing) if is_ours(thing) and inspect.isroutine(thing) else []
    if typing.is_typeddict(thing) or isinstance(thing, dict):
        keys = thing if isinstance(thing, dict) else thing.__annotations__
        yield from ((f"{name}[{key!r}]", []) for key in keys if isinstance(key, str))
    elif inspect.isclass(thing) and is_ours(thing):
        yield name, arguments(thing)
        fields = (
            [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        )
        for member in (*fields, *dir(thing)):
            if not member.startswith("_"):
                yield from describe(f"{name}.{member}", getattr(thing, member, None))


def flags(title, command):
    """Each way to call it, listed in its help or not."""
    context = click.Context(command)
    yield title, []
    parameters = command.get_params(context)
    for place, _ in enumerate(each for each in parameters if isinstance(each, click.Argument)):
        yield f"{title} ARGUMENT-{place + 1}", []
    for flag in parameters:
        is_option = isinstance(flag, click.Option)
        for spelling in flag.opts + flag.secondary_opts if is_option else ():
            yield f"{title} {spelling}{'' if flag.is_flag else ' VALUE'}", []
        for choice in getattr(flag.type, "choices", ()):
            yield f"{title} {flag.opts[0]} {choice}" if is_option else f"{title} {choice}", []
    for name in command.list_commands(context) if isinstance(command, click.Group) else ():
        yield from flags(f"{title} {name}", command.get_command(context, name))


def commands():
    from deploy.cli import hushnet

    yield from flags("hushnet", hushnet)
    # The first release has none.
    with suppress(ModuleNotFoundError):
        yield from flags("devices", importlib.import_module("deploy.examples.devices").devices)


if __name__ == "__main__":
    offered, names = dict(commands()), {}
    for path, wanted in json.load(sys.stdin).items():
        module = importlib.import_module(path)
        names[path] = wanted or public_names(module)
        for name in names[path]:
            if hasattr(module, name):
                offered.update(describe(f"{path}.{name}", getattr(module, name)))
    json.dump({"names": names, "offered": offered}, sys.stdout)
