"""The numbered entries that the bus has broadcast, kept so that gaps can be repaired."""

from nodes import wire

FRAME_BYTES = 1 << 18
# At least the encoded size of an entry, less its two columns.
_ENTRY_BYTES = 40


class Log:
    def __init__(self) -> None:
        self._entries: list[wire.Entry] = []
        self.oldest = 1

    @property
    def head(self) -> int:
        """The number that the next entry will get."""
        return self.oldest + len(self._entries)

    def append(self, entry: wire.Entry) -> int:
        self._entries.append(entry)
        return self.head - 1

    def entry(self, number: int) -> wire.Entry:
        return self._entries[number - self.oldest]

    def frameful(self, first: int) -> list[wire.Entry]:
        """The entries from `first` on, as many as fit in one frame."""
        start = end = first - self.oldest
        size = 0
        while end < len(self._entries) and size < FRAME_BYTES:
            entry = self._entries[end]
            size += _ENTRY_BYTES + (2 * len(entry.places) if type(entry) is wire.Heard else 0)
            end += 1
        return self._entries[start:end]

    def forget_before(self, epoch: int) -> None:
        count = next((at for at, entry in enumerate(self._entries) if entry.epoch >= epoch), 0)
        del self._entries[:count]
        self.oldest += count
