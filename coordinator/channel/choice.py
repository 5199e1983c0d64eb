"""Which bus a configuration asks for."""

from coordinator.bus.bus import Bus
from coordinator.bus.config import BusConfig
from coordinator.channel.bus import ChannelBus
from coordinator.channel.shared import SharedBus


def kind_of_bus(config: BusConfig) -> type[Bus]:
    if config.channel is None:
        return Bus
    return SharedBus if config.channel.network else ChannelBus
