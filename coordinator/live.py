"""What a run is told about live sources and sinks, beyond what each of its sensors is told."""

from typing import Annotated

import msgspec

from nodes import wire
from nodes.errors import InputError
from nodes.live.options import SensorOptions
from nodes.options import Option


class LiveOptions(SensorOptions, frozen=True, kw_only=True):
    """The options of `run` for readings that come from a URL, and for `--publish`."""

    names: Annotated[
        list[str] | None,
        Option("The sensors of a live source.", "A,B", "those of --positions, or found by listening"),
    ] = None
    find_for_s: Annotated[
        float | None, Option("Listen this long for the sensors' names.", default="two periods, 3s to 60s")
    ] = None
    state: Annotated[
        str | None,
        Option("Keep a live run's calibrations and evidence here, and go on from them.", "DIR", "OUT/state"),
    ] = None
    rotate_mb: Annotated[float, Option("Start a new segment of a live run's record at this size.", "MB")] = (
        64.0
    )
    keep: Annotated[int, Option("The full segments to keep. Older ones are deleted.", "N")] = 8

    def check(self) -> None:
        super().check()
        if self.names is not None:
            if problem := next(filter(None, map(wire.name_problem, self.names)), None):
                raise InputError(f"--names: {problem}")
            if not self.names or len(set(self.names)) < len(self.names):
                raise InputError("--names needs one name or more, all different")
        if self.find_for_s is not None and not 0 < self.find_for_s <= 86_400:
            raise InputError("--find-for must be longer than 0s, and at most 24h")
        if not (0.001 <= self.rotate_mb <= 1e6 and self.keep >= 1):
            raise InputError("--rotate-mb must be between 0.001 and 1,000,000, and --keep at least 1")
        if self.state == "":
            raise InputError("--state needs a folder, and is empty")
        if self.recalibrate and self.state is None:
            raise InputError(
                "--recalibrate goes with --state or --out; without them, every start calibrates afresh"
            )

    def for_sensors(self) -> SensorOptions:
        """The run recalibrates once, at its start. A sensor that it restarts must not do so again."""
        shared = {field: getattr(self, field) for field in SensorOptions.__struct_fields__}
        return msgspec.structs.replace(SensorOptions(**shared), recalibrate=False)
