"""Containers that are killed and started again, or that have no job, under `up -d`."""

import pytest

from tests.deploy.compose.engine import (
    STRANGER,
    USER,
    can_read,
    column,
    docker,
    wait_for,
    with_each_compose,
    write_chain,
)

pytestmark = [pytest.mark.docker, pytest.mark.long, pytest.mark.timeout(1200)]

FOUND = ["a", "b", "c"]


def address_of(container):
    return docker(
        "inspect", "--format", "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}", container
    )


def jobs(project):
    """The lines of the documented command: each container's ID, with its name and its job."""
    header, *lines = project.compose("exec", "-T", "provisioner", "jobs").stdout.splitlines()
    assert header.split() == ["ID", "CONTAINER", "JOB"]
    return {host: (name, job) for host, name, job in (line.split(maxsplit=2) for line in lines)}


@with_each_compose
def test_two_sensors_that_restart_in_reverse_order_each_take_their_own_job_back(project):
    data = write_chain(project.folder / "p.csv", 600)
    project.start(SENSORS=5, OPTIONS=f"--pvalues {data} --period 1s")
    # The engine hands out the lowest free address, so the two will swap theirs.
    names = {project.container_of(name): name for name in "ad"}
    first, second = sorted(names, key=lambda each: int(address_of(each).rpartition(".")[2]))
    addresses = address_of(first), address_of(second)
    project.wait_until("close", 1)
    docker("kill", first, second)
    wait_for(lambda: jobs(project)[first] == ("(down)", f"sensor {names[first]}"), "the list to show it")
    missed = project.latest("open") + 1
    project.wait_until("close", missed)
    for container in (second, first):
        docker("start", container)
    assert (address_of(second), address_of(first)) == addresses
    wait_for(lambda: len(project.events("process")) == 7, "both to report again")
    back = project.latest("open") + 1
    project.wait_until("close", back + 2)
    for container, name in names.items():
        runs = [line for line in project.log(container).splitlines() if line.startswith("running")]
        assert runs == [f"running sensor {name}"] * 2
    project.compose("stop", "observer")
    epochs = project.summary()["epochs"]
    assert epochs[missed - 1]["absent"] == ["a", "d"]
    assert (epochs[back - 1]["verdict"], epochs[back - 1]["detected"]) == ("match", FOUND)


@with_each_compose
def test_a_restarted_observer_goes_on_with_its_record_in_a_private_folder(project):
    project.make_runs(0o700)
    data = write_chain(project.folder / "p.csv", 30)
    project.start(SENSORS=5, OPTIONS=f"--pvalues {data} --period 1s")
    sensor, (observer,) = project.container_of("e"), project.containers("observer")
    project.wait_until("close", 2)
    docker("kill", observer)
    (folder,) = project.folders()
    before = (record := folder / "events.jsonl").read_bytes()
    assert can_read(USER, record) and not can_read(STRANGER, record)
    wait_for(lambda: "lost the observer" in project.log(sensor), "the sensors to miss it")
    docker("start", observer)
    assert project.exit_code() == 0
    assert project.folders() == [folder] and record.read_bytes().startswith(before)
    assert [event["epoch"] for event in project.events("close")] == list(range(1, 31))
    assert column(project.summary(), "detected") == [FOUND] * 30
    assert (project.runs.stat().st_uid, project.runs.stat().st_mode & 0o777) == (USER[0], 0o700)
    project.assert_results_are_private()


def test_an_observer_that_is_back_after_the_end_audits_what_it_has_and_the_next_run_is_fresh(project):
    project.start(SENSORS=2, OPTIONS="--objects 0 --epochs 8 --period 1s --deadline 2s")
    (observer,) = project.containers("observer")
    project.wait_until("close", 1)
    docker("kill", observer)
    docker("wait", *project.containers(), timeout=120)
    docker("start", observer)
    assert project.exit_code() == 4
    assert "the run ended while this container was down" in project.log(observer)
    project.assert_results_are_private()

    project.start()
    wait_for(lambda: len(project.folders()) == 2, "the second run")
    project.wait_until("close", 1)
    docker("kill", observer)
    project.compose("stop")
    assert project.up(OPTIONS="--objects 0 --epochs 1").returncode == 0
    assert len(project.folders()) == 3
    project.assert_results_are_private()


@with_each_compose
def test_a_container_without_a_job_says_so_is_not_healthy_and_is_listed(project):
    quick = project.file.read_text().replace("interval: 30s", "interval: 1s")
    project.file.write_text(quick)
    project.variables = {"SENSORS": 2, "OPTIONS": "--objects 0 --epochs 600 --period 1s"}
    project.compose("up", "-d", "--scale", "sensor=3")
    project.wait_until("close", 1)
    project.compose("up", "-d", "--scale", "sensor=4")
    sensors = project.containers("sensor")
    wait_for(lambda: sum("no job" in project.log(each) for each in sensors) == 2, "both to say so")

    def is_listed_and_checked():
        return len(jobs(project)) == 6 and all(
            len(c["State"]["Health"]["Log"]) > 2 for c in project.inspect()
        )

    wait_for(is_listed_and_checked, "the list and the health checks")
    listed, containers = jobs(project), {each["Id"][:12]: each for each in project.inspect()}
    expected = ["none", "none", "sensor 1", "sensor 2", "the bus", "the observer"]
    assert sorted(job for _, job in listed.values()) == expected
    for host, (name, job) in listed.items():
        assert f"/{name}" == containers[host]["Name"]
        assert ("no job" if job == "none" else f"running {job}\n") in project.log(host)
        assert (containers[host]["State"]["Health"]["Status"] == "healthy") == (job != "none")
