"""Which of the injected faults can explain what happened to a sensor."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal

from coordinator import record
from coordinator.faults import Fault, in_order
from nodes.settings import Settings

# Where frames went astray. A missing report is no frame of the link, as the faults spare the audit's.
Symptom = Literal["up", "down", "either way", "absent"]
# These lose or reorder frames. A steady delay and a duplicate do neither.
_DISTURBING = ("loss", "burst", "jitter", "latency")


class Culprits:
    """Show it each opening, since an outage lasts for seconds and not for epochs."""

    def __init__(self, faults: Sequence[Fault]) -> None:
        self._faults = in_order(faults)
        self._struck_at = {fault.epoch: math.inf for fault in faults if fault.epoch}

    def opened(self, opening: record.Open) -> None:
        if opening.epoch in self._struck_at:
            self._struck_at[opening.epoch] = opening.at

    def of(
        self, names: Iterable[str], symptom: Symptom, epoch: int, opened_at: float, settings: Settings
    ) -> list[str]:
        """The specs of the faults that are the likeliest cause for any of these sensors."""
        begun = [fault for fault in self._faults if (fault.epoch or fault.step_epoch or 0) <= epoch]
        blamed: set[str] = set()
        for name in names:
            own = [fault for fault in begun if fault.kind == "restart-bus" or fault.strikes(name)]
            blamed.update(fault.spec for fault in self._likeliest(own, symptom, opened_at, settings))
        return list(dict.fromkeys(fault.spec for fault in begun if fault.spec in blamed))

    def _likeliest(
        self, faults: list[Fault], symptom: Symptom, opened_at: float, settings: Settings
    ) -> list[Fault]:
        lives = [fault for fault in faults if fault.kind in ("crash", "restart")]
        if lives and lives[-1].kind == "crash":
            return lives[-1:]
        born = lives[-1].epoch or 0 if lives else 0
        outages = [f for f in faults if f.kind in ("pause", "partition") and (f.epoch or 0) >= born]
        acting = [fault for fault in outages if self._lasts_until(fault) >= opened_at]
        links = [fault for fault in faults if _disturbs(fault, symptom)]
        # Repair makes up for a bad link, but for a rare chance.
        if not settings.repair and symptom != "absent":
            acting += links
        # A sensor that keeps its own schedule can be out of step for a while after a fault has ended.
        keeps_time = settings.downlink == "speakers"
        clocks = [fault for fault in faults if fault.kind in ("drift", "step") and keeps_time]
        ended = [fault for fault in faults if fault.epoch and fault.kind != "crash" and keeps_time]
        return acting or clocks + ended or links or outages[-1:]

    def _lasts_until(self, outage: Fault) -> float:
        duration_s = math.inf if outage.duration_s is None else outage.duration_s
        return self._struck_at[outage.epoch or 0] + duration_s


def _disturbs(fault: Fault, symptom: Symptom) -> bool:
    is_elsewhere = {fault.direction, symptom} == {"up", "down"}
    return fault.kind in _DISTURBING and fault.value > 0 and not is_elsewhere
