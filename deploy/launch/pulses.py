"""Which of a live run's parts are frozen, as by SIGSTOP or a hang. It has no clock of its own."""

from dataclasses import dataclass

from deploy.launch.jobs import Part
from nodes.transport.pulse import EVERY_S

_DEADLINES, _LEAST_BEATS_MISSED = 3, 4
# A longer gap between two looks is the launcher's own stall, as when the machine sleeps, and blames no part.
_LONGEST_GAP_S = 1.0
# A part that lives this many times its patience was not killed for being slow.
_PROVEN = 10


@dataclass(slots=True)
class _Watched:
    pid: int
    started_at: float
    heard_at: float


class Pulses:
    """A part that was only slow would be killed for ever, so each kill doubles the patience with it."""

    def __init__(self, deadline_s: float) -> None:
        self._least_s = max(_DEADLINES * deadline_s, _LEAST_BEATS_MISSED * EVERY_S)
        self._patience_s: dict[Part, float] = {}
        self._watched: dict[Part, _Watched] = {}
        self._looked_at: float | None = None
        # The seconds for which it has been looking. The times of `_Watched` are on this clock.
        self._clock = 0.0

    def started(self, part: Part, pid: int) -> None:
        """Its first beat may take twice as long, as it has files to read."""
        self._watched[part] = _Watched(pid, self._clock, self._clock + self._least_s)

    def ended(self, part: Part) -> None:
        self._watched.pop(part, None)

    def frozen(self, beats: set[int], now: float) -> dict[Part, float]:
        """Those to kill, each with its patience. `beats` holds the process ids heard since the last look."""
        self._clock += 0.0 if self._looked_at is None else min(now - self._looked_at, _LONGEST_GAP_S)
        self._looked_at, frozen = now, {}
        for part, watched in self._watched.items():
            patience_s = self._patience_s.get(part, self._least_s)
            if watched.pid in beats:
                watched.heard_at = self._clock
                if self._clock - watched.started_at > _PROVEN * patience_s:
                    self._patience_s.pop(part, None)
            elif self._clock - watched.heard_at > patience_s:
                frozen[part], self._patience_s[part] = patience_s, 2 * patience_s
        for part in frozen:
            self.ended(part)
        return frozen
