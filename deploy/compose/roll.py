"""The provisioner's knowledge of its agents: who came, who plays which part, and who has gone."""

import signal
from collections.abc import Sequence
from dataclasses import dataclass, field

from deploy.compose.messages import PATIENCE_S, Here, Order, Orders, Start
from deploy.launch.crew import Exit, Part

# Compose stops the others well within this time of a container's death.
_JUST_NOW_S = 30.0


@dataclass(eq=False)
class Seat:
    role: str
    address: str
    route: bytes
    heard_at: float
    part: Part | None = None
    connected: bool = True
    stopping: bool = False
    obeyed: int = 0
    unobeyed: list[Order] = field(default_factory=list)
    # It has a job whose end has not been reported.
    working: bool = False

    def is_present(self, now: float) -> bool:
        return self.connected and now - self.heard_at < PATIENCE_S


class Roll:
    def __init__(self, run: int, now: float) -> None:
        self._run = run
        self.seats: dict[bytes, Seat] = {}
        self.cast: dict[Part, Seat] = {}
        self.newcomer_at = now
        self.exits: list[Exit] = []

    def hear(self, here: Here, role: str, address: str, route: bytes, now: float) -> Seat | None:
        """`role` is the name on the sender's key. Returns the seat, if the news is of this run."""
        seat = self.seats.get(here.token) or self._seat_newcomer(here.token, Seat(role, address, route, now))
        if seat.role != role:
            return None
        seat.route, seat.heard_at, seat.connected, seat.stopping = route, now, True, here.stopping
        if here.run != self._run or not 0 <= here.obeyed - seat.obeyed <= len(seat.unobeyed):
            return None
        del seat.unobeyed[: here.obeyed - seat.obeyed]
        seat.obeyed = here.obeyed
        if here.exit_code is not None and not any(isinstance(order, Start) for order in seat.unobeyed):
            self._job_ended(seat, here.exit_code)
        return seat

    def present(self, role: str, now: float) -> list[Seat]:
        return [seat for seat in self.seats.values() if seat.role == role and seat.is_present(now)]

    def assign(self, parts: Sequence[Part], now: float) -> bool:
        """Give each part a container, for good. False, with nothing given, while there are too few."""
        free = {role: self.present(role, now) for role in {part.role for part in parts}}
        if any(len(seats) < sum(part.role == role for part in parts) for role, seats in free.items()):
            return False
        for part in parts:
            self.cast[part] = seat = free[part.role].pop(0)
            seat.part = part
        return True

    def order(self, seat: Seat, order: Order) -> None:
        seat.unobeyed.append(order)
        if isinstance(order, Start):
            seat.working = True
            self.exits = [exit_ for exit_ in self.exits if exit_.part != seat.part]

    def orders_for(self, seat: Seat) -> Orders:
        return Orders(self._run, seat.obeyed, seat.unobeyed)

    def write_off_the_lost(self, now: float) -> None:
        for seat in self.cast.values():
            if not seat.is_present(now):
                self._job_ended(seat, -signal.SIGKILL)

    def just_died(self, now: float) -> list[Part]:
        return [
            part
            for part, seat in self.cast.items()
            if not seat.connected and now - seat.heard_at < _JUST_NOW_S
        ]

    def _seat_newcomer(self, token: bytes, newcomer: Seat) -> Seat:
        # All sensors knock with the same key. One seat an address keeps any of them from taking two jobs.
        self.seats = {
            known: seat for known, seat in self.seats.items() if seat.part or seat.address != newcomer.address
        }
        self.seats[token], self.newcomer_at = newcomer, newcomer.heard_at
        return newcomer

    def _job_ended(self, seat: Seat, code: int) -> None:
        if seat.part and seat.working:
            seat.working = False
            self.exits.append(Exit(seat.part, code))
