"""A part's key file: its own CURVE key pair, and the public keys that it trusts."""

from pathlib import Path
from typing import Annotated, Literal

import msgspec

from nodes.errors import InputError
from nodes.text import file_stem
from nodes.versions import decode_versioned

KEY_FORMAT = 1
Z85Key = Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}\Z")]
KeyRole = Literal["bus", "observer", "sensor"]


class Keys(msgspec.Struct, frozen=True, kw_only=True):
    version: int
    role: KeyRole
    name: str = ""
    public: Z85Key
    secret: Z85Key
    bus: Z85Key
    observer: Z85Key
    # The allow-list, by name. Only the bus and the observer have one.
    sensors: dict[str, Z85Key] = {}

    def __repr__(self) -> str:
        return f"Keys(role={self.role!r}, name={self.name!r})"


def key_path(folder: Path, role: KeyRole, name: str = "") -> Path:
    return folder / "sensors" / f"{file_stem(name)}.json" if role == "sensor" else folder / f"{role}.json"


def load_keys(path: Path | str, role: KeyRole, name: str = "") -> Keys:
    """Read a file that `hushnet keys` made, or this part's file in the folder that it made."""
    path = Path(path)
    if path.is_dir():
        if role == "sensor" and not name:
            raise InputError(f"{path} is a folder: name the sensor, or give its own key file")
        path = key_path(path, role, name)
    try:
        keys = decode_versioned(path.read_bytes(), Keys, f"{path}: key", KEY_FORMAT)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: not a key file from `hushnet keys` ({error})") from None
    if keys.role != role:
        raise InputError(f"{path}: this is a key for the role {keys.role}, not {role}")
    return keys
