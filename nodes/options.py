"""Marks a struct's field as an option. Its flag, scenario key and Compose variable follow from its name."""

from typing import NamedTuple


class Option(NamedTuple):
    """Goes in the field's `Annotated` type. A field named `*_s` is written as a duration, such as 2s."""

    help: str
    metavar: str | None = None
    # What the help gives as the default, where the field's own would mislead.
    default: str | None = None
    # Its heading in the help. By default, that of the option declared before it in the struct.
    subject: str | None = None
