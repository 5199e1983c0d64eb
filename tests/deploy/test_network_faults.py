"""The network itself at fault: nftables cuts off a sensor, inside its own container's namespace."""

import os
import shutil
from contextlib import contextmanager

import pytest

from tests.deploy.compose.engine import column, docker, own_project, run, write_chain
from tests.processes import until
from tests.support import unavailable

pytestmark = [pytest.mark.docker, pytest.mark.long, pytest.mark.timeout(1200)]

EPOCHS = 12
FOUND = ["a", "b", "c"]
DROP_ALL = """
table inet cut {
    chain inward { type filter hook input priority 0; policy drop; }
    chain outward { type filter hook output priority 0; policy drop; }
}
"""


@pytest.fixture
def project(tmp_path):
    if os.geteuid() != 0 or not (shutil.which("nft") and shutil.which("nsenter")):
        unavailable("cutting a link needs root, nft and nsenter")
    with own_project(tmp_path / "project") as made:
        yield made


def has_reported(project, sensor, epoch):
    return any((line["sensor"], line["epoch"]) == (sensor, epoch) for line in project.events("report"))


@contextmanager
def cut_off(project, sensor, options):
    """Start a run by the clock and cut the sensor off. Yields the first epoch that opens without it."""
    data = write_chain(project.folder / "p.csv", EPOCHS)
    project.start(SENSORS=5, OPTIONS=f"--pvalues {data} --period 1s {options}")
    pid = docker("inspect", "--format", "{{.State.Pid}}", project.container_of(sensor))
    namespace = f"/proc/{pid}/ns/net"
    assert os.stat(namespace).st_ino != os.stat("/proc/self/ns/net").st_ino  # noqa: PTH116
    project.wait_until("open", 1)
    # If the observer came late, a report that it lacks on those epochs would be laid to it, not to the cut.
    for late in project.events("listening"):
        until(lambda late=late: has_reported(project, sensor, late["opened"]), "the reports that were kept")
    run("nsenter", f"--net={namespace}", "nft", "-f", "-", input=DROP_ALL)
    # The record may lag by an opening.
    yield project.latest("open") + 2
    run("nsenter", f"--net={namespace}", "nft", "delete", "table", "inet", "cut")


@pytest.mark.parametrize("options", ["--window 12s", "--pace lockstep --deadline 30s"])
def test_a_cut_that_ends_in_time_changes_no_decision(project, options):
    with cut_off(project, "a", options) as epoch:
        project.wait_until("open", epoch + 1)
        heard = [event["sensor"] for event in project.events("announcement") if event["epoch"] == epoch]
        assert "a" not in heard
    assert project.exit_code() == 0
    assert column(project.summary(), "detected") == [FOUND] * EPOCHS


@pytest.mark.parametrize("options", ["--window 1s", "--pace lockstep --deadline 2s --window 400ms"])
def test_a_cut_that_lasts_too_long_gives_a_subset_of_bh_and_the_cause(project, options):
    with cut_off(project, "a", options) as epoch:
        project.wait_until("close", epoch)
    assert project.exit_code() == 3
    epochs = project.summary()["epochs"]
    assert all(set(each["detected"]) <= set(FOUND) for each in epochs)
    struck = epochs[epoch - 1]
    assert struck["verdict"] == "degraded"
    assert not {"b", "c"} & set(struck["detected"])
    assert any("a" in cause.replace(",", " ").replace(":", " ").split() for cause in struck["causes"])
