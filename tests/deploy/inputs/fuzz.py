"""Any bytes give a result or an InputError. Not run in CI; it needs `pip install atheris`.

python -m tests.deploy.inputs.fuzz -max_total_time=600 -max_len=2000
"""

import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import atheris

# The first byte chooses among these.
FLAGS = [
    {},
    {"epoch_length": "1m"},
    {"epoch_length": "1h", "repeats": "mean"},
    {"repeats": "last"},
    {"layout": "wide"},
    {"layout": "long"},
    {"fill": True},
    {"missing": ["0", "x"], "date_order": "dmy"},
    {"modalities": ["temp"]},
    {"variable_column": "variable"},
    {"sensor_column": "model,id", "decimal": "comma"},
    {"epoch_column": "date,time"},
]

with atheris.instrument_imports(include=["deploy"]):
    import deploy.inputs.replays  # noqa: F401
    from deploy.inputs import DataSpec, limits, load_workload
    from deploy.inputs.formats import arrow, files  # noqa: F401
    from deploy.inputs.inspection import inspect_data
    from nodes.errors import InputError
    from tests.deploy.inputs import test_exports, test_layouts, test_spelling


def read(content, path):
    if len(content) < 2:
        return
    flags, mode = FLAGS[content[0] % len(FLAGS)], content[1]
    path.write_bytes(content[2:])
    files._ARROW_FROM_BYTES = 1 if mode & 4 else 2**18
    kind = {"pvalues": str(path)} if mode & 1 else {"readings": str(path), "calibration": str(path)}
    with suppress(InputError):
        if mode & 2:
            inspect_data(str(path), DataSpec(**flags), 0.1)
        else:
            workload = load_workload(DataSpec(**kind, **flags), seed=1, gamma=0.1)
            for place in range(min(len(workload.roster), 3)):
                workload.share(place)


def main():
    warnings.simplefilter("error", RuntimeWarning)
    limits.MAX_ROWS = 100_000
    seeds = [*test_exports.SAME_AS_TWO.values(), test_exports.radio(3), test_exports.CHANGES]
    others = [*test_layouts.LAYOUTS.values(), *test_spelling.SPELLINGS.values()]
    with tempfile.TemporaryDirectory() as folder:
        (corpus := Path(folder, "corpus")).mkdir()
        for number, seed in enumerate(seeds + others):
            content = seed.encode() if isinstance(seed, str) else seed
            (corpus / str(number)).write_bytes(bytes([0, number >= len(seeds)]) + content)
        atheris.Setup([*sys.argv, str(corpus)], lambda content: read(content, Path(folder, "data.csv")))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
