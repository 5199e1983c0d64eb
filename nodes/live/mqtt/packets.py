"""Dropping packets from a broker's byte stream before they are held in memory or parsed.

paho reads a packet whole, up to MQTT's 256 MB. MQTT 5 can ask the broker to discard large ones, but then
they could not be counted.
"""

from collections.abc import Callable

_PUBLISH = 3
_MOST_LENGTH_BYTES = 4
_MOST_CONTROL_BYTES = 1024


class PacketFilter:
    """`admit(size)` says whether to keep a PUBLISH packet. Those come at QoS 0, so none needs an answer."""

    def __init__(self, admit: Callable[[int], bool]) -> None:
        self._admit = admit
        self._header = bytearray()
        self._remaining = 0
        self._keeping = True

    def feed(self, data: bytes) -> bytearray:
        """The bytes of the packets that are kept. Raises ConnectionError for a stream that is not MQTT."""
        kept, at = bytearray(), 0
        while at < len(data):
            if self._remaining:
                end = min(len(data), at + self._remaining)
                if self._keeping:
                    kept += data[at:end]
                self._remaining, at = self._remaining - (end - at), end
                continue
            self._header.append(data[at])
            at += 1
            if len(self._header) > 1 + _MOST_LENGTH_BYTES:
                raise ConnectionError("it does not speak MQTT")
            if len(self._header) > 1 and self._header[-1] < 0x80:
                kept += self._end_header()
        return kept

    def _end_header(self) -> bytearray:
        header, self._header = self._header, bytearray()
        self._remaining = sum((byte & 0x7F) << (7 * place) for place, byte in enumerate(header[1:]))
        is_message = header[0] >> 4 == _PUBLISH
        if not is_message and self._remaining > _MOST_CONTROL_BYTES:
            raise ConnectionError("it does not speak MQTT")
        self._keeping = not is_message or self._admit(self._remaining)
        return header if self._keeping else bytearray()
