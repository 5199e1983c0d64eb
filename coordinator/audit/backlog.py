"""A live run's reports can wait by the thousand for a missing one, so they wait as bytes."""

from types import GenericAlias

import msgspec

from coordinator.record import Report

# It holds a packed report's place among those of its epoch.
PLACEHOLDER = Report(0, "", None, False, False, 0)
_ROW = GenericAlias(tuple, tuple(field.type for field in msgspec.structs.fields(Report)))
_decode = msgspec.msgpack.Decoder(GenericAlias(list, _ROW)).decode
# In MessagePack, this begins an array whose length is in the next four bytes.
_ARRAY_32 = b"\xdd"


class Backlog:
    """One epoch's reports, end to end and without their fields' names."""

    __slots__ = ("_count", "_rows")

    def __init__(self) -> None:
        self._count, self._rows = 0, bytearray()

    def add(self, report: Report) -> None:
        self._count += 1
        self._rows += msgspec.msgpack.encode(msgspec.structs.astuple(report))

    def unpack(self) -> dict[str, Report]:
        """Each sensor's last."""
        reports = (Report(*row) for row in _decode(_ARRAY_32 + self._count.to_bytes(4) + self._rows))
        return {report.sensor: report for report in reports}
