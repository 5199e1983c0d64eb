"""The truth that a program passes beside its own p-values or readings, for an FDR and a power."""

import dataclasses
from typing import Any

import numpy as np

from coordinator.workload import Workload
from deploy.inputs import DataSpec
from deploy.inputs.spec import Tables
from nodes.errors import InputError

_NOT_A_GRID = (
    "truth goes with pvalues or readings that are an array, or a DataFrame with a column for each sensor and "
    "a row for each epoch, in order. Other tables and files take a column named label"
)


def check_truth(tables: Tables) -> None:
    if "truth" in tables and not tables.keys() & {"pvalues", "readings"}:
        raise InputError(_NOT_A_GRID)


def with_truth(workload: Workload, spec: DataSpec, tables: Tables) -> Workload:
    """The workload of all the data's epochs, with `tables["truth"]` if there is one. Raises InputError."""
    if (given := tables.get("truth")) is None:
        return workload
    data: Any = tables.get("pvalues", tables.get("readings"))
    names = _headings(data) or workload.roster
    is_one_epoch = "pvalues" in tables and np.ndim(data) == 1
    rows, played = 1 if is_one_epoch else len(data), len(workload.epochs)
    is_in_order = getattr(getattr(data, "index", None), "is_monotonic_increasing", True)
    is_grid = hasattr(data, "columns") or workload.roster == [str(n + 1) for n in range(len(names))]
    # The first rows calibrate, and are not played.
    has_all_rows = played <= rows if spec.calibrate else played == rows
    if not (is_grid and is_in_order and has_all_rows and sorted(names) == sorted(workload.roster)):
        raise InputError(_NOT_A_GRID)
    column_of = {name: column for column, name in enumerate(_headings(given) or names)}
    if column_of.keys() != set(names):
        raise InputError("truth must have the same columns as the data, one for each sensor")
    if (theirs := _index(given)) and (ours := _index(data)) and theirs != ours:
        raise InputError("truth must have the same index as the data")
    near = _marks(given, (rows, len(names)))[rows - played :, [column_of[name] for name in workload.roster]]
    return dataclasses.replace(workload, truth=[np.flatnonzero(row).tolist() for row in near])


def _headings(table: Any) -> list[str]:
    return [str(heading) for heading in getattr(table, "columns", ())]


def _index(table: Any) -> list[Any]:
    return list(getattr(table, "index", ())) if _headings(table) else []


def _marks(given: Any, shape: tuple[int, int]) -> np.ndarray[Any, Any]:
    try:
        marks = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            "truth must be an array of epochs × sensors, with True and False or 1 and 0"
        ) from None
    if marks.shape != shape and not (1 in shape and marks.shape == (max(shape),)):
        raise InputError(f"truth must have the data's epochs × sensors, {shape}, not {marks.shape}")
    if len(others := marks[(marks != 0) & (marks != 1)]):
        raise InputError(f"truth may hold only True and False or 1 and 0, not {others[0]:g}")
    return marks.reshape(shape)
