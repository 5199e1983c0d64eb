"""Marks a struct's field as an option. Its flag, scenario key and Compose variable follow from that."""

from typing import NamedTuple


class Option(NamedTuple):
    """Goes in the field's `Annotated` type. A field named `*_s` is written as a duration, such as 2s."""

    help: str
    metavar: str | None = None
    # What the help gives as the default, where the field's own would mislead.
    default: str | None = None
    # The user's name for it, if that is not the field's.
    key: str | None = None
    # A better name than the key. It is the one shown, and the key stays as an unlisted alias.
    name: str | None = None
    # Its heading in the help. By default, that of the option declared before it in the struct.
    subject: str | None = None
    # False for one that another has replaced. It still works.
    listed: bool = True
