"""Judging a run from its record alone."""

from coordinator.audit.auditor import Auditor
from coordinator.audit.findings import EXIT_CODES, EpochAudit, Verdict
from coordinator.audit.stream import AuditStream, Subscriber, audit_events, audit_folder
from coordinator.audit.summary import EpochSummary, Summary
from coordinator.audit.tables import conclude, write_summary

__all__ = [
    "EXIT_CODES",
    "AuditStream",
    "Auditor",
    "EpochAudit",
    "EpochSummary",
    "Subscriber",
    "Summary",
    "Verdict",
    "audit_events",
    "audit_folder",
    "conclude",
    "write_summary",
]
