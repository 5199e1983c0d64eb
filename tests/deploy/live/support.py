"""Talking to a test's broker."""

import json
import threading
import time
from contextlib import contextmanager

from deploy.experiments.bench.broker import Listener
from tests.processes import DEADLINE_S

# Lockstep, so that a loaded machine makes a test slow and not wrong.
PACE = "--period", "100ms", "--pace", "lockstep", "--join-wait", "60s"


class Client(Listener):
    def __init__(self, *arguments, **keywords):
        super().__init__(*arguments, **keywords)
        self.seen = []

    def send(self, topic, payload, retain=False):
        """Returns once the broker has it."""
        payload = json.dumps(payload) if isinstance(payload, dict) else payload
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(DEADLINE_S)

    def next(self, topic, containing=b""):
        """The payload of the next such message."""
        give_up_at = time.monotonic() + DEADLINE_S
        while True:
            self.seen.append(heard := self.heard.get(timeout=max(0, give_up_at - time.monotonic())))
            if heard.topic == topic and containing in heard.payload:
                return heard.payload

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
