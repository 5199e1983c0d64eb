"""A backend of processes on this machine, which meet at sockets in a private folder."""

import atexit
import dataclasses
import logging
import os
import selectors
import shutil
import signal
import socket
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from msgspec.structs import replace

from coordinator.bus.config import BusStatus
from coordinator.bus.sockets import address_of, listen_privately
from coordinator.monitor import listen_http, monitor_notice
from coordinator.observer.recorder import ObserverStatus
from coordinator.plan import Plan
from coordinator.record.segments import set_aside_headless
from deploy.inputs.share import LiveShare
from deploy.launch.folders import StateFolder, default_state, held_by_a_live_run
from deploy.launch.forkclient import ForkClient
from deploy.launch.jobs import BUS, OBSERVER, BusJob, Job, JobFactory, ObserverJob, Part, SensorJob, Status
from deploy.launch.launcher import Exit, launch
from deploy.launch.limits import make_room
from deploy.launch.pulses import Pulses
from deploy.launch.roster import LiveWorkload, Roster
from deploy.launch.warmup import STATUS_DECODER, load_own_code, preload, prepare_model, run_job, warm_up_for
from nodes.errors import InputError
from nodes.jsonl import json_lines
from nodes.live.endpoints import SINKS, scheme_of
from nodes.own_code import OwnCode
from nodes.statistics.laws import SensorModel
from nodes.storage import open_private
from nodes.synthetic import FieldShare
from nodes.text import printable
from nodes.transport.addresses import Addresses
from nodes.transport.pulse import BEAT, PULSE

_log = logging.getLogger("hushnet")
# Past this many, sensors get their own models ready.
_MOST_MODELS = 16


class LocalBackend:
    """It keeps the listeners open itself, so that a part that restarts keeps its addresses."""

    def __init__(
        self,
        listeners: Mapping[Part, list[socket.socket]],
        pid_log: Path | None = None,
        on_frames: Callable[[bytes], None] | None = None,
    ) -> None:
        self._listeners, self._pid_log, self._on_frames = listeners, pid_log, on_frames
        self._forks = ForkClient("deploy.launch.warmup")
        self._children: dict[Part, int] = {}
        self._parts: dict[int, Part] = {}
        self._models: list[SensorModel] = []
        self._prepared: set[str] = set()
        self._stop_signal = signal.SIGTERM
        self._pulses: Pulses | None = None
        self._beats = -1
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._forks, selectors.EVENT_READ)

    def start(self, part: Part, job: Job) -> None:
        self.get_ready(job)
        if isinstance(job, SensorJob):
            child = self._forks.spawn(str(part), run_job, job)
        else:
            if isinstance(job, ObserverJob) and self._on_frames:
                job = replace(job, watched=True)
            reader, writer = os.pipe()
            self._selector.register(reader, selectors.EVENT_READ, bytearray())
            files = [writer, *(listener.fileno() for listener in self._listeners[part])]
            child = self._forks.spawn(str(part), run_job, job, files)
            os.close(writer)
        self._children[part], self._parts[child] = child, part

    def get_ready(self, job: Job) -> None:
        """Have the fork server import what this job needs. It does so before it obeys any later order."""
        if isinstance(job, SensorJob):
            self._prepare_for(job)
        elif isinstance(job, BusJob) and job.config.settings.cancel:
            self._prepare(warm_up_for, "survey")

    def remove_at_exit(self, folder: Path) -> None:
        """The fork server does it, as that outlives a launcher that is killed."""
        self._forks.prepare(_remove_at_exit, folder)

    def shield(self) -> None:
        """From now on only the launcher ends the parts, as a supervisor may send SIGTERM to all at once."""
        self._forks.prepare(_shield, None)
        self._stop_signal = signal.SIGINT

    def kill_when_frozen(self, deadline_s: float) -> None:
        """From now on, a part that gives no sign of life is killed, and so reported like one that died."""
        self._beats, writer = os.pipe()
        os.set_blocking(self._beats, False)
        os.set_blocking(writer, False)
        self._forks.prepare(_send_beats, None, [writer])
        os.close(writer)
        self._pulses = Pulses(deadline_s)

    def signal(self, part: Part, number: int) -> None:
        if part in self._children:
            self._forks.signal(
                self._children[part], self._stop_signal if number == signal.SIGTERM else number
            )

    def news(self, timeout_s: float) -> list[Status | Exit]:
        exits = self._forks.take_exits()
        news: list[Status | Exit] = []
        for key, _ in self._selector.select(0 if exits else timeout_s):
            if key.fileobj is self._forks:
                self._forks.read()
            else:
                news += self._read_status(key.fd, key.data)
        self._note_starts()
        for child, code in exits + self._forks.take_exits():
            if self._children[part := self._parts[child]] == child:
                news.append(Exit(part, code))
                if self._pulses:
                    self._pulses.ended(part)
        if self._pulses:
            self._kill_the_frozen(self._pulses)
        return news

    def close(self) -> None:
        self._forks.close()
        for key in self._selector.get_map().values():
            if key.fileobj is not self._forks:
                os.close(key.fd)
        self._selector.close()
        if self._pulses:
            os.close(self._beats)

    def _kill_the_frozen(self, pulses: Pulses) -> None:
        beats = set[int]()
        with suppress(BlockingIOError):
            beats = {pid for (pid,) in BEAT.iter_unpack(os.read(self._beats, 1 << 16))}
        for part, silent_s in pulses.frozen(beats, time.monotonic()).items():
            _log.warning("%s is frozen: no sign of life for %g s", printable(str(part)), silent_s)
            self.signal(part, signal.SIGKILL)

    def _prepare(self, function: Callable[[str, list[int]], None], need: str) -> None:
        """Once, in the fork server, so that the sensors share the memory that it takes."""
        if need not in self._prepared:
            self._prepared.add(need)
            self._forks.prepare(function, need)

    def _prepare_for(self, job: SensorJob) -> None:
        share = job.share
        self._prepare(warm_up_for, type(share).__name__)
        scoring = share.method if isinstance(share, LiveShare) else share
        for code in (job.own_rule, getattr(scoring, "score", None)):
            if isinstance(code, OwnCode) and code.identity not in self._prepared:
                self._prepared.add(code.identity)
                self._forks.prepare(load_own_code, code)
        if job.options.publish:
            self._prepare(preload, SINKS[scheme_of(job.options.publish) or "file"])
        if isinstance(share, LiveShare):
            for module in share.modules():
                self._prepare(preload, module)
        if (
            isinstance(share, FieldShare)
            and len(self._models) < _MOST_MODELS
            and share.model not in self._models
        ):
            self._models.append(share.model)
            self._forks.prepare(prepare_model, (share.model, share.seed))

    def _read_status(self, pipe: int, pending: bytearray) -> list[Status]:
        data = os.read(pipe, 1 << 16)
        if not data:
            self._selector.unregister(pipe)
            os.close(pipe)
        *lines, pending[:] = (pending + data).split(b"\n")
        news = []
        for status in map(STATUS_DECODER.decode, lines):
            if isinstance(status, ObserverStatus) and status.frames and self._on_frames:
                self._on_frames(status.frames)
            else:
                news.append(status)
        return news

    def _note_starts(self) -> None:
        started, self._forks.pids = self._forks.pids, {}
        if self._pulses:
            for child, pid in started.items():
                self._pulses.started(self._parts[child], pid)
        if started and self._pid_log:
            with open_private(self._pid_log, "a") as file:
                file.write(json_lines(self._parts[c]._asdict() | {"pid": pid} for c, pid in started.items()))


