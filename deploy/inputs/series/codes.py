"""Numbers that stand for no reading, judged against the rest of their series."""

from collections import defaultdict

import numpy as np

from deploy.inputs import vocabulary
from deploy.inputs.diagnostics import Diagnostics, error_at, listing, quote
from deploy.inputs.records import Records, unpack_place
from deploy.inputs.sentinels import CODES, Declared, Range, Verdict, ask_about, spell
from deploy.inputs.spec import DataSpec
from nodes.text import counted

_LEAST_CODE = min(map(abs, CODES))


def blank_codes(records: Records, spec: DataSpec, diagnostics: Diagnostics) -> Records:
    """In place. Raises InputError for a code that may as well be a reading."""
    declared = Declared(spec.missing)
    verdicts = _verdicts(records, declared)
    sure = {code for (_, _, code), (verdict, _) in verdicts.items() if verdict == "no reading"}
    spans = list(records.spans().values()) if verdicts else []
    found: defaultdict[tuple[int, float], dict[str, int]] = defaultdict(dict)
    for (column, sensor, code), (verdict, others) in verdicts.items():
        span = spans[sensor]
        rows = np.flatnonzero(records.values[span, column] == code) + span.start
        # A buoy that writes 999 for no wind direction writes 99 for no wind.
        has_kin = not sure.isdisjoint(vocabulary.CODE_KIN.get(code, ())) and "none" not in declared.words
        if verdict == "no reading" or (has_kin and (verdict == "doubtful" or not others.size)):
            records.values[rows, column] = np.nan
            found[column, code][records.names[sensor]] = len(rows)
        elif verdict == "doubtful":
            series = f"{quote(records.modalities[column])} of sensor {quote(records.names[sensor])}"
            place = unpack_place(records.files, records.places[rows].min())
            raise error_at(*place, f"in {series}, {ask_about(code, others)}")
    for (column, code), counts in found.items():
        remark = (
            f"{records.path}: {quote(records.modalities[column])} is {spell(code)} "
            f"{counted(sum(counts.values()), 'time')}, at sensor{'s' * (len(counts) > 1)} "
            f"{listing(list(counts))}, and that was taken for no reading"
        )
        if code in declared.numbers:
            diagnostics.notes.append(remark)
        else:
            diagnostics.warnings.append(f"{remark}; if it is one, say --missing none")
    return records


def _verdicts(records: Records, declared: Declared) -> dict[tuple[int, int, float], tuple[Verdict, Range]]:
    """For each modality, sensor and code that occurs there."""
    codes = np.array(sorted(CODES | declared.numbers), float)
    least = min([_LEAST_CODE, *map(abs, declared.numbers)])
    verdicts = {}
    for column, modality in enumerate(records.modalities):
        values = records.values[:, column]
        rows = np.flatnonzero((values >= least) | (values <= -least))
        rows = rows[np.isin(values[rows], codes)]
        if not len(rows):
            continue
        bounds = records.bounds()
        for sensor in np.unique(records.sensors[rows]).tolist():
            own = values[bounds[sensor] : bounds[sensor + 1]]
            is_code = np.isin(own, codes)
            rest = own[~is_code & ~np.isnan(own)]
            others = Range(float(rest.min()), float(rest.max()), len(rest)) if len(rest) else Range()
            for code in np.unique(own[is_code]).tolist():
                verdicts[column, sensor, code] = declared.judge(code, others, modality), others
    return verdicts
