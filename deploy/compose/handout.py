"""The keys to the provisioning socket: one for each role, made on first start and then kept.

They are ordinary key files. The provisioner's is a bus's, and each role's is a sensor's of that name.
"""

from pathlib import Path
from typing import get_args

import msgspec

from deploy.launch.keyring import KeyRing
from nodes.keys import KeyRole, Keys, load_keys
from nodes.storage import write_atomically


def provisioning_keys(own: Path, handout: Path) -> Keys:
    if not own.exists():
        ring = KeyRing.new()
        for role in get_args(KeyRole):
            _write(handout / role / own.name, ring.admit(role))
        # Last, so that a start that is cut short is made again.
        _write(own, ring.bus)
    return load_keys(own, "bus")


def _write(path: Path, keys: Keys) -> None:
    write_atomically(path, msgspec.json.encode(keys), mode=0o600)
