"""A class of the user's own, such as a rule, in a form that can be handed to the processes of a run.

Only a launcher or a command line names one. No record and no bus can make a process load code.
"""

import contextlib
import hashlib
import pickle
import re
import sys
import traceback
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any
from weakref import WeakValueDictionary

import msgspec

from nodes.errors import InputError, OptionError, OwnCodeError, as_field

_FILE_AND_CLASS = re.compile(r"(.+\.py):(\w+)", re.DOTALL)
_CLASSES: WeakValueDictionary[bytes, type] = WeakValueDictionary()


class OwnCode(msgspec.Struct, frozen=True, cache_hash=True):
    # As in mine.py:Double, or Double for a class that a program passed.
    label: str
    # Two processes that load the same class from the same source agree on this.
    identity: str
    pickled: bytes

    def __str__(self) -> str:
        return self.label

    def load(self) -> Any:
        if (loaded := _CLASSES.get(self.pickled)) is None:
            loaded = _CLASSES[self.pickled] = pickle.loads(self.pickled)
        return loaded


def names_own_code(text: str) -> bool:
    """Whether an option's value is meant as FILE.py:CLASS, even if its class is missing."""
    return ".py:" in text or text.endswith(".py")


def own_code(given: str | type, base: type, option: str) -> OwnCode:
    """From FILE.py:CLASS or the class itself, which must derive from `base`. Raises InputError.

    `option` is an option's name, or a key of a table, such as field.statistic.
    """
    key = OptionError(as_field(option)) if option.isidentifier() else option
    where = OptionError("{} {}", key, given if isinstance(given, str) else given.__name__)
    if isinstance(given, str):
        if not (named := _FILE_AND_CLASS.fullmatch(given)):
            raise OptionError("{}: write a file and a class in it, as in mine.py:Mine", where)
        path, name = Path(named[1]).expanduser(), named[2]
        if not path.is_file():
            raise OptionError("{}: there is no file {}", where, path)
        label, found = f"{path.name}:{name}", _run(path.resolve(), path.read_bytes()).get(name)
    else:
        path, name = Path(getattr(sys.modules.get(given.__module__), "__file__", None) or ""), given.__name__
        label, found = name, given
    if not (isinstance(found, type) and issubclass(found, base)):
        raise OptionError("{}: {} must be a class that derives from hushnet.{}", where, name, base.__name__)
    with their_mistakes(f"{label} cannot be sent to another process"):
        pickled = _pickled(found, path)
    _CLASSES[pickled] = found
    source = path.read_bytes().replace(b"\r\n", b"\n") if path.is_file() else pickled
    return OwnCode(label, f"{name[:32]}#{hashlib.sha256(source).hexdigest()[:8]}", pickled)


@contextlib.contextmanager
def their_mistakes(what: str) -> Iterator[None]:
    """Turn an exception in the user's code into an InputError that has their part of the traceback."""
    try:
        yield
    except (InputError, KeyboardInterrupt):
        raise
    except (Exception, SystemExit) as error:
        raise mistake(what, error) from error


def mistake(what: str, error: BaseException) -> OwnCodeError:
    told = traceback.TracebackException.from_exception(error)
    ours = f"{Path(__file__).parent}/", contextlib.__file__, "<frozen"
    told.stack[:] = [frame for frame in told.stack if not frame.filename.startswith(ours)]
    return OwnCodeError(f"{what}: {type(error).__name__}: {error}", "".join(told.format()))


@lru_cache(maxsize=16)
def _run(path: Path, source: bytes) -> dict[str, Any]:
    """The file runs again only if its `source` has changed. It may import its neighbours."""
    import runpy

    sys.path.insert(0, str(path.parent))
    try:
        # What it prints must not end up in the output of --json.
        with their_mistakes(f"{path.name} failed"), contextlib.redirect_stdout(sys.stderr):
            return runpy.run_path(str(path))
    finally:
        sys.path.remove(str(path.parent))


def _pickled(found: type, path: Path) -> bytes:
    """The user's own modules go by value, since a container has none of their files."""
    import cloudpickle

    is_installed = "site-packages" in path.parts or not path.is_file()
    folder = None if is_installed else path.resolve().parent
    modules = [module for module in list(sys.modules.values()) if isinstance(module, ModuleType)]
    files = ((module, vars(module).get("__file__")) for module in modules)
    neighbours = {module for module, file in files if file and Path(file).parent == folder}
    for module in neighbours:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(found))
    finally:
        for module in neighbours:
            cloudpickle.unregister_pickle_by_value(module)
