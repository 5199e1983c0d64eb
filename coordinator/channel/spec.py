"""The options of the channel, and what its part of the bus is told."""

from typing import Annotated, Literal

import msgspec

from nodes.options import Option
from nodes.transport.impairment import LinkFaults

OutageKind = Literal["pause", "partition"]
MOST_TRACED = 1_000_000


class ChannelOptions(msgspec.Struct, frozen=True, kw_only=True):
    trace: Annotated[
        bool, Option("Keep the fate of every frame, for frames.csv and the report.", subject="The channel")
    ] = False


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
    trace: bool = False
