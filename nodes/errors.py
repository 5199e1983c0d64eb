"""Failures that are not bugs. The command line prints each as one line."""

from collections.abc import Callable
from string import Formatter


class InputError(Exception):
    """A bad flag, scenario or file. The message names the place and the cause. Exit 2."""


class OptionError(InputError):
    """An InputError that names options, so that each front end can spell them as its user does.

    In `OptionError("{seed} must be at most {}", most)`, a named field is an option and the others are values.
    """

    def __init__(self, template: str, *values: object) -> None:
        super().__init__(template, *values)
        fields = (field for _, field, _, _ in Formatter().parse(template))
        self.options = [field for field in fields if field and not field.isdigit()]

    def spelt(self, spell: Callable[[str], str]) -> str:
        template, *values = self.args
        return str(template).format(*values, **{option: spell(option) for option in self.options})

    def __str__(self) -> str:
        return self.spelt(as_flag)


class NewerFormatError(InputError):
    """A stored file that only a later release can read. It is never taken for a damaged one."""


class RunError(Exception):
    """A run that could not go on. Exit 5."""


def as_flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def refuse_newer(what: str, version: int, known: int) -> None:
    """`what` names the file and its kind, as in "a.json: state"."""
    if version > known:
        raise NewerFormatError(f"{what} format {version} needs a newer hushnet")
