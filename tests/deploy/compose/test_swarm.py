"""deploy/stack.yml across two hosts."""

import pytest

from tests.deploy.compose.engine import column, write_chain
from tests.deploy.compose.swarm import own_swarm

# The group keeps these on one worker, and in order.
pytestmark = [
    pytest.mark.docker,
    pytest.mark.long,
    pytest.mark.timeout(1200),
    pytest.mark.xdist_group("swarm"),
]

EPOCHS = 12
FOUND = ["a", "b", "c"]


@pytest.fixture(scope="module")
def swarm():
    with own_swarm() as made:
        yield made


def started(swarm, folder, **variables):
    folder.chmod(0o755)
    stack = swarm.deploy(
        folder,
        SENSORS=5,
        HUSHNET_PVALUES=write_chain(folder / "p.csv", EPOCHS),
        HUSHNET_PERIOD="1s",
        HUSHNET_PACE="lockstep",
        **variables,
    )
    stack.wait_until("close", 1)
    remote = stack.sensors_on(swarm.worker)
    assert 0 < len(remote) < 5
    return stack, remote


def test_a_cut_between_the_hosts_that_heals_changes_no_decision(swarm, tmp_path):
    # Swarm can be slow to restore the route to the observer, which waits three windows for a report.
    stack, _ = started(swarm, tmp_path, HUSHNET_DEADLINE="60s", HUSHNET_WINDOW="30s")
    with swarm.cut():
        # The record may lag by an opening.
        struck = stack.latest("open") + 2
        stack.wait_until("open", struck + 2)
        assert stack.latest("close") < struck
    assert stack.exit_code() == 0
    summary = stack.summary()
    assert (summary["verdict"], summary["processes"]) == ("match", 5)
    assert column(summary, "detected") == [FOUND] * EPOCHS


# It is last, as it leaves the swarm with one host.
def test_a_worker_that_dies_degrades_the_run_and_its_sensors_are_named(swarm, tmp_path):
    stack, remote = started(swarm, tmp_path, HUSHNET_DEADLINE="5s")
    # With its power, it loses the means to close a connection.
    swarm.worker.on_its_network("ip", "link", "set", "uplink", "down")
    swarm.worker.power_off()
    assert stack.exit_code() == 3
    epochs = stack.summary()["epochs"]
    assert (len(epochs), epochs[0]["verdict"], epochs[0]["detected"]) == (EPOCHS, "match", FOUND)
    assert (epochs[-1]["verdict"], sorted(epochs[-1]["absent"])) == ("degraded", remote)
    assert all(set(epoch["detected"]) <= set(FOUND) for epoch in epochs)
