"""`--http`: the observer's live page, metrics and health. It only reads what the observer has recorded."""

from coordinator.monitor.address import NOT_SIMULATED, MonitorOptions, listen_http, monitor_notice
from coordinator.monitor.monitor import Monitor

__all__ = ["NOT_SIMULATED", "Monitor", "MonitorOptions", "listen_http", "monitor_notice"]
