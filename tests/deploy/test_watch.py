import dataclasses
import io
import json
import os
import pty
import re
import subprocess
from contextlib import suppress

import pytest
from msgspec.structs import replace
from rich.cells import cell_len
from rich.console import Console

from coordinator.audit import AuditStream, audit_events
from coordinator.audit.stream import PATIENCE_S
from coordinator.bus.config import Timing
from coordinator.plan import REPLAY_IN_FLIGHT
from coordinator.simulation import simulated_events
from deploy.display.watch import SHORT_RUN, Display, Frames, paced
from deploy.display.watch_view import View
from tests.coordinator.report.runs import HOSTILE_NAMES, crossing, plan_with, without_gaps
from tests.plans import BH_1995
from tests.processes import DEADLINE_S, HUSHNET, hushnet, outcomes, summary_of


def watched(plan):
    """A stream, and the frames that have come from it."""
    stream, display = AuditStream(), Display(plan, Console())
    stream.subscribe(Frames(display.on_frames))
    return stream, display.waiting


def screen(plan, width=80, height=24, encoding="utf-8"):
    view, (stream, frames) = View(plan), watched(plan)
    stream.take(simulated_events(plan))
    for frame in frames:
        view.show(frame)
    file = io.TextIOWrapper(io.BytesIO(), encoding=encoding, write_through=True)
    Console(file=file, width=width, height=height, color_system=None).print(view)
    return file.buffer.getvalue().decode(encoding).splitlines()


def test_the_options_and_the_alarm_are_named():
    lines = screen(plan_with([["1e-6", "1e-6", "0.9"]] * 12, quorum=2, memory=True, rule="exact"), 100)
    assert lines[0].endswith("rule exact, memory, quorum 2")
    assert re.fullmatch(r"Alarm 1, since epoch \d: 1, 2", lines[-1])


def test_liars_are_named_and_are_no_detections():
    lines = screen(plan_with([["0.9", "0.9", "0.9", "1e-6"]], faults=["lie=1", "mute=2"], distrust=1), 100)
    assert lines[0].endswith("distrust 1")
    assert any("1 detected" in line and "lying: 1" in line and "mute: 2" in line for line in lines)


def test_a_rival_is_its_own_yardstick():
    assert screen(plan_with([BH_1995], rule="bonferroni"))[1].endswith("Bonferroni finds 3")


def test_a_run_without_end_has_no_total():
    plan = plan_with([BH_1995])
    view = View(dataclasses.replace(plan, workload=dataclasses.replace(plan.workload, epochs=[], live=True)))
    view.status = replace(view.status, joined=15, closed=1234)
    console = Console(file=io.StringIO())
    console.print(view)
    assert "15 of 15 sensors on the bus, 1,234 epochs closed" in console.file.getvalue()


def test_the_objects_found_are_on_the_map():
    lines = screen(crossing(epochs=1), 100, 30)
    assert lines[0].endswith("cancelling")
    assert re.match(r"Epoch 1: match, \d+ in the survey", lines[1])
    assert [(row, line.index("+")) for row, line in enumerate(lines[2:15]) if "+" in line] == [(1, 2), (9, 2)]
    assert any("+ 2 objects found" in line for line in lines)


def test_a_sensor_that_never_reports_does_not_freeze_the_display():
    plan = plan_with([BH_1995] * 4, faults=["pause=9@2"])
    (stream, frames), lines = watched(plan), list(simulated_events(plan))
    stream.take_impatiently(lines[:-1], 0.0)
    stream.take_impatiently([], PATIENCE_S / 2)
    assert (len(frames), stream.is_provisional) == (1, False)
    stream.take_impatiently([], PATIENCE_S)
    assert (len(frames), stream.is_provisional) == (3, True)
    stream.take(lines[-1:])
    stream.finish()
    assert [frame.summary for frame in frames] == audit_events(lines).epochs


