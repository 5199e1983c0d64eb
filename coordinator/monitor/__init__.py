"""`--http`: the observer's live page, metrics and health. It only reads what the observer has recorded.

`Monitor` is not imported here: whoever only declares the option need not load Jinja, SciPy and Prometheus.
"""

from coordinator.monitor.address import MonitorOptions, listen_http, monitor_notice

__all__ = ["MonitorOptions", "listen_http", "monitor_notice"]
