"""A live sensor's codes for no reading and running totals, found in its first readings as a file's are."""

import math
from collections import defaultdict
from collections.abc import Callable
from itertools import compress, product
from typing import Any

import numpy as np

from nodes.inputs import codes, totals
from nodes.inputs.cells import Numbers
from nodes.inputs.description import ONLY_RISES, UNNAMED, Code, Description, Hints, Total
from nodes.inputs.headings import angle_advice, describe_left_out, key, names_an_angle
from nodes.live.statistic import Statistic

# So many readings show what a series is.
_TELLING_READINGS = 30
# A sensor that learns has no calibration, and looks at so many of its first readings.
_LEARNING_SAMPLE = 100

Values = dict[str, float]


class Corrections:
    def __init__(
        self, sensor: str, statistic: Statistic, hints: Hints, saved: Description, note: Callable[[str], None]
    ) -> None:
        self._sensor, self._statistic, self._note = sensor, statistic, note
        self._numbers, self._are_named = Numbers(hints.missing), bool(hints.modalities)
        given = hints.description or Description()
        self._guesses_codes = given.no_reading is None
        known = given.filled_from(saved)
        self._codes = given.no_reading if "none" in self._numbers.declared else known.no_reading
        self._totals = known.totals
        # The first readings as they came, until they have been looked at as a whole.
        self._sample: list[Values] | None = [] if saved.totals is None else None
        self._found: dict[str, Any] = {}
        self._ranges = defaultdict[str, codes.Range](codes.Range)
        self._meters = defaultdict[str, totals.Meter](totals.Meter)

    def take_found(self) -> dict[str, Any]:
        """The keys that the description has gained."""
        found, self._found = self._found, {}
        return found

    def is_code(self, value: float, modality: str) -> bool:
        """Raises CellError for a number that may as well be a reading."""
        is_known = any(code.value == value and self._concerns(code, modality) for code in self._codes or ())
        if is_known or value in self._numbers.codes:
            return True
        low, high, size = others = self._ranges[modality]
        verdict = codes.judge(value, others, modality, self._numbers) if self._guesses_codes else "reading"
        if verdict == "doubtful":
            raise codes.ask_about(value, others)
        if 315 < high <= 360 and low < 45 and names_an_angle(modality):
            self._note(angle_advice(modality))
        if not math.isnan(value) and value not in codes.LISTED:
            self._ranges[modality] = codes.Range(min(low, value), max(high, value), size + 1)
        return verdict == "no reading"

    def corrected(self, values: Values) -> tuple[Values, list[Values] | None]:
        """A row's values, and the rows before it if they now prove to have codes or totals."""
        if (sample := self._sample) is None:
            return self._with_totals(values), None
        if not all(map(math.isnan, values.values())):
            sample.append(values)
        size, is_ready = self._statistic.method.calibrate, self._statistic.is_ready
        is_ready &= len(sample) >= _TELLING_READINGS
        if not (is_ready or len(sample) == (size or _LEARNING_SAMPLE)):
            return values, None
        own_codes, own_totals, rows = self._looked_over(sample)
        if not (own_codes or own_totals or is_ready or size):
            # A meter may stand still all night, so the search goes on for as long as the warm-up.
            del sample[: _LEARNING_SAMPLE // 2]
            return values, None
        self._sample, self._codes, self._totals = None, own_codes, own_totals
        self._found = {"no_reading": own_codes, "totals": own_totals}
        # Each meter goes on from the sample's last reading.
        for earlier in sample:
            self._with_totals(earlier)
        return (rows[-1], rows[:-1]) if own_codes or own_totals else (values, None)

    def _looked_over(self, sample: list[Values]) -> tuple[list[Code], list[Total], list[Values]]:
        names = list(dict.fromkeys(name for values in sample for name in values))
        table = np.array([[values.get(name, np.nan) for name in names] for values in sample])
        series = {self._sensor: table}
        guessed, doubts = codes.guess_codes(series, names, self._numbers)
        own_codes, own_totals = guessed if self._codes is None else self._codes, self._totals
        notes = [str(codes.ask_about(doubt.code, doubt.others)) for doubt in doubts]
        notes += [remark for code in own_codes for remark in codes.blank_code(series, names, code)]
        if own_totals is None:
            own_totals = totals.guess_totals(series, names, False, self._are_named)
        notes += [totals.describe_total(total) for total in own_totals if total.scored]
        for total, (name, column) in product(own_totals, zip(names, table.T, strict=True)):
            if self._concerns(total, name):
                column[:] = (
                    totals.increments(column, [1] * len(table), len(table)) if total.scored else np.nan
                )
        for note in notes:
            self._note(note)
        kept = ~np.isnan(table).all(axis=0)
        rows = [dict(zip(compress(names, kept), row, strict=True)) for row in table[:, kept].tolist()]
        return own_codes, own_totals, rows

    def _with_totals(self, values: Values) -> Values:
        values = dict(values)
        for total in self._totals or ():
            for modality in [name for name in values if self._concerns(total, name)]:
                if total.scored:
                    values[modality] = self._meters[modality].increment(values[modality])
                else:
                    del values[modality]
                    self._note(describe_left_out({modality: ONLY_RISES}))
        return values

    def _concerns(self, rule: Code | Total, modality: str) -> bool:
        is_any = rule.modality is None or UNNAMED in (modality, rule.modality)
        is_own = rule.sensors is None or self._sensor in rule.sensors
        return is_own and (is_any or key(rule.modality or "") == key(modality))
