"""The discovery messages by which Home Assistant makes a device of a sensor, and the state that it shows."""

import hashlib
import math
import re
from collections.abc import Mapping

import msgspec

from nodes.pipeline import Decision

_ON, _OFF = b"ON", b"OFF"
# This is Home Assistant's word for no state.
_CANNOT_TELL = b"None"
# A detection that is over is still shown if the broker can take it this soon.
_FRESH_S = 2.0


class Detection:
    """The state of the binary sensor: that of now, whatever older decisions still wait for the broker."""

    def __init__(self) -> None:
        self._is_on, self._unshown_at = False, -math.inf

    def note(self, decision: Decision, now: float) -> None:
        self._is_on = decision.detected
        if decision.detected:
            self._unshown_at = now

    def show(self, condition: str, now: float) -> bytes:
        """Silence means "nothing there" only from a sensor that can see."""
        is_fresh, self._unshown_at = now - self._unshown_at < _FRESH_S, -math.inf
        if self._is_on or is_fresh:
            return _ON
        return _CANNOT_TELL if condition else _OFF


def discovery_messages(discovery_prefix: str, name: str, topic: str) -> dict[str, bytes]:
    """By topic: a binary sensor for the `Detection` below `topic`, and a diagnostic one for the condition."""
    # An id may hold only [a-zA-Z0-9_-]. The hash tells apart names that differ in anything else.
    slug = re.sub(r"[^a-zA-Z0-9_-]+", "_", name)[:40]
    device = discovery_prefix, f"hushnet_{slug}_{hashlib.sha256(topic.encode()).hexdigest()[:12]}", name
    can_tell = {
        "topic": f"{topic}/detection",
        "value_template": f"{{{{ 'offline' if value == '{_CANNOT_TELL.decode()}' else 'online' }}}}",
    }
    detection = {
        "state_topic": f"{topic}/detection",
        "availability": [{"topic": f"{topic}/availability"}, can_tell],
        "availability_mode": "all",
    }
    condition = {
        "state_topic": f"{topic}/condition",
        "availability_topic": f"{topic}/availability",
        "entity_category": "diagnostic",
    }
    return entity(*device, "binary_sensor", "detection", detection) | entity(
        *device, "sensor", "condition", condition
    )


def entity(
    discovery_prefix: str, device: str, name: str, component: str, what: str, keys: Mapping[str, object]
) -> dict[str, bytes]:
    """The topic and the message that declare one entity of the device with this id and name."""
    config = {
        "name": what.capitalize(),
        "unique_id": f"{device}_{what}",
        "device": {"identifiers": [device], "name": name, "manufacturer": "hushnet"},
        "origin": {"name": "hushnet"},
        **keys,
    }
    return {f"{discovery_prefix}/{component}/{device}_{what}/config": msgspec.json.encode(config)}
