"""Which bus a configuration asks for."""

from coordinator.bus.bus import Bus
from coordinator.bus.config import BusConfig
from coordinator.channel.bus import ChannelBus


def kind_of_bus(config: BusConfig) -> type[Bus]:
    return ChannelBus if config.channel else Bus
