"""Which sensors are out of action as an epoch opens, and how the routes go around them."""

from typing import Literal

from coordinator import record
from coordinator.audit import EpochAudit
from coordinator.channel.network import Routes
from coordinator.faults import in_order

Trouble = Literal["cut off", "paused", "dead", "absent"]
NO_ROUTE = -1
_TROUBLES: dict[str, Trouble] = {"partition": "cut off", "pause": "paused", "crash": "dead"}


class Troubles:
    """Takes epochs in order. Times are microseconds on the bus's clock."""

    def __init__(self, context: record.Context) -> None:
        self._faults, self._network = in_order(context.faults), context.network
        self._usual = Routes(self._network).parents if self._network else {}
        # The injected trouble of each sensor, and when it ends, if it does.
        self._injected: dict[str, tuple[Trouble, int | None]] = {}
        self._out: set[int] = set()
        self._stranded: set[int] = set()
        # By place, the next hop of each sensor whose route is not its usual one in the latest epoch.
        self.detours: dict[int, int] = {}

    def add(self, audit: EpochAudit) -> dict[str, tuple[Trouble, int | None]]:
        """The sensors that are in trouble as this epoch opens."""
        opened = audit.evidence.opened
        if opened:
            self._strike(opened)
        troubles: dict[str, tuple[Trouble, int | None]] = dict.fromkeys(audit.absent, ("absent", None))
        troubles |= self._injected
        if self._network and self._network.links:
            out = {place for place, name in enumerate(audit.roster) if name in troubles}
            if out != self._out:
                self._reroute(Routes(self._network, out), out)
            for name in {audit.roster[place] for place in self._stranded} - self._injected.keys():
                troubles[name] = "cut off", None
        return troubles

    def _reroute(self, routes: Routes, out: set[int]) -> None:
        self._out, self._stranded = out, self._usual.keys() - routes.parents.keys()
        hops = routes.parents | dict.fromkeys(self._stranded | out, NO_ROUTE)
        self.detours = {place: hops[place] for place, usual in self._usual.items() if hops[place] != usual}

    def _strike(self, opened: record.Open) -> None:
        now = round(opened.at * 1e6)
        self._injected = {name: each for name, each in self._injected.items() if _outlasts(each[1], now)}
        for fault in (each for each in self._faults if each.epoch == opened.epoch):
            until = None if fault.duration_s is None else now + round(fault.duration_s * 1e6)
            for name in fault.sensors or ():
                if fault.kind == "restart":
                    self._injected.pop(name, None)
                elif fault.kind == "crash" or _outlasts(until, self._injected.get(name, ("", now))[1]):
                    self._injected[name] = _TROUBLES[fault.kind], until


def _outlasts(end: int | None, other: int | None) -> bool:
    return other is not None and (end is None or end > other)
