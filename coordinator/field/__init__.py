"""Synthetic fields: where sensors and objects are, and what each sensor is exposed to (section 3)."""

from coordinator.field.counting import object_counts
from coordinator.field.spec import FieldSpec
from coordinator.field.workload import FieldWorkload, field_workload

__all__ = ["FieldSpec", "FieldWorkload", "field_workload", "object_counts"]
