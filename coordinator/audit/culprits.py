"""Which of the injected faults can explain what happened to a sensor."""

import math
from collections.abc import Sequence
from typing import Literal

from coordinator import record
from coordinator.channel.network import Network, Routes
from coordinator.faults import Fault, in_order
from nodes.settings import Settings
from nodes.text import printable

# Where frames went astray. A missing report is no frame of the link, as the faults spare the audit's.
Symptom = Literal["up", "down", "either way", "absent"]
# These lose or reorder frames. A steady delay and a duplicate do neither.
_DISTURBING = ("loss", "burst", "jitter", "latency")
_NOTABLE_LOSS = 0.001


class Culprits:
    """Show it each opening, since an outage lasts for seconds and not for epochs."""

    def __init__(self, faults: Sequence[Fault], network: Network | None = None) -> None:
        self._routes = Routes(network) if network and network.links else None
        self._faults = in_order(faults)
        self._struck_at = {fault.epoch: math.inf for fault in faults if fault.epoch}

    def opened(self, opening: record.Open) -> None:
        if opening.epoch in self._struck_at:
            self._struck_at[opening.epoch] = opening.at

    def because(
        self,
        places: Sequence[int],
        roster: Sequence[str],
        symptom: Symptom,
        opening: record.Open,
        settings: Settings,
    ) -> str:
        """In brackets, the likeliest cause of what happened to these sensors. Empty if none is known."""
        begun = [fault for fault in self._faults if (fault.epoch or fault.step_epoch or 0) <= opening.epoch]
        blamed: set[str] = set()
        loss = 0.0
        for place in places:
            forwarders = [hop[0] for hop in self._routes.path(place)[1:]] if self._routes else []
            own = self._acting(begun, roster[place], opening.at)
            # A forwarder that is out can leave those behind it without a route.
            cutting = [
                fault for each in forwarders for fault in self._acting(begun, roster[each], opening.at)
            ]
            found = _likeliest(begun, roster[place], own or cutting, symptom, settings)
            blamed.update(fault.spec for fault in found)
            if self._routes and not (own or cutting):
                loss = max(loss, self._routes.loss(place))
        specs = "; ".join(dict.fromkeys(fault.spec for fault in begun if fault.spec in blamed))
        causes = [f"injected: {printable(specs)}"] * bool(specs)
        causes += [f"on a route that loses {loss:.1%} of its frames"] * (loss >= _NOTABLE_LOSS)
        return f" ({'; '.join(causes)})" if causes else ""

    def _acting(self, faults: list[Fault], name: str, opened_at: float) -> list[Fault]:
        """The crash that has left a sensor dead, or else the outages that its process is still in."""
        own = [fault for fault in faults if fault.epoch and fault.strikes(name)]
        lives = [fault for fault in own if fault.kind in ("crash", "restart")]
        if lives and lives[-1].kind == "crash":
            return lives[-1:]
        born = lives[-1].epoch or 0 if lives else 0
        outages = [
            fault for fault in own if fault.kind in ("pause", "partition") and (fault.epoch or 0) >= born
        ]
        return [fault for fault in outages if self._lasts_until(fault) >= opened_at]

    def _lasts_until(self, outage: Fault) -> float:
        duration_s = math.inf if outage.duration_s is None else outage.duration_s
        return self._struck_at[outage.epoch or 0] + duration_s


def _likeliest(
    faults: list[Fault], name: str, acting: list[Fault], symptom: Symptom, settings: Settings
) -> list[Fault]:
    own = [fault for fault in faults if fault.kind == "restart-bus" or fault.strikes(name)]
    links = [fault for fault in own if _disturbs(fault, symptom)]
    # Repair makes up for a bad link, but for a rare chance.
    if not settings.repair and symptom != "absent":
        acting = acting + links
    # A sensor that keeps its own schedule can be out of step for a while after a fault has ended.
    unsettling = [f for f in own if f.kind in ("drift", "step") or (f.epoch and f.kind != "crash")]
    outages = [fault for fault in own if fault.kind in ("pause", "partition")]
    return acting or (unsettling if settings.downlink == "speakers" else []) or links or outages[-1:]


def _disturbs(fault: Fault, symptom: Symptom) -> bool:
    is_elsewhere = {fault.direction, symptom} == {"up", "down"}
    return fault.kind in _DISTURBING and fault.value > 0 and not is_elsewhere
