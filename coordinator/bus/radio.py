"""A scenario's [radio] table: what frames would cost a battery. The defaults are a CC2420's."""

import msgspec

from nodes.errors import InputError

_LARGEST = 1e12


class Radio(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    bits_per_second: float = 250_000
    send_ma: float = 17.4
    receive_ma: float = 18.8
    # What the layers below add to each frame.
    header_bytes: int = 60

    def check(self) -> None:
        for name, value in msgspec.structs.asdict(self).items():
            if not (least := 1 if name == "bits_per_second" else 0) <= value <= _LARGEST:
                raise InputError(f"radio.{name} must be between {least} and {_LARGEST:g}, not {value}")

    def charge_uc(self, sent: float, sent_bytes: float, received: float, received_bytes: float) -> float:
        """Microcoulombs for so many frames and bytes each way."""
        milliamp_bytes = self.send_ma * (sent_bytes + sent * self.header_bytes) + self.receive_ma * (
            received_bytes + received * self.header_bytes
        )
        return 8000 * milliamp_bytes / self.bits_per_second