@pytest.mark.parametrize(
    ("epochs", "timing", "in_flight"),
    [
        (SHORT_RUN, Timing(), 1),
        (SHORT_RUN + 1, Timing(), REPLAY_IN_FLIGHT),
        (5, Timing(in_flight=4), 4),
        (5, Timing(period_s=1.0), REPLAY_IN_FLIGHT),
    ],
)
def test_only_short_runs_with_no_pace_of_their_own_are_slowed(epochs, timing, in_flight):
    assert paced(plan_with([BH_1995] * epochs, timing=timing)).bus_config().timing.in_flight == in_flight


def test_the_map_has_north_up_and_the_counts_under_it():
    positions = {"1": (1, 1), "2": (0, 0), "3": (0, 1), "4": (1, 0)}
    plan = plan_with([["0.0001", "0.04", "0.9", None]], {"positions": positions}, rule="horizon")
    lines = [line.split() for line in screen(plan) if line.strip()]
    assert [" ".join(line) for line in lines[1:6]] == [
        "Epoch 1: match, 2 messages, BH finds 1",
        "· ◆",
        "o -",
        "· 1 silent - 1 no reading o 1 announced only ◆ 1 detected",
        "So far: 1 match; 2 messages, from 50.0% of sensors",
    ]


@pytest.mark.parametrize("shape", ["none", "square", "row", "column"])
@pytest.mark.parametrize(("width", "height"), [(80, 24), (30, 12)])
def test_a_big_field_fits_and_hides_no_detection(shape, width, height):
    columns = {"none": 1, "square": 40, "row": 1600, "column": 1}[shape]
    positions = {str(i + 1): (i % columns, i // columns) for i in range(1600) if shape != "none"}
    p_values = ["1e-9", *["0.5"] * 1598, "1e-9"]
    lines = screen(plan_with([p_values], {"positions": positions}), width, height)
    assert len(lines) < height
    assert max(map(cell_len, lines)) <= width
    assert sum(line.count("◆") for line in lines if not re.search(r"\d", line)) == 2
    assert any(line.startswith("So far") for line in lines)


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
def test_names_stay_text(encoding):
    plan = plan_with([["0.0001"] * len(HOSTILE_NAMES)], {"roster": HOSTILE_NAMES, "epochs": ["[red]\x1b"]})
    lines = screen(without_gaps(plan), encoding=encoding)
    assert all(line.isprintable() and cell_len(line) <= 80 for line in lines)
    assert lines[1].startswith(r"Epoch [red]\x1b: match")
    assert r"\x1b[2J\x07" in lines[2] + lines[3]


def test_off_a_terminal_it_prints_each_epoch_and_changes_no_result(tmp_path):
    field = ("--sensors", 25, "--epochs", 3)
    done = hushnet("simulate", *field, "--watch", "--json", "--out", tmp_path / "watched")
    assert outcomes(json.loads(done.stdout)) == outcomes(summary_of("simulate", tmp_path / "plain", *field))
    assert re.findall(r"^epoch (\d): match", done.stderr, re.MULTILINE) == ["1", "2", "3"]
    assert "\x1b" not in done.stderr


def test_real_processes_on_a_terminal_leave_standard_output_clean(tmp_path):
    ours, theirs = pty.openpty()
    arguments = ["run", "--sensors", "9", "--epochs", "3", "--pace", "lockstep", "--fault", "crash=5@3"]
    with subprocess.Popen(
        [HUSHNET, *arguments, "--watch", "--json", "--out", tmp_path / "run"],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "100", "LINES": "30", "PYTHONUTF8": "1"},
    ) as process:
        os.close(theirs)
        drawn = b""
        # Linux ends a terminal's output with an error.
        with suppress(OSError), os.fdopen(ours, "rb", buffering=0) as terminal:
            while chunk := terminal.read(1 << 16):
                drawn += chunk
        summary = json.loads(process.communicate(timeout=DEADLINE_S)[0])
    assert process.returncode == 3
    text = re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", drawn.decode())
    for epoch in summary["epochs"]:
        assert f"Epoch {epoch['epoch']}: {epoch['verdict']}, {epoch['messages']} message" in text
    assert "× 1 absent" in text
    assert drawn.rindex(b"\x1b[?25h") > drawn.rindex(b"\x1b[?25l"), "the cursor is back"
