"""A bus, sensors and an observer in one thread, on a virtual clock, each of which a test can kill."""

import itertools
import random
from collections import deque
from decimal import Decimal

from coordinator import record
from coordinator.audit import Subscriber
from coordinator.bus.bus import Bus
from coordinator.bus.checkpoint import Setup, carry_over
from coordinator.bus.config import BusConfig, Checkpoint, Timing
from coordinator.objects.models import model_for_positions
from coordinator.objects.spec import SurveySpec
from coordinator.observer.recorder import Recorder
from coordinator.observer.recording import Recording
from nodes import wire
from nodes.sensor import Sensor
from nodes.session import RefusedError
from nodes.settings import Settings
from nodes.transport.link import HELD_REPORTS

STEP_S = 0.05
TIMING = Timing(period_s=0.5, window_s=0.15, join_wait_s=1.0)


class Readings:
    """Often low, so that most epochs have something to decide."""

    def __init__(self, name):
        self._name = name

    def p_value(self, epoch):
        return Decimal(str(round(random.Random(f"{self._name}/{epoch}").random() ** 3, 4)))


class Host:
    def __init__(self, name, token):
        self.sensor = Sensor(name, Readings(name), token, 1)
        self.held = deque(maxlen=HELD_REPORTS)
        self.cut, self.refusal = False, None
        # While it is stalled: the frames that wait for it.
        self.backlog = None


class Network(Subscriber):
    def __init__(self, folder):
        self.folder, self.now = folder, 0.0
        self.bus = self.recorder = self.recording = None
        self.saved = Checkpoint(run=7, sensors=0)
        self.hosts, self.judged = [], []
        self._tokens = (number.to_bytes(wire.TOKEN_BYTES, "big") for number in itertools.count())

    def add(self, audit, epoch):
        self.judged += [audit] * (not self.recording.stream.recalling)

    def start_bus(self, names, sensors=None, timing=TIMING, **settings):
        settings = Settings(sensors=sensors or len(names), rule="exact", **settings)
        points = [(place, place % 2) for place in range(settings.sensors)]
        survey = model_for_positions(points, SurveySpec(theta=5, alpha=2, d0=1)) if settings.cancel else None
        config = BusConfig(settings=settings, timing=timing, roster=list(names), survey=survey)
        self.bus = Bus(config, carry_over(self.saved, Setup(config)), self.now)

    def start_sensor(self, name):
        self.hosts.append(host := Host(name, next(self._tokens)))
        host.sensor.session.say_hello(self.now)
        return host

    def kill_sensor(self, host):
        self.hosts.remove(host)
        if self.bus:
            self.bus.unsubscribed(host.sensor.session.token, self.now)

    def stall_sensor(self, host, seconds):
        host.backlog = []
        self.run(seconds)
        backlog, host.backlog = host.backlog, None
        for frame in backlog:
            host.sensor.handle(frame, self.now)

    def start_observer(self, max_bytes=10**9, keep=2):
        self.recording = Recording(self.folder, record.Rotation(max_bytes, keep))
        self.recording.stream.subscribe(self)
        self.recording.recall()
        self.recorder = Recorder(record.Context(), next(self._tokens), 10.0, self.recording.earlier)
        self.recorder.session.say_hello(self.now)

    def kill_observer(self):
        if self.bus:
            self.bus.unsubscribed(self.recorder.session.token, self.now)
        self.recording.close()
        self.recorder = self.recording = None

    def stop_observer(self):
        self.recorder.stop()
        self._run_observer()
        summary = self.recording.conclude()
        self.kill_observer()
        return summary

    def run(self, seconds):
        for _ in range(round(seconds / STEP_S)):
            self.now += STEP_S
            self._run_bus()
            for host in self.hosts:
                self._run_sensor(host)
            if self.recorder:
                self._run_observer()

    def _send(self, frame):
        if self.bus:
            self.bus.receive(wire.encode(frame), None, self.now)

    def _run_bus(self):
        for output in self.bus.poll(self.now) if self.bus else ():
            if isinstance(output, Checkpoint):
                self.saved = output
            elif isinstance(output, bytes):
                frame = wire.decode_downlink(output)
                if self.recorder and _is_for(output, self.recorder):
                    self.recorder.handle(frame, self.now)
                for host in self.hosts:
                    try:
                        if host.backlog is not None:
                            host.backlog += [frame] * _is_for(output, host.sensor)
                        elif _is_for(output, host.sensor) and not host.cut:
                            host.sensor.handle(frame, self.now)
                    except RefusedError as error:
                        host.refusal = str(error)

    def _run_sensor(self, host):
        for output in host.sensor.poll(self.now):
            if isinstance(output, wire.Reports):
                host.held.append(output)
            elif isinstance(output, wire.Frame) and not host.cut:
                self._send(output)
        while host.held and self.recorder and self.recorder.header and not host.cut:
            self.recorder.receive_report(wire.encode(host.held.popleft()), None, self.now)

    def _run_observer(self):
        for output in self.recorder.poll(self.now):
            if isinstance(output, list):
                self.recording.write(output)
            elif isinstance(output, wire.Frame):
                self._send(output)


def _is_for(data, member):
    return data.startswith((wire.BROADCAST, wire.PRIVATE + member.session.token))
