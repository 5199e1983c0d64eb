"""A run as one HTML page, made from its record alone."""

from coordinator.report.page import write_report

__all__ = ["write_report"]
