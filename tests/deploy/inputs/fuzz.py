"""Any bytes give a result or an InputError. Not run in CI; it needs `pip install atheris`.

python -m tests.deploy.inputs.fuzz -max_total_time=600 -max_len=160

A file takes ten times as long as a stream. HUSHNET_FUZZ=streams leaves files out.
"""

import logging
import os
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import atheris

ONLY_STREAMS = os.environ.get("HUSHNET_FUZZ") == "streams"
# The first byte chooses among these.
FLAGS = [
    {},
    {"epoch_length": "1m"},
    {"epoch_length": "1h", "repeats": "mean"},
    {"repeats": "last"},
    {"layout": "wide"},
    {"layout": "long"},
    {"hold": "forever"},
    {"missing": ["0", "x"], "date_order": "dmy"},
    {"modalities": ["temp"]},
    {"variable_column": "variable"},
    {"sensor_column": "model,id", "decimal": "comma"},
    {"epoch_column": "date,time"},
]

with atheris.instrument_imports(include=["deploy.inputs", "nodes.inputs", "nodes.live"]):
    import deploy.inputs.replays  # noqa: F401
    from deploy.inputs import DataSpec, limits, load_workload
    from deploy.inputs.inspection import inspect_data
    from nodes.errors import InputError
    from nodes.live.options import SensorOptions
    from nodes.live.source import LiveSource
    from tests.deploy.inputs import support, test_exports, test_kinds, test_layouts, test_spelling


def read(content, path):
    if len(content) < 2:
        return
    flags, mode = FLAGS[content[0] % len(FLAGS)], content[1]
    if mode & 24 or ONLY_STREAMS:
        stream(content[2:], flags, mode)
        return
    path.write_bytes(content[2:])
    kind = {"pvalues": str(path)} if mode & 1 else {"readings": str(path), "calibration": str(path)}
    with suppress(InputError):
        if mode & 2:
            inspect_data(str(path), DataSpec(**flags))
        else:
            workload = load_workload(DataSpec(**kind, **flags), seed=1, gamma=0.1)
            for place in range(min(len(workload.roster), 3)):
                workload.share(place)


def stream(content, flags, mode):
    """As a pipe that is rotated midway, or as a message a line."""
    live = {key: value for key, value in flags.items() if key in ("missing", "modalities", "decimal")}
    statistic, parser = support.live(**live, calibrate=3 if mode & 1 or "modalities" in live else None)
    if mode & 8:
        parsed = [each for part in content.split(b"\f") for each in (*parser.feed(part), *parser.finish())]
    else:
        parsed = [each for line in content.split(b"\n") for each in parser.message(line)]
    LiveSource(statistic, None, SensorOptions()).put(parsed)


def main():
    warnings.simplefilter("error", RuntimeWarning)
    logging.disable()
    limits.MAX_ROWS = 100_000
    seeds = [*test_exports.SAME_AS_TWO.values(), test_exports.radio(3), test_exports.CHANGES]
    seeds += [f"{header}\n1,2,3,4,5\n" for header in test_kinds.HEADERS.values()]
    others = [*test_layouts.LAYOUTS.values(), *test_spelling.SPELLINGS.values()]
    with tempfile.TemporaryDirectory() as folder:
        (corpus := Path(folder, "corpus")).mkdir()
        for number, seed in enumerate(seeds + others):
            content = seed.encode() if isinstance(seed, str) else seed
            for mode in (int(number >= len(seeds)), 9, 17):
                (corpus / f"{number}-{mode}").write_bytes(bytes([0, mode]) + content)
        atheris.Setup([*sys.argv, str(corpus)], lambda content: read(content, Path(folder, "data.csv")))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