def _remove_at_exit(folder: Path, _files: list[int]) -> None:
    atexit.register(shutil.rmtree, folder, ignore_errors=True)


def _send_beats(_: None, files: list[int]) -> None:
    """In the fork server. Its children inherit the pipe."""
    (PULSE.pipe,) = files


def _shield(_: None, _files: list[int]) -> None:
    """In the fork server. Its children inherit this, and a handler of their own does not unblock a signal."""
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def run_processes(
    plan: Plan,
    folder: Path,
    on_status: Callable[[BusStatus], None] | None = None,
    on_frames: Callable[[bytes], None] | None = None,
) -> None:
    """Play a plan as processes on this machine, into an existing, empty folder."""
    make_room(plan.settings.sensors)
    folder = folder.resolve()
    with ExitStack() as stack:
        page = [stack.enter_context(listen_http(plan.monitor.http))] if plan.monitor.http else []
        if plan.workload.live:
            stack.enter_context(held_by_a_live_run(folder))
            set_aside_headless(folder)
        try:
            (folder / "sensors").mkdir(0o700, exist_ok=plan.workload.live)
        except FileExistsError:
            raise InputError(f"{folder} holds another run") from None
        uplink, downlink, audit = stack.enter_context(listen_privately("uplink", "downlink", "audit"))
        jobs = JobFactory(
            plan=plan,
            addresses=Addresses(*map(address_of, (uplink, downlink, audit))),
            run_folder=folder,
            bus_state=folder / "bus.json",
            sensor_logs=folder / "sensors",
            on_one_host=True,
        )
        roster = None
        if isinstance(plan.workload, LiveWorkload):
            state = StateFolder(Path(plan.live.state_dir or default_state(folder)).resolve())
            stack.enter_context(state.claimed(plan.workload.roster if plan.live.recalibrate else ()))
            # Inside the run's folder, the link would be a loop.
            if not state.path.is_relative_to(folder):
                state.note_run_folder(folder)
            jobs = dataclasses.replace(
                jobs, bus_state=state.bus, sensor_state=state.sensor, epochs_played=state.epochs_played()
            )
            if plan.live.keep_readings:
                jobs = dataclasses.replace(jobs, sensor_readings=state.readings)
                if state.path != folder:
                    state.link_readings(folder)
            roster = stack.enter_context(closing(Roster(jobs, plan.workload, state)))
            roster.listen()
            jobs = roster.jobs
            if not plan.live.state_dir:
                _log.warning("to keep the calibrations after a restart, give --state-dir %s", state.path)
        if plan.monitor.http:
            _log.warning("%s", monitor_notice(plan.monitor.http))
        listeners = {BUS: [uplink, downlink], OBSERVER: [audit, *page]}
        backend = stack.enter_context(closing(LocalBackend(listeners, folder / "processes.jsonl", on_frames)))
        backend.remove_at_exit(Path(uplink.getsockname()).parent)
        if plan.workload.live:
            backend.shield()
            backend.kill_when_frozen(plan.timing.deadline_s)
        launch(jobs, backend, on_status or (lambda _: None), roster, backend.get_ready)
