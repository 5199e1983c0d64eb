"""Where a record stops, so that the next observer neither repeats a line nor leaves one out."""

from coordinator import record


class Recorded:
    """Show it the lines of the record in order. It holds only those of the epochs still open."""

    def __init__(self) -> None:
        self.header: record.Run | None = None
        self.opened = self.closed = self.cutoff = 0
        self._unclosed: dict[int, set[record.EpochEvent]] = {}

    def note(self, line: record.Event | record.Damage) -> None:
        """Take the record's next line."""
        if isinstance(line, record.Close):
            self.closed = max(self.closed, line.epoch)
            self._unclosed = {epoch: lines for epoch, lines in self._unclosed.items() if epoch > self.closed}
        elif isinstance(line, record.EpochEvent) and not isinstance(line, record.Report | record.Late):
            self.opened = max(self.opened, line.epoch)
            self._unclosed.setdefault(line.epoch, set()).add(line)
        elif isinstance(line, record.Cutoff):
            self.cutoff = max(self.cutoff, line.epoch)
        elif isinstance(line, record.Run):
            self.header = self.header or line

    def has(self, line: record.Event) -> bool:
        """Whether this line, made from one of the bus's entries, is in the record or too late for it."""
        epoch = getattr(line, "epoch", 0)
        return epoch <= self.closed or line in self._unclosed.get(epoch, ())
