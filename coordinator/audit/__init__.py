"""Judging a run from its record alone."""

from coordinator.audit.auditor import Auditor
from coordinator.audit.findings import EXIT_CODES, EpochAudit, Verdict
from coordinator.audit.folder import RunningAudit, audit_events, audit_folder, conclude, write_summary
from coordinator.audit.summary import EpochSummary, Summary

__all__ = [
    "EXIT_CODES",
    "Auditor",
    "EpochAudit",
    "EpochSummary",
    "RunningAudit",
    "Summary",
    "Verdict",
    "audit_events",
    "audit_folder",
    "conclude",
    "write_summary",
]
