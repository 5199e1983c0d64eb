"""Warnings about data that can be played, but may not mean what the user thinks."""

import math
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from statistics import NormalDist

import numpy as np

from deploy.inputs.records import Records
from deploy.inputs.spec import DataSpec
from nodes.errors import remark
from nodes.inputs.headings import angle_advice, fold, names_an_angle
from nodes.inputs.wording import listing, quote
from nodes.live.condition import LEAST_STUCK_READINGS, stuck_after
from nodes.scoring.calibration import MIN_CALIBRATION, least_calibration
from nodes.scoring.own import is_fitted
from nodes.scoring.scores import Floats, ranked_against, varies
from nodes.text import counted

# Fewer equal or rising readings than this may well be chance.
_TELLING_RUN = 30


def _sensors(names: list[str]) -> str:
    return f"sensor {listing(names)}" if len(names) == 1 else f"{len(names):,} sensors ({listing(names)})"


def warn_of_names(names: list[str]) -> Iterator[str]:
    spellings: dict[str, str] = {}
    for name in names:
        plain = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
        other = spellings.setdefault(plain.removesuffix(".0").rstrip(".").lstrip("0"), name)
        if other != name:
            yield f"{quote(other)} and {quote(name)} were taken for different sensors"
            break
    if fold(names[-1]) in ("total", "grandtotal", "sum", "mean", "average"):
        yield f"{quote(names[-1])} was taken for a sensor; if it sums up the others, remove it"


def warn_of_angles(records: Records) -> Iterator[str]:
    """To a score, 359 and 1 degrees are far apart."""
    series = dict(zip(records.modalities, records.values.T, strict=True))
    if len(series) == 1:
        series |= {name: records.values[span, 0] for name, span in records.spans().items()}
    for name, values in series.items():
        if names_an_angle(name) and (values < 45).any() and (values > 315).any() and not (values > 360).any():
            yield angle_advice(name)


def warn_of_coverage(records: Records, epochs: int, missing: int, spec: DataSpec) -> Iterator[str]:
    total = epochs * len(records.names)
    if epochs > 1 and missing >= total / 2:
        advice = remark("a longer {epoch_length}" if spec.epoch_length else "{epoch_length}")
        yield (
            f"{records.path}: {missing / total:.0%} of the readings are missing, and each counts as p = 1. "
            f"If the sensors' clocks differ, bin them with {advice}"
        )


def warn_of_sensors(
    sensors: Iterable[tuple[str, Floats, Floats, int]], modalities: list[str], spec: DataSpec, gamma: float
) -> Iterator[str]:
    """Each sensor comes with its calibration, its played readings and its number of examples."""
    found: defaultdict[str, list[str]] = defaultdict(list)
    sizes = {}
    total = 0
    for name, calibration, played, examples in sensors:
        total += 1
        size = len(calibration) - (spec.baseline or 0)
        if len(calibration) < least_calibration(spec.score, spec.baseline):
            found["no calibration for {}, so p = 1 there in every epoch"].append(name)
            continue
        # A reading with every modality is ranked only against others that have them all.
        usable, lacks = list(map(_varies, calibration.T)), np.isnan(calibration)
        size = max(size - (int(lacks[:, usable].any(axis=1).sum()) if lacks.any() else 0), 1)
        sizes[name] = ranked_against(size) if examples or is_fitted(spec.score) else size
        if spec.examples and not examples:
            found["no examples of events for {}, so the score there is the Mahalanobis distance"].append(name)
        for index, modality in enumerate(modalities):
            for doubt in _warn_of_modality(calibration[:, index], usable[index], played[:, index], spec):
                found[quote(modality).replace("{}", "{ }") + " " + doubt].append(name)
    for doubt, names in found.items():
        yield doubt.replace("{}", _sensors(names))
    if spec.by_extremes:
        return
    is_projected = spec.score == "projection"
    if is_projected:
        # With an estimated spread, a Gaussian tail at z is too thin by exp(z⁴/4n). This keeps that to 10%.
        needed = math.ceil(2.5 * NormalDist().inv_cdf(min(gamma / total, 0.4)) ** 4)
    else:
        needed = math.ceil(round(total / gamma, 6))
    short = [name for name, size in sizes.items() if size < needed]
    if short and is_projected:
        yield (
            f"the calibration of {_sensors(short)} is too short to trust the tail of its projection: "
            f"as few as {counted(min(sizes.values()), 'reading')}, where {needed:,} are needed"
        )
    elif short:
        yield (
            f"the calibration of {_sensors(short)} is too short to tell a lone detection from chance: "
            f"as few as {counted(min(sizes.values()), 'reading')} to rank against, where m/γ is {needed:,}"
        )


def _varies(column: Floats) -> bool:
    """The first and the last reading nearly always settle it, at far less cost."""
    return abs(column[-1] - column[0]) > 1e-9 * abs(column[0]) or varies(column)


def _warn_of_modality(calibration: Floats, is_usable: bool, played: Floats, spec: DataSpec) -> Iterator[str]:
    # Readings that go up and down at the start are not all alike, nor a counter, and most do.
    falls = any(new < old - abs(old) * 1e-9 for old, new in pairwise(played[:_TELLING_RUN].tolist()))
    ends_stuck, played = _ends_stuck(calibration, played), played if falls else played[~np.isnan(played)]
    is_telling = not falls and len(played) >= _TELLING_RUN
    if not len(played):
        return
    if np.count_nonzero(calibration == calibration) < MIN_CALIBRATION:
        yield "is absent from the calibration of {}, so it is left out there"
    elif not is_usable:
        yield "is constant in the calibration of {}, so any change there counts as extreme"
    elif ends_stuck or (is_telling and not varies(played)):
        yield "is stuck at one value at {}; a detection there may be a fault"
    elif is_telling and not spec.modalities and (np.diff(played) > 0).all():
        yield remark(
            "only ever rises at {{}}, like a counter or a clock; if it is one, leave it out with {modalities}"
        )


def _ends_stuck(calibration: Floats, played: Floats) -> bool:
    if len(played) < LEAST_STUCK_READINGS or played[-1] != played[-LEAST_STUCK_READINGS]:
        return False
    equal = int((played[::-1] != played[-1]).argmax())
    return equal >= stuck_after(calibration[~np.isnan(calibration)].tolist())
