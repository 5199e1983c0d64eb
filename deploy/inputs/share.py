"""What one sensor of a live run is handed."""

from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from nodes.inputs.description import Hints
from nodes.live.endpoints import FEEDS, Endpoint, scheme_of
from nodes.live.statistic import Method, Statistic
from nodes.scoring.memory import Memory
from nodes.source import Share

if TYPE_CHECKING:
    from nodes.live.source import LiveSource


class LiveShare(Share, frozen=True, kw_only=True):
    """Every run's fork server imports this, so what only a live sensor needs is imported late."""

    location: str
    method: Method
    hints: Hints
    device: str = ""
    missed: tuple[tuple[str, bytes], ...] = ()

    def modules(self) -> list[str]:
        """What `open_live` will import."""
        calibrator = ["nodes.scoring.calibration", "nodes.live.corrections"] * self.method.calibrates
        return [
            "nodes.live.parser",
            "nodes.live.assembly",
            FEEDS[scheme_of(self.location) or "file"],
            *calibrator,
        ]

    def open_live(
        self, endpoint: Endpoint, state: Path | None
    ) -> AbstractContextManager[tuple["LiveSource", Memory]]:
        """As `nodes.live.assembly.open_live`."""
        from nodes.live.assembly import open_live
        from nodes.live.parser import ReadingParser

        statistic = Statistic(endpoint.sensor, self.method)
        parser = partial(ReadingParser, self.hints, statistic, endpoint.sensor)
        return open_live(endpoint._replace(device=self.device, missed=self.missed), statistic, parser, state)
