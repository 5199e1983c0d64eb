"""A bus with the channel in front of it. The faults of the links then act here, and not at the sensors."""

import heapq
import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from msgspec.structs import replace

from coordinator.bus.bus import Bus
from coordinator.bus.config import Checkpoint
from coordinator.bus.epochs import KEPT_EPOCHS, microseconds
from coordinator.bus.members import Member
from coordinator.channel.spec import OutageKind
from coordinator.channel.trace import Trace
from nodes import wire
from nodes.transport.impairment import NO_FAULTS, Impairment

_TOPIC_BYTES = len(wire.PRIVATE) + wire.TOKEN_BYTES


class ChannelBus(Bus):
    """Each sensor is sent each frame at its own time of arrival, on its own topic."""

    def _add_channel(self, now: float) -> None:
        config, saved = self._config, self._saved
        assert config.channel is not None
        self._spec, self._now = config.channel, now
        self._places = {name: place for place, name in enumerate(config.roster)}
        # A later life must not repeat the first one's draws.
        again = f"/{self._life}" * (self._life > 1)
        self._links = [
            Impairment(self._spec.faults.get(name, NO_FAULTS), self._spec.seed, name + again)
            for name in config.roster
        ]
        # The process at each place, from its first hello, whether or not the bus heard that.
        self._tokens: dict[int, bytes] = {}
        self._place_of: dict[bytes, int] = {}
        # When each pause and partition that is in force ends, by its kind and its sensor's place.
        self._outages = {(kind, place): until or math.inf for kind, place, until in saved.outages}
        self._spoken: dict[int, set[int]] = {}
        self._trace = Trace(self._spec.trace, saved.traced)
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        # What the bus has just sent: the kind, the frame with its topic, and the tokens that it is for.
        self._outgoing: list[tuple[str, bytes, list[bytes] | None]] = []

    def receive(self, data: bytes, identity: str | None, now: float) -> None:
        self._catch_up(now)
        frame = None
        with suppress(wire.WireError):
            frame = wire.decode_uplink(data) if len(data) <= wire.MAX_UPLINK_BYTES else None
        if frame is None or (place := self._sender(frame, identity)) is None:
            super().receive(data, identity, now)
        else:
            self._take_up(frame, place, data, identity)
        self._send_outgoing()

    def unsubscribed(self, token: bytes, now: float) -> None:
        if (place := self._place_of.get(token)) is not None and self._tokens.get(place) == token:
            del self._tokens[place]
        super().unsubscribed(token, now)

    def release(self) -> None:
        super().release()
        for outage in self._spec.outages if self._released else ():
            until = math.inf if outage.duration_s is None else self._now + outage.duration_s
            for name in outage.sensors if outage.epoch == self._barriers[0] else ():
                key = outage.kind, self._places[name]
                self._outages[key] = max(until, self._outages.get(key, 0.0))

    def _sender(self, frame: wire.Uplink, identity: str | None) -> int | None:
        """The place of the sensor whose link this frame is on. Any other frame is for the bus to judge."""
        if isinstance(frame, wire.Hello):
            place = self._places.get(frame.name) if frame.role == "sensor" else None
        else:
            place = frame.place if frame.run == self._run_id and frame.place < len(self._links) else None
        if place is None or identity not in (None, self._config.roster[place]):
            return None
        if isinstance(frame, wire.Hello):
            self._meet(place, frame.token)
        return place

    def _meet(self, place: int, token: bytes) -> None:
        if self._outages and token not in self._place_of and place in self._place_of.values():
            # A restart ends the outages of the process before it.
            self._outages = {key: until for key, until in self._outages.items() if key[1] != place}
        self._tokens[place], self._place_of[token] = token, place

    def _link(self, place: int) -> Impairment:
        link = self._links[place]
        link.cut = self._is_out("partition", place)
        return link

    def _is_out(self, kind: OutageKind, place: int) -> bool:
        until = self._outages.get((kind, place), 0.0)
        # What would outlast the run is lifted at its end, so that the sensor can say what it missed.
        return until == math.inf or (self._now < until and self.phase not in ("ending", "finished"))

    def _take_up(self, frame: wire.Uplink, place: int, data: bytes, identity: str | None) -> None:
        kind, epoch = wire.UPLINK_KINDS[type(frame)], self._epoch()
        if isinstance(frame, wire.Announce):
            epoch, spoken = frame.epoch, self._spoken.setdefault(frame.epoch, set())
            if place not in spoken:
                spoken.add(place)
                kind = "survey" if frame.round <= self._config.settings.stages else "announcement"
                self._spoken.pop(epoch - 2 * KEPT_EPOCHS, None)
        sent = wire.Fate(epoch, microseconds(self._now), kind, place, wire.THE_BUS, len(data))
        self._carry_up(sent, partial(self._arrive_up, sent, frame, data, identity))

    def _carry_up(self, sent: wire.Fate, arrive: Callable[[bool], None]) -> None:
        arrive(True)

    def _arrive_up(
        self, sent: wire.Fate, frame: wire.Uplink, data: bytes, identity: str | None, carried: bool
    ) -> None:
        link = self._link(sent.sender)
        link.cut |= not carried
        if not (delays := sorted(link.sending(frame, len(data)))):
            self._trace.add(replace(sent, lost=True))
        for copy, delay_s in enumerate(delays):
            self._after(delay_s, partial(self._hand_to_bus, sent, copy == 0, data, identity))

    def _hand_to_bus(self, sent: wire.Fate, is_original: bool, data: bytes, identity: str | None) -> None:
        super().receive(data, identity, self._now)
        # To the bus the announcement is the first copy that it hears, and to the trace the first one sent.
        firsts = "announcement", "survey"
        kind = "retransmission" if self._medium.last_kind in firsts else self._medium.last_kind
        kind = sent.kind if is_original and sent.kind in firsts else kind
        self._trace.add(replace(sent, kind=kind, arrived_us=microseconds(self._now)))

    def _emit(self, kind: str, data: bytes) -> None:
        token = None if data.startswith(wire.BROADCAST) else data[len(wire.PRIVATE) : _TOPIC_BYTES]
        last = self._outgoing[-1] if self._outgoing else ("", b"", None)
        if token and token not in self._place_of:
            self._outputs.append(data)
        elif token and last[2] and kind == last[0] == "relay" and last[1].endswith(data[_TOPIC_BYTES:]):
            last[2].append(token)
        else:
            self._outgoing.append((kind, data, [token] if token else None))

    def _send_outgoing(self) -> None:
        outgoing, self._outgoing = self._outgoing, []
        for kind, data, tokens in outgoing:
            payload = data[_TOPIC_BYTES if tokens else len(wire.BROADCAST) :]
            frame = wire.decode_downlink(data)
            epoch = frame.epoch if isinstance(frame, wire.Relay) else self._epoch()
            sent = wire.Fate(epoch, microseconds(self._now), kind, wire.THE_BUS, wire.EVERYONE, len(data))
            if tokens:
                receivers = {self._place_of[token]: token for token in tokens}
            else:
                self._trace.add(sent)
                if isinstance(frame, wire.Call) and not frame.call and len(self._tokens) < len(self._links):
                    # Only a true broadcast can call back the members that this life has yet to meet.
                    self._outputs.append(data)
                    continue
                receivers = dict(self._tokens)
                observers = (each.token for each in self.members.observers.values() if each.is_present)
                self._outputs.extend(wire.PRIVATE + token + payload for token in observers)
            arrive = partial(self._arrive_down, sent, payload, receivers, bool(tokens))
            self._carry_down(sent, list(receivers), arrive)

    def _carry_down(self, sent: wire.Fate, places: list[int], arrive: Callable[[int, bool], None]) -> None:
        for place in places:
            arrive(place, True)

    def _arrive_down(
        self,
        sent: wire.Fate,
        payload: bytes,
        tokens: dict[int, bytes],
        is_private: bool,
        place: int,
        carried: bool,
    ) -> None:
        link = self._link(place)
        link.cut |= not carried
        delays = link.receiving(sent.size) if self._tokens.get(place) == tokens[place] else []
        for delay_s in delays:
            self._after(delay_s, partial(self._outputs.append, wire.PRIVATE + tokens[place] + payload))
        if not delays:
            self._trace.add(replace(sent, receiver=place, lost=True))
        elif is_private:
            self._trace.add(replace(sent, receiver=place, arrived_us=microseconds(self._now + min(delays))))

    def _epoch(self) -> int:
        """The epoch under way, or 0 while this life's sensors join."""
        return 0 if self.phase in ("joining", "calling") else self.epochs.opened

    def _after(self, delay_s: float, action: Callable[[], None]) -> None:
        if delay_s:
            heapq.heappush(self._agenda, (self._now + delay_s, next(self._order), action))
        else:
            action()

    def _catch_up(self, now: float) -> None:
        """Each action runs at its own time, so that a late poll does not stretch what follows from it."""
        while self._agenda and self._agenda[0][0] <= now:
            self._now, _, action = heapq.heappop(self._agenda)
            action()
            self._send_outgoing()
        self._now = now

    def _advance(self, now: float) -> float:
        self._catch_up(now)
        wake_at = self._advance_bus(now)
        self._send_outgoing()
        if self._trace.has_a_frameful:
            self._tell_fates()
        return min(wake_at, self._agenda[0][0] if self._agenda else math.inf)

    def _advance_bus(self, now: float) -> float:
        return super()._advance(now)

    def _welcome(self, member: Member) -> None:
        super()._welcome(member)
        if member.is_observer and self.phase == "finished":
            self._tell_ledger(self._now)

    def _tell_fates(self) -> None:
        if not any(observer.is_present for observer in self.members.observers.values()):
            return
        frames = list(self._trace.take(self._run_id))
        if self.phase in ("holding", "finished"):
            counts = [(place, *link.take_counts()) for place, link in enumerate(self._links)]
            frames.append(wire.Fates(self._run_id, [], counts))
        for frame in frames:
            self._medium.tell_observers(frame)

    def _tell_ledger(self, now: float) -> None:
        self._send_outgoing()
        self._tell_fates()
        super()._tell_ledger(now)

    def _checkpoint(self) -> Checkpoint | None:
        if checkpoint := super()._checkpoint():
            outages = [(*key, None if until == math.inf else until) for key, until in self._outages.items()]
            checkpoint = replace(checkpoint, outages=outages, traced=self._trace.made)
        return checkpoint
