"""What the reader tells the user besides its result."""

from dataclasses import dataclass, field

from nodes.errors import InputError


class NoRowsError(InputError):
    """In a folder, such a file is only warned of."""


@dataclass
class Diagnostics:
    """Notes say what was taken for what; warnings say what may be wrong."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def absorb(self, other: "Diagnostics") -> None:
        self.notes += other.notes
        self.warnings += other.warnings
