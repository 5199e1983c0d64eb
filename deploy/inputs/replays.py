"""From the user's files to a `Workload`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from msgspec.structs import replace as with_options

from coordinator.workload import Workload
from deploy.inputs import journals
from deploy.inputs.diagnostics import Diagnostics
from deploy.inputs.epochs import on_regular_epochs
from deploy.inputs.methods import methods_of
from deploy.inputs.places import read_positions
from deploy.inputs.reader import Request, read_records
from deploy.inputs.records import Records, distinct_stamps, steps_of
from deploy.inputs.spec import READINGS_FIELDS, REPLAY_FIELDS, DataSpec, Tables
from deploy.inputs.table import Integers, Mask
from deploy.inputs.training import Training, read_training
from deploy.inputs.warnings import warn_of_angles, warn_of_coverage, warn_of_names, warn_of_sensors
from deploy.inputs.watched import since_first_detection, watched_in, watches_of
from nodes.errors import InputError, OptionError, remark
from nodes.inputs.description import Kind
from nodes.inputs.vocabulary import NO_LABEL, UNKNOWN_LABEL
from nodes.inputs.wording import listing
from nodes.replay import PValueShare, ReadingsShare, Watch, pack_floats, pack_integers
from nodes.scoring.extremes import on_epochs
from nodes.scoring.learning import BLOCKS, Blocks, span_epochs, warm_up_note
from nodes.scoring.scores import Floats
from nodes.source import Share
from nodes.text import counted, named, spoken_duration


def build_workload(spec: DataSpec, seed: int, gamma: float, tables: Tables) -> Workload:
    spec = spec.with_default_learning().with_score_loaded()
    _check_flags(spec)
    if spec.readings and "readings" not in tables and (kept := journals.journals_in(Path(spec.readings))):
        if options := spec.given(*REPLAY_FIELDS, "repeats"):
            raise OptionError("{} cannot go with a live run's readings, which play as they came", options[0])
        kept = journals.without_ignored(kept, spec)
        names, said = [header.sensor for header, _ in kept], Diagnostics()
        workload = journals.workload_of(kept, methods_of(spec, names, seed, said), spec, said)
        return replace(workload, positions=_positions(names, spec, said, tables.get("positions")))
    return _workload_of_table(spec, seed, gamma, tables)


def _workload_of_table(spec: DataSpec, seed: int, gamma: float, tables: Tables) -> Workload:
    kind: Kind = "readings" if spec.pvalues is None else "p-values"
    data, said = tables.get("readings" if kind == "readings" else "pvalues"), Diagnostics()
    everything = read_records(Request(Path(spec.pvalues or spec.readings or ""), kind, spec, data), said)
    if spec.by_extremes:
        everything, binning = on_regular_epochs(everything, spec, said)
        spec = with_options(spec, epoch_length=binning.epoch_length)
    if not (has_value := everything.has_value()).any():
        raise InputError(f"{everything.path}: all the {kind} are missing")
    watched, measured = watched_in(everything, spec, said), everything.to_learn()
    is_measured = has_value if measured is everything else measured.has_value()
    records = measured.take(is_measured)
    if spec.epoch_length is not None and not records.has_epochs:
        raise OptionError(
            "{}: {epoch_length} needs a column of times; name it with {epoch_column}", records.path
        )
    # A switch or a limit does not wait for the calibration to end.
    played = _played(measured, is_measured, spec.calibrate) | since_first_detection(everything, spec)
    stamps = distinct_stamps(everything.stamps[played])
    # A reading that calibrates is not missing, though others are already being played.
    early = everything.stamps[~played & has_value]
    total = len(stamps) * len(records.names)
    missing = total - int(np.count_nonzero(has_value)) + int(np.count_nonzero(~np.isin(early, stamps)))
    if missing and kind == "p-values":
        verb = "is missing, and counts" if missing == 1 else "are missing, and each counts"
        said.notes.append(f"{records.path}: {missing:,} of the {total:,} p-values {verb} as p = 1")
    said.warnings += [*warn_of_names(records.names), *warn_of_angles(records)]
    if spec.learn is None:
        said.notes += _note_partial(measured, played & is_measured)
        said.warnings += warn_of_coverage(records, len(stamps), missing, spec)
    share: Callable[[int], Share]
    if spec.pvalues is None:
        watch = watches_of(everything, watched, stamps, spec)
        share = _readings_shares(records, watch, stamps, spec, seed, gamma, said, tables)
    else:
        share = _p_value_shares(records, stamps)
    workload = Workload(
        roster=records.names,
        epochs=list(map(records.epoch_label, stamps.tolist())),
        share=share,
        epoch_length_s=epoch_length_s(records, stamps, spec),
        positions=_positions(records.names, spec, said, tables.get("positions")),
        missing_readings=missing,
        coverage=1 - missing / total,
        notes=said.notes,
        warnings=said.warnings,
    )
    return workload if everything.labels is None else _with_truth(workload, everything.take(played), stamps)


def _note_partial(records: Records, played: Mask) -> Iterator[str]:
    """Says how many readings lack a modality that their sensor has at other times."""
    if len(records.modalities) < 2 or not np.isnan(records.values.sum()):
        return
    lacks, sizes = np.zeros(len(records), bool), [span.stop - span.start for span in records.spans().values()]
    for rows in map(np.flatnonzero, np.isnan(records.values).T):
        sensors = records.sensors[rows]
        lacks[rows] |= (np.bincount(sensors, minlength=len(sizes)) < sizes)[sensors]
    if count := int(np.count_nonzero(lacks & played)):
        yield f"{counted(count, 'reading')} with a modality missing will be scored on the others"


def epoch_length_s(records: Records, stamps: Integers, spec: DataSpec) -> float | None:
    """What --epoch-length says, or else the usual step between epochs that are times."""
    if length := spec.epoch_microseconds():
        return length / 1e6
    if records.tick_s is None or len(stamps) < 2:
        return None
    return float(f"{_median_step(stamps) * records.tick_s:.6g}") or None


def _median_step(stamps: Integers) -> float:
    return float(np.quantile(steps_of(stamps), 0.5, method="lower")) if len(stamps) > 1 else 1.0


def _with_truth(workload: Workload, played: Records, stamps: Integers) -> Workload:
    labels, epochs = np.asarray(played.labels), stamps.searchsorted(played.stamps) + 1
    workload = replace(workload, unlabelled_epochs=np.unique(epochs[labels == UNKNOWN_LABEL]).tolist())
    if (labels <= NO_LABEL).all():
        return workload
    # Labels are of whole epochs in a wide table, or where every epoch's sensors all agree.
    marked = np.unique(epochs[labels == 1])
    if played.labels_epochs:
        return replace(workload, event_epochs=marked.tolist())
    if len(played.names) > 1 and len(marked) and not np.isin(epochs[labels == 0], marked).any():
        workload = replace(workload, event_epochs=marked.tolist())
    if unknown := int(((labels == NO_LABEL) & played.has_value()).sum()):
        readings = counted(unknown, "reading")
        workload.warnings.append(f"{played.path}: {readings} without a label will be scored as no event")
    truth: list[list[int]] = [[] for _ in stamps]
    for epoch, place in zip(epochs[labels == 1].tolist(), played.sensors[labels == 1].tolist(), strict=True):
        truth[epoch - 1].append(place)
    return replace(workload, truth=truth)


def _check_flags(spec: DataSpec) -> None:
    spec.check_values()
    if len(spec.given("pvalues", "readings")) != 1:
        raise OptionError("give either {pvalues} or {readings}" + (", not both" if spec.pvalues else ""))
    if spec.pvalues is not None and (options := spec.given(*READINGS_FIELDS)):
        raise OptionError("{} goes with {readings}, not {pvalues}", options[0])
    if spec.readings is not None and spec.p_column is not None:
        raise OptionError("{p_column} goes with {pvalues}; name the columns of {readings} with {modalities}")


def _played(records: Records, present: Mask, calibrate: int | None) -> Mask:
    """The rows that follow each sensor's first so many readings."""
    played = np.ones(len(records.sensors), bool)
    if calibrate is None or not present.any():
        return played
    for span in records.spans().values():
        rows = present[span].nonzero()[0]
        played[span][: rows[calibrate - 1] + 1 if len(rows) >= calibrate else None] = False
    if not (played & present).any():
        most = int(np.bincount(records.sensors[present]).max())
        advice = OptionError("Give a smaller number, or {calibration} FILE")
        if most == 1 and (columns := records.description.having("sensor")):
            advice = OptionError("No {} comes twice; is {sensor_column} another?", listing(columns))
        cause = "{}: {calibrate} {} leaves nothing to play; no sensor has over {}. {}"
        raise OptionError(cause, records.path, calibrate, counted(most, "reading"), advice)
    return played


