"""Loading the recordings that `tune` is given."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec

from coordinator.alarms.timeline import Spacing
from coordinator.workload import Workload
from deploy.inputs import DataSpec, load_workload
from deploy.inputs.spec import STDIN
from nodes.errors import InputError, OptionError
from nodes.text import counted

# Epochs whose lengths differ by less than this share are alike.
_ALIKE = 0.1


class Recordings(NamedTuple):
    """`first` would load the first of `empty` again."""

    empty: list[Workload]
    eventful: list[Workload]
    first: DataSpec
    spacing: Spacing
    notes: list[str]
    warnings: list[str]


def load_recordings(
    data: DataSpec,
    readings: Sequence[str],
    pvalues: Sequence[str],
    events: Sequence[str],
    seed: int,
    gamma: float,
    period_s: float | None,
) -> Recordings:
    """`data` says how to read every file. `events` are of the same kind as the others."""
    if period_s is not None and period_s <= 0:
        raise OptionError("{period} must be above 0")
    paths, key = [*readings, *pvalues, *events], "readings" if readings else "pvalues"
    count = len(paths) - len(events)
    _check_sources(data, readings, pvalues, paths)
    specs = [msgspec.structs.replace(data, **{key: path}) for path in paths]
    workloads = [load_workload(spec, seed=seed, gamma=gamma) for spec in specs]
    notes = [note for workload in workloads for note in workload.notes]
    warnings = [warning for workload in workloads for warning in workload.warnings]
    if data.calibration and Path(data.calibration).resolve() in (
        Path(path).resolve() for path in paths[:count]
    ):
        warnings.append(
            f"{data.calibration} is also the calibration, which flatters it: tune on another stretch"
        )
    for path, workload in zip(paths[:count], workloads, strict=False):
        if marked := _labelled_epochs(workload):
            warnings.append(
                f"{path} has {counted(marked, 'epoch')} labelled as an event, but every alarm in it "
                "counts as false; give recordings of events with --events"
            )
    for path, workload in zip(events, workloads[count:], strict=True):
        if workload.truth is None and workload.event_epochs is None:
            notes.append(f"{path} has no labels, so all of it is taken for one event")
        elif not _labelled_epochs(workload):
            raise InputError(f"{path}: no epoch is labelled as an event")
    spacing = Spacing(_epoch_length(paths, workloads, period_s, bool(data.epoch_length)))
    notes, warnings = list(dict.fromkeys(notes)), list(dict.fromkeys(warnings))
    return Recordings(workloads[:count], workloads[count:], specs[0], spacing, notes, warnings)


def _check_sources(data: DataSpec, readings: Sequence[str], pvalues: Sequence[str], paths: list[str]) -> None:
    if bool(readings) == bool(pvalues):
        ending = ", not both" if readings else ": a recording of nothing happening"
        raise OptionError("give either {readings} or {pvalues}{}", ending)
    if readings and (data.by_extremes or not data.given("calibration", "calibrate")):
        raise OptionError(
            "tune fits {memory} and {quorum} to a fixed calibration: give {calibration} or {calibrate}. "
            "A run with {learn} or {score} extremes has nothing to tune"
        )
    if STDIN in (*paths, data.calibration, data.examples):
        raise InputError("tune reads files, and not standard input")
    files = [Path(path).resolve() for path in paths]
    if twice := [path for index, path in enumerate(paths) if files[index] in files[:index]]:
        raise InputError(f"{twice[0]} is given twice")


def _labelled_epochs(workload: Workload) -> int:
    near_a_sensor = (epoch for epoch, near in enumerate(workload.truth or (), 1) if len(near))
    return len({*(workload.event_epochs or ()), *near_a_sensor})


def _epoch_length(
    paths: list[str], workloads: list[Workload], period_s: float | None, is_binned: bool
) -> float | None:
    lengths = [("--period", period_s), *zip(paths, (each.epoch_length_s for each in workloads), strict=True)]
    known = [(origin, length) for origin, length in lengths if length]
    for origin, length in known[1:]:
        if not math.isclose(length, known[0][1], rel_tol=_ALIKE):
            advice = "" if is_binned else "; {epoch_length} puts readings into epochs of one length"
            template = "an epoch is {:g} s by {}, but {:g} s by {}" + advice
            raise OptionError(template, known[0][1], known[0][0], length, origin)
    return known[0][1] if known else None
