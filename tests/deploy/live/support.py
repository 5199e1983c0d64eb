"""Talking to a test's broker."""

import json
import socket
import threading
import time
from contextlib import contextmanager

from tests.benchmarks.broker import Listener
from tests.processes import DEADLINE_S

# Lockstep, so that a loaded machine makes a test slow and not wrong.
PACE = "--period", "100ms", "--pace", "lockstep", "--join-wait", "60s"


class Client(Listener):
    def __init__(self, *arguments, **keywords):
        super().__init__(*arguments, **keywords)
        self.seen = []
        # Or a message may wait 40 ms for the last one's acknowledgement.
        self.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, topic, payload, retain=False):
        """Returns once the broker has it."""
        payload = json.dumps(payload) if isinstance(payload, dict | list) else payload
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(DEADLINE_S)

    def next(self, topic, containing=b""):
        """The payload of the next such message."""
        give_up_at = time.monotonic() + DEADLINE_S
        while True:
            self.seen.append(heard := self.heard.get(timeout=max(0, give_up_at - time.monotonic())))
            if heard.topic == topic and containing in heard.payload:
                return heard.payload

    def post(self, topic, payload, retain=False):
        """As `send`, without the wait."""
        self.client.publish(topic, json.dumps(payload), retain=retain)

    def catch_up(self, prefix):
        """Pass over all that it has heard so far under this prefix."""
        self.send(f"{prefix}/mark", "")
        self.next(f"{prefix}/mark")

    def decision(self, topic, containing=b""):
        return json.loads(self.next(topic, containing))

    @contextmanager
    def repeating(self, messages, every_s=0.03):
        """Plays the devices: `messages()` gives the topics and payloads of each round."""
        stop = threading.Event()

        def play():
            while not stop.wait(every_s):
                for topic, payload in messages().items():
                    self.client.publish(topic, json.dumps(payload))

        (thread := threading.Thread(target=play)).start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def zigbee_list(names):
    """Zigbee2MQTT's `bridge/devices` for thermometers with these names, by address."""
    exposes = [
        {"type": "numeric", "property": "temperature", "access": 1},
        {"type": "numeric", "property": "humidity", "access": 1},
        {"type": "numeric", "property": "battery", "access": 1, "category": "diagnostic"},
    ]
    coordinator = {"ieee_address": "0x0", "friendly_name": "Coordinator", "type": "Coordinator"}
    return [coordinator | {"definition": None}] + [
        {"ieee_address": key, "friendly_name": name, "type": "EndDevice", "definition": {"exposes": exposes}}
        for key, name in names.items()
    ]


def exposing(**devices):
    """That list, for devices with these names and properties."""
    entries = zigbee_list(dict(zip(devices, devices, strict=True)))
    for entry, exposes in zip(entries[1:], devices.values(), strict=True):
        entry["definition"]["exposes"] = exposes
    return entries


def exposed(name, access=1, kind="numeric", **more):
    return {"type": kind, "property": name, "access": access, **more}