def _p_value_shares(records: Records, stamps: Integers) -> Callable[[int], Share]:
    spans, epochs = list(records.spans().values()), stamps.searchsorted(records.stamps) + 1

    def share(place: int) -> Share:
        decimals = (records.decimals[int(at)] for at in records.values[spans[place], 0].tolist())
        return PValueShare(pack_integers(epochs[spans[place]]), " ".join(decimals))

    return share


def _readings_shares(
    records: Records,
    watch: Callable[[str], Watch | None],
    stamps: Integers,
    spec: DataSpec,
    seed: int,
    gamma: float,
    said: Diagnostics,
    tables: Tables,
) -> Callable[[int], ReadingsShare]:
    names, spans, first = records.names, records.spans(), spec.calibrate or 0
    if spec.direction and len(spec.direction) != len(records.modalities):
        cause = "{direction}, or model.theta with {cancel}, needs a number for each of {}"
        raise OptionError(cause, listing(records.modalities))
    values, unmeasured = records.values, {sensor for sensor, _ in records.unlearnt}
    extremes = records.extremes if spec.learn is not None and spec.repeats is None else None
    calibration, events = (
        None if path is None else _training_for(records, path, spec, said, tables.get(field))
        for field, path in (("calibration", spec.calibration), ("examples", spec.examples))
    )

    def series() -> Iterator[tuple[str, Floats, Floats, int]]:
        for name, span in spans.items():
            if name in unmeasured and span.start == span.stop:
                continue
            null = calibration.values(name) if calibration else values[span][:first]
            yield name, null, values[span][first:], int(events.is_event(name).sum()) if events else 0

    epoch_s, steps = epoch_length_s(records, stamps, spec), b""
    if spec.by_extremes:
        usual = epoch_s / records.tick_s if epoch_s and records.tick_s else _median_step(stamps)
        steps = pack_integers(np.append(1, (steps_of(stamps) / usual).round().clip(1, 2**53)))
    if calibration and spec.by_extremes and spec.learn is None:
        _require_enough_epochs(calibration, names, epoch_s)
    if spec.learn is None:
        said.warnings += warn_of_sensors(series(), records.modalities, spec, gamma)
    elif len(records):
        _remark_on_learning(spec, epoch_s, len(stamps), calibration, bool(records.switches), said)
    if calibration or spec.calibrate:
        _remark_on_calibration(records, calibration, spec, said)

    epochs_of = _numbering(stamps)

    def share(place: int) -> ReadingsShare:
        name = names[place]
        played = records.stamps[spans[name]][first:]
        times_s = calibration.times_s(name) if calibration and spec.by_extremes else None
        return ReadingsShare(
            name=name,
            seed=seed,
            modalities=values.shape[1],
            readings=pack_floats(values[spans[name]]),
            epochs=pack_integers(epochs_of(played)),
            stamps=pack_integers(played),
            calibration=pack_floats(calibration.values(name) if calibration else []),
            events=pack_floats(events.values(name) if events else []),
            is_event=events.is_event(name).tobytes() if events else b"",
            baseline=spec.baseline,
            score=spec.score,
            direction=spec.direction,
            modality_names=records.modalities,
            watch=watch(name),
            learn=spec.learn,
            epoch_s=epoch_s,
            hold_s=0.0 if records.is_held else spec.hold_s,
            calibration_times=b"" if times_s is None else pack_floats(times_s),
            extremes=b"" if extremes is None else pack_floats(extremes[spans[name]]),
            steps=steps,
        )

    return share


