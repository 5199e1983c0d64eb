"""A backend of containers, reached through the provisioning socket."""

import secrets
import socket
import time
from collections.abc import Callable, Sequence

import msgspec
import zmq

from coordinator.bus.sockets import Gate, timeout_ms, until_empty
from deploy.compose.listing import Row
from deploy.compose.messages import (
    HEARTBEAT_S,
    PATIENCE_S,
    STARTING_S,
    Finish,
    Here,
    Order,
    PlayOn,
    Signal,
    Start,
)
from deploy.compose.registry import AgentState, Registry
from deploy.launch.jobs import OBSERVER, Job, Part, Status
from deploy.launch.launcher import Exit, Return
from deploy.launch.warmup import STATUS_DECODER
from nodes.errors import RunError
from nodes.transport.keys import Keys
from nodes.transport.link import Context

# A container that takes longer to confirm a signal gets it when it can; the run goes on meanwhile.
_CONFIRM_S = 10.0
_LOOK_S = 0.25


class StoppedError(RunError):
    """The user has stopped the observer's container."""


class RemoteBackend:
    def __init__(self, listener: socket.socket, keys: Keys, on_beat: Callable[[list[Row]], None]) -> None:
        """`keys` lists one key for each role. `on_beat` is told which container has which job."""
        self._roles = {key: role for role, key in keys.sensors.items()}
        self._on_beat = on_beat
        self._context = Context()
        self._gate = Gate(self._context, keys)
        # Mandatory routing is what shows at once that a container has died.
        self._socket = self._gate.serve(zmq.ROUTER, listener, {zmq.ROUTER_MANDATORY: 1, zmq.LINGER: 1000})
        self._registry = Registry(secrets.randbits(62) + 1, time.monotonic())
        self._statuses: list[Status] = []
        self._beat_at = 0.0
        self._playing_on = False

    def muster(self, parts: Sequence[Part], patience_s: float) -> None:
        """Wait for a container for each part, until none has come for `patience_s`."""
        while not self._registry.assign(parts, now := time.monotonic()):
            # Compose starts the observer last, so until it is here the others may yet be starting.
            starting = OBSERVER in parts and not self._registry.present("observer", now)
            if now - self._registry.newcomer_at > patience_s + starting * STARTING_S:
                raise RunError(self._shortfall(parts, now))
            self._listen(_LOOK_S)
            self._heed_stop()
        self._beat()

    def start(self, part: Part, job: Job) -> None:
        self._order(self._registry.assigned[part], Start(str(part), msgspec.msgpack.encode(job)))

    def signal(self, part: Part, number: int) -> None:
        agent = self._registry.assigned[part]
        self._order(agent, Signal(number))
        self._wait(lambda now: not (agent.unobeyed and agent.is_present(now)), _CONFIRM_S)

    def news(self, timeout_s: float) -> list[Status | Exit | Return]:
        self._listen(0.0 if self._statuses or self._registry.news else timeout_s)
        self._heed_stop()
        news: list[Status | Exit | Return] = [*self._statuses, *self._registry.news]
        self._statuses, self._registry.news = [], []
        return news

    def finish(self, finish: Finish, patience_s: float) -> None:
        """Let the observer have the last word and exit, then dismiss the rest.

        It waits up to `patience_s` for an observer that has yet to come.
        """
        registry = self._registry
        self._wait(lambda _: any(agent.role == "observer" for agent in registry.agents.values()), patience_s)
        for agent in registry.present("observer", time.monotonic()):
            self._order(agent, finish)
        # Compose stops printing when the first container exits, so that must be the observer's.
        self._wait(lambda now: not registry.present("observer", now), PATIENCE_S)
        self._wait(lambda _: False, HEARTBEAT_S / 2)
        for agent in registry.agents.values():
            self._order(agent, Finish())
        # Closing over an unread heartbeat resets the connection, which can lose the order.
        self._wait(
            lambda now: not any(s.unobeyed and s.is_present(now) for s in registry.agents.values()),
            _CONFIRM_S,
        )

    def close(self) -> None:
        self._socket.close()
        self._gate.close()
        self._context.term()

    def _shortfall(self, parts: Sequence[Part], now: float) -> str:
        for part in parts:
            if part.role != "sensor" and not self._registry.present(part.role, now):
                return f"{part}'s container did not come"
        came = len(self._registry.present("sensor", now))
        wanted = sum(part.role == "sensor" for part in parts)
        return f"only {came} of {wanted} sensor containers came; set their number with SENSORS alone"

    def _heed_stop(self) -> None:
        """Compose stops the observer for Ctrl-C, but also when any container dies. Only the first counts."""
        if self._playing_on or not any(
            s.stopping for s in self._registry.present("observer", time.monotonic())
        ):
            return
        self._beat()
        dead = [part for part in self._registry.just_died(time.monotonic()) if part.role == "sensor"]
        if not dead:
            raise StoppedError("interrupted")
        self._playing_on = True
        self._order(self._registry.assigned[OBSERVER], PlayOn(str(dead[0])))

    def _wait(self, is_done: Callable[[float], bool], patience_s: float) -> None:
        give_up_at = time.monotonic() + patience_s
        while (now := time.monotonic()) < give_up_at and not is_done(now):
            self._listen(min(_LOOK_S, give_up_at - now))

    def _listen(self, timeout_s: float) -> None:
        now = time.monotonic()
        self._socket.poll(timeout_ms(min(now + timeout_s, self._beat_at), now))
        for frames in until_empty(lambda: self._socket.recv_multipart(zmq.DONTWAIT, copy=False)):
            self._hear(frames)
        if time.monotonic() >= self._beat_at:
            self._beat()

    def _hear(self, frames: list[zmq.Frame]) -> None:
        route, body = frames[0], frames[-1]
        role, address = self._roles.get(str(body["User-Id"])), str(body["Peer-Address"])
        try:
            here = msgspec.msgpack.decode(body.bytes, type=Here)
        except (ValueError, RecursionError):
            return
        if (
            role
            and self._registry.hear(here, role, address, route.bytes, time.monotonic())
            and role != "sensor"
        ):
            self._statuses += map(STATUS_DECODER.decode, here.lines)

    def _beat(self) -> None:
        for agent in self._registry.agents.values():
            self._send(agent)
        self._registry.write_off_the_lost(now := time.monotonic())
        self._beat_at = now + HEARTBEAT_S
        self._on_beat(self._registry.rows(now))

    def _order(self, agent: AgentState, order: Order) -> None:
        self._registry.order(agent, order)
        self._send(agent)

    def _send(self, agent: AgentState) -> None:
        try:
            orders = msgspec.msgpack.encode(self._registry.orders_for(agent))
            self._socket.send_multipart([agent.route, orders], zmq.DONTWAIT)
        except zmq.Again:
            return
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
            agent.connected = False
