"""What is checked before any other part of hushnet is imported. It uses the standard library alone."""

import sys
from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("nodes", "coordinator", "deploy")
# The command's code for any other failure. An uncaught exception would give 1, which means a violation.
_FAILED = 5


def check_installation() -> None:
    """Where hushnet cannot work, raise ImportError; or, as the command, say why in one line and exit."""
    problem = _unsupported_platform() or _shadowed_package()
    if problem and _is_the_command():
        print(f"hushnet: {problem}", file=sys.stderr)
        sys.exit(_FAILED)
    if problem:
        raise ImportError(problem)


def _unsupported_platform() -> str | None:
    if sys.platform.startswith("win"):
        return "Windows is not supported, as hushnet needs fork and POSIX signals; use WSL or Docker"
    return None


def _shadowed_package() -> str | None:
    for name in _PACKAGES:
        found = _location(name)
        if found and not _is_ours(Path(found)):
            return (
                f"{found} hides hushnet's own package {name!r}: rename it, or keep it off Python's path "
                "(the command is safe from this when installed with pipx)"
            )
    return None


def _is_ours(file: Path) -> bool:
    """Any hushnet's will do: after `pip install .`, a program run in the checkout gets the checkout's."""
    root = file.parent.parent
    return file.stem == "__init__" and any(
        (root / folder / Path(__file__).name).exists() for folder in ("hushnet", "deploy/python/hushnet")
    )


def _location(name: str) -> str | None:
    """The file that `import name` gives."""
    if name in sys.modules:
        return getattr(sys.modules[name], "__file__", None)
    spec = find_spec(name)
    return spec.origin if spec else None


def _is_the_command() -> bool:
    program = sys.argv[0] if sys.argv else ""
    # While `python -m NAME` is still looking for NAME, that is all that argv holds of it.
    if program == "-m":
        program = sys.orig_argv[-len(sys.argv)].removeprefix("-m")
    return Path(program).name in ("hushnet", "hushnet.exe")
