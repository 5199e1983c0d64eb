"""The roles in a live sensor's rows. One row is too little to judge a column by, so only headings count."""

from typing import NamedTuple

from deploy.inputs import headings, limits, vocabulary
from deploy.inputs.diagnostics import listing
from deploy.inputs.numbers import CellError
from deploy.inputs.roles.chooser import Chooser
from deploy.inputs.spec import DataSpec


class LiveRoles(NamedTuple):
    header: list[str]
    sensor: list[int]
    epoch: int | None
    values: list[int]


def assign_live(header: list[str], spec: DataSpec, holds_p: bool) -> LiveRoles:
    """Raises CellError."""
    chooser = Chooser(header)
    flags = {"sensor": spec.sensor_column, "epoch": spec.epoch_column, "label": spec.label_column}
    named = {
        role: chooser.all_named(names, f"--{role}-column")
        for role, names in flags.items()
        if names and names != "none"
    }
    if holds_p and spec.p_column:
        values = [chooser.named(spec.p_column, "--p-column")]
    else:
        values = [chooser.named(name, "--modalities") for name in spec.modalities or []]
    for role, tiers in (
        ("sensor", vocabulary.SENSOR),
        ("label", vocabulary.LABEL),
        ("epoch", vocabulary.EPOCH[:-1]),
    ):
        if not flags[role] and (column := chooser.usual(tiers, f"--{role}-column")) is not None:
            named[role] = [column]
    if holds_p and not values and (column := chooser.usual(vocabulary.P_VALUE, "--p-column")) is not None:
        values = [column]
    epoch = named["epoch"][0] if "epoch" in named else None
    if epoch is None and not flags["epoch"] and (values or len(chooser.free) > 1):
        epoch = chooser.usual(vocabulary.EPOCH[-1:], "--epoch-column")
    values = values or _other_columns(chooser)
    chooser.refuse_twins(values, headings.fold)
    if len(values) > limits.MAX_MODALITIES:
        raise CellError(
            f"{len(values):,} modalities are over the limit of {limits.MAX_MODALITIES}; use --modalities"
        )
    return LiveRoles(header, named.get("sensor", []), epoch, values)


def _other_columns(chooser: Chooser) -> list[int]:
    keys = headings.CLOCKS.union(*vocabulary.SENSOR)
    values = [
        c for c in chooser.free if not headings.is_index(chooser.header[c]) and chooser.keys[c] not in keys
    ]
    if not values:
        raise CellError(f"none of the columns {listing(chooser.header)} holds values")
    return values
