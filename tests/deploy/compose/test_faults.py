"""Injected faults, and containers that really die, in Compose."""

import pytest

from tests.deploy.compose.engine import column, docker, on_the_host, with_each_compose, write_chain

pytestmark = [pytest.mark.docker, pytest.mark.long, pytest.mark.timeout(1200)]


def test_link_faults_change_nothing_but_the_traffic(project, tmp_path):
    faults = "loss=0.3 duplicate=0.1 delay=50ms jitter=50ms loss=0:2 burst=0.1x2:2"
    done = project.up(SENSORS=6, FAULTS=faults, OPTIONS="--in-flight 128")
    assert done.returncode == 0, done.stdout + done.stderr
    summary, clean = project.summary(), on_the_host("simulate", tmp_path / "clean", "--sensors", 6)
    for key in ("detected", "messages"):
        assert column(summary, key) == column(clean, key)
    assert summary["injected"]["lost"] and summary["injected"]["duplicated"]
    assert summary["traffic"]["retransmission"]["frames"]


def test_faults_at_an_epoch_strike_processes_and_end_no_container(project):
    faults = "crash=a@2 restart=a@3 pause=a@4+1s partition=a@5+1s restart-bus@6 partition=a@7"
    data = write_chain(project.folder / "p.csv", 7)
    done = project.up(SENSORS=5, FAULTS=faults, OPTIONS=f"--pvalues {data} --pace lockstep --deadline 6s")
    assert done.returncode == 3, done.stdout + done.stderr
    summary, found = project.summary(), ["a", "b", "c"]
    assert column(summary, "verdict") == ["match", "degraded", *["match"] * 4, "degraded"]
    assert column(summary, "detected") == [found, [], found, found, found, found, []]
    assert summary["epochs"][1]["absent"] == ["a"]
    assert min(column(summary, "settle_s")[3:5]) > 0.5
    assert summary["processes"] == 6
    assert [life["life"] for life in project.events("life")] == [1, 2]


@with_each_compose
def test_a_killed_and_a_disconnected_sensor_degrade_the_run_and_are_named(project):
    data = write_chain(project.folder / "p.csv", 15)
    with project.attached(SENSORS=5, OPTIONS=f"--pvalues {data} --period 1s --deadline 5s") as up:
        killed, cut_off = project.container_of("c"), project.container_of("d")
        project.wait_until("close", 1)
        docker("network", "disconnect", f"{project.name}_default", cut_off)
        docker("kill", killed)
        assert up.wait(240) == 3
    assert not project.events("listening"), "the observer came after the first epoch"
    summary = project.summary()
    assert (summary["verdict"], len(summary["epochs"])) == ("degraded", 15)
    first, last = summary["epochs"][0], summary["epochs"][-1]
    assert (first["verdict"], first["detected"]) == ("match", ["a", "b", "c"])
    assert (last["absent"], last["detected"]) == (["c", "d"], ["a", "b"])
    assert all(set(epoch["detected"]) <= set(epoch["centralized"]) for epoch in summary["epochs"])
    assert "c, d" in project.log(*project.containers("observer"))
    # The verdict has the last word: no other container fails at being stopped.
    assert "interrupted" not in (project.folder / "up.log").read_text()
    for container in project.inspect():
        if not container["Id"].startswith((killed, *project.containers("observer"))):
            assert container["State"]["ExitCode"] == 0, container["Name"]
            assert "interrupted" not in project.log(container["Id"])
    assert "lost the bus" in project.log(cut_off)


def test_a_killed_bus_container_ends_the_run_with_the_reason(project):
    project.start(SENSORS=2, OPTIONS="--objects 0 --epochs 600 --period 1s")
    project.wait_until("close", 1)
    docker("kill", *project.containers("bus"))
    assert project.exit_code() == 5
    assert "the bus was ended by signal 9" in project.log(*project.containers("observer"))
    assert project.summary()["verdict"] == "inconclusive"
    docker("wait", *project.containers(), timeout=60)
