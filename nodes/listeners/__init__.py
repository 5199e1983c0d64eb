"""How a sensor follows the epochs, under each --downlink."""

from nodes.listeners.listener import Listener
from nodes.listeners.schedule import ScheduleListener
from nodes.listeners.ticks import TickListener

LISTENERS: dict[str, type[Listener]] = {"all": TickListener, "speakers": ScheduleListener}
