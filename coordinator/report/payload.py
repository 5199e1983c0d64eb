"""The data that the page's script draws from. assets/data.js reads it back."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate
from typing import get_args

import msgspec
import numpy as np

from coordinator import record
from coordinator.audit import Summary
from coordinator.centralized import Centralized
from coordinator.faults import Fault, struck_by
from coordinator.report.collector import Block, Lineup, code_of, pack
from coordinator.report.coordinates import Layout, lay_out
from coordinator.report.links import network_for_page
from coordinator.report.scenes import STEPS_A_DEVIATION, positions_in
from coordinator.report.states import STATE_LABELS, UNLISTED, Bit, State
from coordinator.report.traces import Charts
from nodes.settings import Settings
from nodes.speaking import rule_of
from nodes.text import listed, printable, shown_label
from nodes.transport.impairment import Conduct


def payload(
    header: record.Run, blocks: Sequence[Block], summary: Summary, charts: Charts | None
) -> str | None:
    """JSON with no user's text outside base64, so that nothing in it can end its script element."""
    lineups = {lineup: index for index, lineup in enumerate(dict.fromkeys(b.lineup for b in blocks))}
    # A sensor keeps one column of the page, whatever its place in each roster.
    names = list(dict.fromkeys(name for lineup in lineups for name in lineup.names))
    if not names:
        return None
    column_of = {name: column for column, name in enumerate(names)}
    columns = {lineup: [column_of[name] for name in lineup.names] for lineup in lineups}
    settings = list(dict.fromkeys(lineup.settings for lineup in lineups))
    context = header.context
    run = {
        "names": list(map(printable, names)),
        "truth": context.truth is not None,
        **_field(context, summary, names, _layout(context, lineups, names)),
        "settings": [_settings(each, len(names)) for each in settings],
        "lineups": [
            {"settings": settings.index(each.settings), "columns": columns[each]} for each in lineups
        ],
        "blockStarts": [0, *accumulate(len(block.epochs) for block in blocks[:-1])],
        "blockLineups": [lineups[block.lineup] for block in blocks],
        "byClock": header.periodic and not context.labels,
        "alarms": _alarms(summary),
        "faults": list(map(_fault, context.faults)),
        **_by_epoch(blocks),
    }
    return msgspec.json.encode(
        {
            "states": {state.name: state for state in State},
            "labels": [STATE_LABELS[state] for state in State],
            "bits": {bit.name: bit for bit in Bit},
            "unlisted": UNLISTED,
            "stepsADeviation": STEPS_A_DEVIATION,
            "run": pack(msgspec.json.encode(run)),
            "cells": pack(b"".join(_cells(blocks, columns, len(names)))),
            "blocks": [block.packed for block in blocks],
            **_sequences(charts),
        }
    ).decode()


def _sequences(charts: Charts | None) -> dict[str, object]:
    return {"charts": charts.packed, "traceEndsIn": charts.ends_in} if charts else {}


def _layout(context: record.Context, lineups: Iterable[Lineup], names: list[str]) -> Layout | None:
    positions = dict(context.positions)
    for lineup in lineups:
        positions |= positions_in(lineup.model, lineup.names)
    return lay_out(names, positions)


def _field(
    context: record.Context, summary: Summary, names: list[str], layout: Layout | None
) -> dict[str, object]:
    network, loads = context.network, summary.channel.loads if summary.channel else {}
    conducts = {name: kind for kind in get_args(Conduct) for name in struck_by(context.faults, kind)}
    return {
        "positions": layout and layout._asdict(),
        # A channel's roster never changes, so its places are the page's columns.
        "network": network_for_page(network, names, layout)
        if network and network.sensors == len(names)
        else None,
        "loads": [loads.get(name, (0, 0)) for name in names] if loads else [],
        "conducts": {column: conducts[name] for column, name in enumerate(names) if name in conducts},
    }


def _alarms(summary: Summary) -> list[tuple[int, int]]:
    return [] if summary.synthetic else [(alarm.first_epoch, alarm.last_epoch) for alarm in summary.alarms]


def _fault(fault: Fault) -> dict[str, object]:
    return {"spec": printable(fault.spec), "epoch": fault.epoch, "sensors": listed(fault.sensors or [], 6)}


def _by_epoch(blocks: Sequence[Block]) -> dict[str, object]:
    epochs = [epoch for block in blocks for epoch in block.epochs]
    cancels = any(block.lineup.settings.cancel for block in blocks)
    return {
        "numbers": [epoch.number for epoch in epochs],
        "labels": [shown_label(epoch.label) for epoch in epochs],
        "times": [epoch.time and printable(epoch.time) for epoch in epochs],
        "verdicts": [epoch.verdict for epoch in epochs],
        "messages": [epoch.messages for epoch in epochs],
        "detections": [epoch.detections for epoch in epochs],
        "centralized": [epoch.centralized for epoch in epochs],
        "scenes": [epoch.scene for epoch in epochs] if cancels else None,
        "mostInterference": max(epoch.most_interference for epoch in epochs),
    }


def _settings(settings: Settings, columns: int) -> dict[str, object]:
    centralized, ranks = Centralized(settings), range(1, min(columns, settings.sensors) + 1)
    # A rival holds every statistic to one threshold. Under --distrust, ranks count from after the lies.
    flat = {"bonferroni": 1, "uncorrected": settings.sensors}.get(settings.rule)
    return {
        "sensors": settings.sensors,
        "reports": settings.reports,
        "quorum": settings.quorum,
        "inRounds": not rule_of(settings).monotone,
        "line": [code_of(centralized.threshold(flat or max(1, rank - settings.distrust))) for rank in ranks],
        "firstRung": code_of(centralized.threshold(1)),
        "distrust": settings.distrust,
        "ownRule": bool(settings.rule_id),
    }


def _cells(blocks: Sequence[Block], columns: dict[Lineup, list[int]], width: int) -> Iterator[bytes]:
    for block in blocks:
        own = np.frombuffer(b"".join(epoch.cells for epoch in block.epochs), np.uint8)
        cells = np.full((len(block.epochs), width), UNLISTED, np.uint8)
        cells[:, columns[block.lineup]] = own.reshape(len(block.epochs), len(block.lineup.names))
        yield cells.tobytes()
