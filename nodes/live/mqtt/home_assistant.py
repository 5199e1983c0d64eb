"""The discovery messages by which Home Assistant makes a device of a sensor."""

import hashlib
import re

import msgspec


def discovery_messages(
    discovery_prefix: str, name: str, topic: str, availability_topic: str, condition_topic: str
) -> dict[str, bytes]:
    """By topic: a binary sensor for the decisions on `topic`, and a diagnostic one for the condition."""
    # An id may hold only [a-zA-Z0-9_-]. The hash tells apart names that differ in anything else.
    slug = re.sub(r"[^a-zA-Z0-9_-]+", "_", name)[:40]
    device = f"hushnet_{slug}_{hashlib.sha256(topic.encode()).hexdigest()[:12]}"
    entities = {
        ("binary_sensor", "detection"): {
            "state_topic": topic,
            "value_template": "{{ 'ON' if value_json.detected else 'OFF' }}",
        },
        ("sensor", "condition"): {"state_topic": condition_topic, "entity_category": "diagnostic"},
    }
    return {
        f"{discovery_prefix}/{component}/{device}_{what}/config": msgspec.json.encode(
            {
                "name": what.capitalize(),
                "unique_id": f"{device}_{what}",
                "availability_topic": availability_topic,
                "device": {"identifiers": [device], "name": name, "manufacturer": "hushnet"},
                "origin": {"name": "hushnet"},
                **keys,
            }
        )
        for (component, what), keys in entities.items()
    }
