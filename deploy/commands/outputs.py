"""Checks on the files that a command is to write, made before it does any work."""

from pathlib import Path

from nodes.errors import InputError

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def check_plot(path: Path) -> None:
    if path.suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"--plot needs a name that ends in {', '.join(_PLOT_SUFFIXES)}, not {str(path)!r}")


def check_new_file(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path} exists, and hushnet never overwrites; name a new file")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
