"""Judging a run from its record alone."""

from coordinator.audit.auditor import Auditor
from coordinator.audit.findings import EXIT_CODES, EpochAudit, Verdict
from coordinator.audit.folder import audit_events, audit_folder, conclude
from coordinator.audit.summary import EpochSummary, Summary

__all__ = [
    "EXIT_CODES",
    "Auditor",
    "EpochAudit",
    "EpochSummary",
    "Summary",
    "Verdict",
    "audit_events",
    "audit_folder",
    "conclude",
]