def _numbering(stamps: Integers) -> Callable[[Integers], Integers]:
    """From some of the stamps to the numbers of their epochs. Even steps need no search."""
    if len(steps := np.unique(np.diff(stamps))) == 1:
        return lambda own: (own - stamps[0]) // steps[0] + 1
    return lambda own: stamps.searchsorted(own) + 1


def _require_enough_epochs(calibration: Training, names: list[str], epoch_s: float | None) -> None:
    """Readings that are many may still fall in a few of the run's epochs."""
    for name in names:
        rows = calibration.values(name)
        epochs = len(on_epochs(rows, calibration.times_s(name), epoch_s, None)[0])
        if epochs < BLOCKS <= len(rows):
            raise OptionError(
                "{}: the readings of {} fall in {}, and {score} extremes needs {}; "
                "give a longer calibration or a shorter {epoch_length}",
                *(calibration.records.path, named([name]), counted(epochs, "epoch"), BLOCKS),
            )


def _remark_on_learning(
    spec: DataSpec,
    epoch_s: float | None,
    epochs: int,
    history: Training | None,
    has_switches: bool,
    said: Diagnostics,
) -> None:
    learn = spec.learn or ""
    blocks = Blocks.learning(span_epochs(learn, epoch_s))
    each = f"an epoch is {spoken_duration(epoch_s)}" if epoch_s else "nothing says how long an epoch is"
    said.notes.append(remark("{learn} {} is {}, as {}", learn, counted(blocks.whole_epochs, "epoch"), each))
    if history:
        said.notes.append(
            f"each sensor starts from its history in {history.records.path}, and keeps learning"
        )
        return
    said.notes.append(f"each sensor {warm_up_note(blocks, epoch_s)}")
    if epochs <= blocks.ready_epochs:
        what = "nothing but a switch or a limit" if has_switches or spec.limit else "nothing"
        cause = "{} can be detected: sensors learn for {:,} epochs first, and there are {:,}. "
        advice = "Give more readings, or a {calibration}"
        said.warnings.append(remark(cause + advice, what, blocks.ready_epochs, epochs))


