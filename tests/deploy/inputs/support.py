"""Loading small files, and looking at what each sensor was handed."""

from pathlib import Path

import numpy as np
import pytest

from deploy.inputs import DataSpec, Diagnostics, load_workload
from deploy.inputs.methods import methods_of
from nodes.errors import InputError
from nodes.live.parser import ReadingParser
from nodes.live.statistic import Statistic


def write(name, content):
    path = Path(name)
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def load(seed=1, **flags):
    return load_workload(DataSpec(**flags), seed=seed, gamma=0.1)


def load_p(content, **flags):
    return load(pvalues=write("p.csv", content), **flags)


def load_readings(content, **flags):
    """The file is its own calibration, unless the flags give one."""
    path = write("r.csv", content)
    return load(
        readings=path,
        **(flags if {"calibrate", "calibration"} & set(flags) else flags | {"calibration": path}),
    )


def live(name="a", origin="input", seed=1, **flags):
    """A live sensor's statistic and its parser, as `hushnet node` makes them."""
    spec = DataSpec(**flags)
    statistic = Statistic(name, *methods_of(spec, [name], seed, Diagnostics(), alone=True))
    return statistic, ReadingParser(spec.hints(), statistic, name, origin)


def played(workload):
    """Each sensor's statistics as text, epoch by epoch."""
    sources = [workload.share(place).open() for place in range(len(workload.roster))]
    epochs = range(1, len(workload.epochs) + 1)
    return {
        name: [None if (p := source.p_value(epoch)) is None else str(p) for epoch in epochs]
        for name, source in zip(workload.roster, sources, strict=True)
    }


def handed(workload):
    """Each sensor's readings, with None for a missing value."""
    shares = map(workload.share, range(len(workload.roster)))
    tables = {share.name: np.frombuffer(share.readings).reshape(-1, share.modalities) for share in shares}
    return {name: np.where(np.isnan(table), None, table).tolist() for name, table in tables.items()}


def refusal(loader, *arguments, **flags):
    with pytest.raises(InputError) as caught:
        loader(*arguments, **flags)
    assert str(caught.value).isprintable()
    return str(caught.value)


def said(diagnostics, *words):
    return any(all(word in remark for word in words) for remark in diagnostics)
