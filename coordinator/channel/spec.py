"""The options of the channel, and what its part of the bus is told."""

import math
from typing import Annotated, Literal

import msgspec

from coordinator.bus.traffic import Radio
from coordinator.channel.network import Network
from nodes.errors import OptionError, as_field
from nodes.options import Option
from nodes.transport.impairment import LinkFaults

OutageKind = Literal["pause", "partition"]
MOST_TRACED = 1_000_000


class ChannelOptions(msgspec.Struct, frozen=True, kw_only=True):
    channel: Annotated[
        Literal["ideal", "shared"] | None,
        Option(
            "With shared, frames take airtime and queue for it.",
            default="ideal, or shared with --range or --links",
            subject="The channel",
        ),
    ] = None
    range: Annotated[float | None, Option("Only sensors within this distance hear each other.", "R")] = None
    links: Annotated[
        str | None, Option("A table of from, to and delivery: each directed link's chance.", "FILE")
    ] = None
    trace: Annotated[bool, Option("Keep the fate of every frame, in frames.csv.")] = False

    @property
    def is_shared(self) -> bool:
        return self.channel == "shared" or self.range is not None or self.links is not None

    def check(self) -> None:
        if self.range is not None and self.links is not None:
            raise OptionError("give {range} or {links}, not both")
        if self.range is not None and not 0 < self.range < math.inf:
            raise OptionError("{range} must be above 0 and finite, not {}", self.range)
        if self.channel == "ideal" and self.is_shared:
            raise OptionError(as_field("links" if self.links else "range") + " needs {channel} shared")


class Outage(msgspec.Struct, frozen=True):
    """An injected pause or partition, which begins as the bus is released to open `epoch`."""

    kind: OutageKind
    epoch: int
    sensors: list[str]
    # None is for good.
    duration_s: float | None


class ChannelSpec(msgspec.Struct, frozen=True, kw_only=True):
    seed: int
    # The faults of each link that has any.
    faults: dict[str, LinkFaults] = {}
    outages: list[Outage] = []
    # None where frames take no time.
    network: Network | None = None
    radio: Radio = Radio()
    trace: bool = False
