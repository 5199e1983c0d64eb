"""Making keys, and the folder that holds them."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import msgspec
import zmq

from nodes import wire
from nodes.errors import InputError, OptionError
from nodes.storage import make_private_folder, write_atomically
from nodes.transport.keys import KEY_FORMAT, Keys, key_path, load_keys


def _pair() -> dict[str, str]:
    public, secret = zmq.curve_keypair()
    return {"public": public.decode(), "secret": secret.decode()}


@dataclass
class KeyRing:
    bus: Keys
    observer: Keys

    @classmethod
    def new(cls) -> "KeyRing":
        bus, observer = _pair(), _pair()
        shared = {"version": KEY_FORMAT, "bus": bus["public"], "observer": observer["public"]}
        return cls(
            msgspec.convert(shared | bus | {"role": "bus"}, Keys),
            msgspec.convert(shared | observer | {"role": "observer"}, Keys),
        )

    def admit(self, name: str) -> Keys:
        """Make a sensor's keys and put it on both allow-lists."""
        if problem := wire.name_problem(name):
            raise InputError(f"{name[:40]!r}: {problem}")
        keys = msgspec.structs.replace(self.bus, role="sensor", name=name, sensors={}, **_pair())
        self.bus.sensors[name] = self.observer.sensors[name] = keys.public
        return keys

    def revoke(self, name: str) -> None:
        del self.bus.sensors[name]
        self.observer.sensors.pop(name, None)


def update_folder(folder: Path, admit: Iterable[str], revoke: Iterable[str]) -> tuple[KeyRing, list[str]]:
    """Returns the ring and the names that got new keys. A name that has a key keeps it."""
    if key_path(folder, "bus").exists() or key_path(folder, "observer").exists():
        ring = KeyRing(load_keys(folder, "bus"), load_keys(folder, "observer"))
    else:
        ring = KeyRing.new()
    revoked = list(dict.fromkeys(revoke))
    for name in revoked:
        if name not in ring.bus.sensors:
            raise OptionError("{revoke}: {} has no key for {!r}", folder, name)
        ring.revoke(name)
    made = [ring.admit(name) for name in dict.fromkeys(admit) if name not in ring.bus.sensors]
    try:
        make_private_folder(folder / "sensors")
        for name in revoked:
            key_path(folder, "sensor", name).unlink(missing_ok=True)
        for keys in (*made, ring.observer, ring.bus):
            text = msgspec.json.format(msgspec.json.encode(keys)) + b"\n"
            write_atomically(key_path(folder, keys.role, keys.name), text)
    except OSError as error:
        raise InputError(f"{folder}: cannot write keys there: {error.strerror}") from None
    return ring, [keys.name for keys in made]