def _training_for(records: Records, path: str, spec: DataSpec, said: Diagnostics, data: object) -> Training:
    alone = records.names[0] if len(records.names) == 1 else None
    training = read_training(path, spec, said, records.modalities, alone, data, like=records)
    _require_overlap(path, training.records.names, records.names)
    return training


def _require_overlap(path: str, names: list[str], roster: list[str]) -> None:
    if set(names).isdisjoint(roster):
        raise InputError(
            f"{path}: its sensors ({listing(names)}) are none of those to play ({listing(roster)})"
        )


def _remark_on_calibration(
    records: Records, calibration: Training | None, spec: DataSpec, said: Diagnostics
) -> None:
    if calibration is None:
        first, spans = spec.calibrate or 0, records.spans()
        labels = [] if records.labels is None else [records.labels[span][:first] for span in spans.values()]
        if idle := [name for name, span in spans.items() if 0 < span.stop - span.start <= first]:
            said.warnings.append(remark("{calibrate} {} uses up every reading of {}", first, listing(idle)))
    else:
        labels = [] if calibration.records.labels is None else [calibration.records.labels]
        roster = set(records.names)
        if extra := [name for name in calibration.spans if name not in roster]:
            said.notes.append(f"left out for having a calibration but no readings: {listing(extra)}")
        if spec.baseline:
            said.notes.append(
                f"each sensor's first {counted(spec.baseline, 'reading')} only start its baseline"
            )
    if marked := sum(int((own == 1).sum()) for own in labels):
        said.warnings.append(
            f"the calibration has {counted(marked, 'reading')} labelled as an event, which costs power"
        )


def _positions(
    roster: list[str], spec: DataSpec, said: Diagnostics, data: object
) -> dict[str, tuple[float, float]]:
    if spec.positions is None:
        return {}
    positions = read_positions(Path(spec.positions), spec, said, data)
    _require_overlap(spec.positions, list(positions), roster)
    if unplaced := [name for name in roster if name not in positions]:
        said.warnings.append(f"{spec.positions}: there is no position for {listing(unplaced)}")
    return {name: positions[name] for name in roster if name in positions}
