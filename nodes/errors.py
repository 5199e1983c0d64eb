"""Failures that are not bugs. The command line prints each as one line."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from string import Formatter

_are_keywords = ContextVar("are_keywords", default=False)


class InputError(Exception):
    """A bad flag, scenario or file. The message names the place and the cause. Exit 2."""


class OptionError(InputError):
    """An InputError that names options, so that each front end can spell them as its user does.

    In `OptionError("{seed} must be at most {}", most)`, a named field is an option and the others are values.
    A value may be another OptionError, whose options then count too.
    """

    def __init__(self, template: str, *values: object) -> None:
        super().__init__(template, *values)
        fields = (field for _, field, _, _ in Formatter().parse(template))
        self.options: list[str] = [field for field in fields if field and not field.isdigit()]
        self.options += [name for value in values if isinstance(value, OptionError) for name in value.options]
        # Such as "a.toml, line 3: ", where a scenario set one of the options.
        self.place = ""
        self._spellings: dict[str, str] = {}

    def spell(self, spellings: Mapping[str, str]) -> None:
        """Say how the user writes these options. The first to say so counts, and the default is the flag."""
        self._spellings = {**spellings, **self._spellings}
        for value in self.args:
            if isinstance(value, OptionError):
                value.spell(spellings)

    def __str__(self) -> str:
        template, *values = self.args
        usual = str if _are_keywords.get() else as_flag
        names = {option: self._spellings.get(option, usual(option)) for option in self.options}
        return self.place + str(template).format(*values, **names)


class NewerFormatError(InputError):
    """A stored file that only a later release can read. It is never taken for a damaged one."""


class OwnCodeError(InputError):
    """A mistake in a user's own code. Its arguments are the message and their traceback."""

    @property
    def trace(self) -> str:
        return "".join(self.args[1:])

    def __str__(self) -> str:
        return str(self.args[0])


class RunError(Exception):
    """A run that could not go on. Exit 5."""


def as_flag(option: str) -> str:
    """Each --fault gives one item of the list `faults`."""
    return "--fault" if option == "faults" else "--" + option.replace("_", "-")


def as_field(option: str) -> str:
    """For the template of an OptionError whose option is known only at run time."""
    return "{" + option + "}"


def remark(template: str, *values: object) -> str:
    """A note or a warning that names options. It is written as an OptionError is."""
    return str(OptionError(template, *values))


@contextmanager
def options_as_keywords() -> Iterator[None]:
    """For a Python program: the errors and remarks that arise meanwhile name each option by its keyword."""
    token = _are_keywords.set(True)
    try:
        yield
    except OptionError as error:
        error.spell({option: option for option in error.options})
        raise
    finally:
        _are_keywords.reset(token)


def refuse_newer(what: str, version: int, known: int) -> None:
    """`what` names the file and its kind, as in "a.json: state"."""
    if version > known:
        raise NewerFormatError(f"{what} format {version} needs a newer hushnet")
