"""The Compose launch, as a user types it."""

import json
import re

import pytest

import hushnet
from tests.coordinator.field.test_own_statistic import LARGEST
from tests.coordinator.test_own_rule import DOUBLE
from tests.deploy.compose.engine import (
    IMAGE,
    STRANGER,
    USER,
    can_read,
    column,
    docker,
    on_the_host,
    run,
    wait_for,
    with_each_compose,
    write_chain,
)
from tests.support import ROOT, real_data

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1200)]


@pytest.mark.parametrize(
    ("project", "sensors"),
    [
        # This is the one launch of `make test`, with the newest Compose that is here.
        (None, 5),
        pytest.param("1.29", 5, marks=pytest.mark.long),
        pytest.param("current", 25, marks=pytest.mark.long),
        pytest.param("1.29", 100, marks=[pytest.mark.long, pytest.mark.timed]),
    ],
    indirect=["project"],
)
def test_one_command_runs_a_container_for_each_sensor(project, tmp_path, sensors):
    project.file = ROOT / "docker-compose.yml"
    project.make_runs(0o755)
    done = project.up("--build", SENSORS=sensors, SEED=7, RUNS=project.runs)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "match: all reported" in done.stdout
    summary = project.summary()
    assert len(project.containers("sensor")) == summary["sensors"] == summary["processes"] == sensors
    local = on_the_host("run", tmp_path / "local", "--sensors", sensors, "--seed", 7, "--pace", "lockstep")
    assert any(column(local, "detected"))
    for key in ("detected", "messages"):
        assert column(summary, key) == column(local, key)
    project.assert_results_are_private()


@pytest.mark.long
@pytest.mark.timed
def test_the_54_spinnet_nodes_match_as_54_containers(project, tmp_path):
    data = real_data("spinnet")
    done = project.up(SENSORS=54, DATA=data, OPTIONS="--readings occupied.csv --calibration calibration.csv")
    assert done.returncode == 0, done.stdout + done.stderr
    summary = project.summary()
    assert len(project.containers("sensor")) == summary["processes"] == 54
    files = "--readings", data / "occupied.csv", "--calibration", data / "calibration.csv"
    assert column(summary, "detected") == column(on_the_host("simulate", tmp_path / "s", *files), "detected")
    assert len(summary["epochs"]) == 220


@pytest.mark.long
@with_each_compose
def test_a_second_up_is_a_fresh_run_and_the_user_owns_both(project):
    data = write_chain(project.folder / "my $data; x.csv", 2)
    (project.folder / "scene.toml").write_text(f'gamma = 0.5\n[data]\npvalues = "{data}"\n')
    assert project.up(SENSORS=5, SCENARIO="scene.toml", GAMMA="0.1", RULE="exact").returncode == 0
    containers = set(project.containers())
    first = project.events("run")
    # Without --exit-code-from too, everything ends by itself.
    project.compose("up")
    assert set(project.containers()) == containers
    assert {container["State"]["ExitCode"] for container in project.inspect()} == {0}
    assert len(project.folders()) == 2
    assert project.events("run")[0]["run"] != first[0]["run"]
    assert column(project.summary(), "detected") == [["a", "b", "c"]] * 2
    for path in (project.runs, *project.runs.rglob("*")):
        assert (path.stat().st_uid, path.stat().st_gid) == USER
    project.assert_results_are_private()
    summary = project.folders()[-1] / "summary.json"
    assert can_read(USER, summary) and not can_read(STRANGER, summary)


@pytest.mark.long
@with_each_compose
def test_a_count_that_disagrees_with_the_roster_is_one_clear_line(project):
    done = project.up(SENSORS=3, OPTIONS=f"--pvalues {write_chain(project.folder / 'p.csv', 1)}")
    assert done.returncode == 2
    line = "hushnet: SENSORS is 3, but p.csv has 5 sensors: a, b, c, d, e\n"
    assert project.log(*project.containers("observer")) == line
    assert "hushnet: SENSORS is 3" in done.stdout + done.stderr
    assert not project.folders()


@pytest.mark.long
@with_each_compose
def test_a_data_folder_that_cannot_be_read_is_named(project):
    (data := project.folder / "my room").mkdir(0o700)
    done = project.up(SENSORS=5, DATA=data, OPTIONS=f"--pvalues {write_chain(data / 'p.csv', 1)}")
    assert done.returncode == 2, done.stdout + done.stderr
    assert f"hushnet: DATA, the folder {data}, cannot be read" in done.stdout + done.stderr
    assert not project.folders()


@pytest.mark.long
def test_a_private_checkout_serves_a_synthetic_field_and_is_blamed_for_a_file(project):
    project.folder.chmod(0o700)
    done = project.up(SENSORS=5, OPTIONS=f"--pvalues {write_chain(project.folder / 'p.csv', 1)}")
    assert done.returncode == 2, done.stdout + done.stderr
    assert "DATA, the folder of docker-compose.yml, cannot be read" in done.stdout + done.stderr
    assert project.up(OPTIONS="--epochs 1").returncode == 0


@pytest.mark.long
def test_containers_start_in_any_order_into_a_private_folder(project):
    project.make_runs(0o700)
    project.variables = {"SENSORS": 2, "OPTIONS": "--epochs 1 --objects 0 --json"}
    project.compose("up", "--no-start")
    for service in ("observer", "sensor", "bus", "provisioner"):
        docker("start", *project.containers(service))
    assert project.exit_code() == 0
    assert json.loads(docker("logs", *project.containers("observer"))) == project.summary()
    assert (project.runs.stat().st_uid, project.runs.stat().st_mode & 0o777) == (USER[0], 0o700)


@pytest.mark.long
@with_each_compose
def test_containers_are_confined_and_a_sensor_holds_no_other_secret(project):
    data = write_chain(project.folder / "p.csv", 600)
    project.start(SENSORS=5, OPTIONS=f"--pvalues {data} --period 1s")
    project.wait_until("close", 1)
    for container in project.inspect():
        host, service = container["HostConfig"], container["Config"]["Labels"]["com.docker.compose.service"]
        assert host["ReadonlyRootfs"] and host["CapDrop"] == ["ALL"] and not host["PortBindings"]
        users = docker("top", container["Id"], "-o", "uid,pid").splitlines()[1:]
        assert {line.split()[0] for line in users} == {"10001"}
        mounts = {mount["Destination"]: mount["RW"] for mount in container["Mounts"]}
        assert ("/data" in mounts) == (service == "provisioner")
        # SELinux's labels are off just where they would deny a bind mount.
        assert ("label=disable" in host["SecurityOpt"]) == any(
            m["Type"] == "bind" for m in container["Mounts"]
        )
        assert service != "sensor" or mounts == {"/keys": False, "/own": True}

    own = [m["Name"] for c in project.inspect() for m in c["Mounts"] if m["Destination"] == "/own"]
    assert len(set(own)) == len(own) == 7

    def files(container):
        return docker("exec", container, "find", "/keys", "/handout", "/data", "/runs", "-type", "f")

    sensor = project.container_of("a")
    assert files(sensor) == "/keys/key.json"
    key = json.loads(docker("exec", sensor, "cat", "/keys/key.json"))
    assert (key["name"], key["sensors"]) == ("sensor", {})
    wait_for(lambda: {c["State"]["Health"]["Status"] for c in project.inspect()} == {"healthy"}, "health")

    documented = {"1.29": "hushnet_sensor_2", "current": "hushnet-sensor-2"}[project.generation]
    assert f"`{documented}`" in (ROOT / "docs/containers.md").read_text()
    assert docker("inspect", documented.replace("hushnet", project.name))

    # Stopped in the middle, the observer still audits what it has.
    project.compose("stop")
    assert project.exit_code() == 4
    assert sorted(container["State"]["ExitCode"] for container in project.inspect()) == [0] * 7 + [4]
    assert column(project.summary(), "verdict")[0] == "match"


def test_the_image_holds_no_key_and_no_plotting_or_development_tool(project):
    script = "find /keys /handout -type f; ls /opt/hushnet/lib/python*/site-packages"
    found = docker("run", "--rm", "--network", "none", "--entrypoint", "sh", IMAGE, "-c", script).split()
    assert "zmq" in found
    assert not [name for name in found if name.startswith(("/", "matplotlib", "pytest", "mypy", "pip"))]


def test_the_image_builds_where_no_capability_can_be_granted(project):
    steps = re.split(r"\n(?=\S)", (ROOT / "deploy/Dockerfile").read_text())
    (step,) = (step.removeprefix("RUN ") for step in steps if "setxattr" in step)
    as_rootless = "--user", "0", "--cap-drop", "SETFCAP", "--network", "none"
    done = run("docker", "run", "--rm", *as_rootless, "--entrypoint", "sh", IMAGE, "-c", step)
    assert "RUNS must be writable by all" in done.stdout


@pytest.mark.long
def test_an_observer_that_may_not_chown_needs_a_writable_folder_and_says_so(project):
    project.file.write_text(project.file.read_text().replace("cap_add: [CHOWN]", ""))
    project.runs.mkdir()
    project.start(SENSORS=1, OPTIONS="--epochs 1 --objects 0")
    assert project.exit_code() == 2
    assert project.log(*project.containers("observer")).endswith("make RUNS writable by all\n")
    project.compose("down", "--volumes", "--timeout", "0")
    project.runs.chmod(0o777)
    assert project.up().returncode == 0
    assert project.summary()["verdict"] == "match"
    assert all(can_read(USER, path) for path in project.folders()[-1].iterdir())


@pytest.mark.long
@pytest.mark.parametrize(
    "options",
    [
        {"cancel": True, "pace": "lockstep"},
        pytest.param(
            {"memory": True, "quorum": 2, "downlink": "speakers", "period": "1s", "window": "2s"},
            marks=pytest.mark.timed,
        ),
    ],
    ids=["cancel", "memory-quorum-speakers"],
)
def test_an_options_variable_reaches_the_containers(project, tmp_path, options):
    done = project.up(SENSORS=9, HUSHNET_EPOCHS=4, **{f"HUSHNET_{k.upper()}": v for k, v in options.items()})
    assert done.returncode == 0, done.stdout + done.stderr
    summary, local = project.summary(), hushnet.simulate(sensors=9, epochs=4, out=tmp_path / "s", **options)
    assert summary["settings"] == local.summary["settings"]
    assert local.detected.any()
    for key in ("detected", "objects"):
        assert column(summary, key) == column(local.summary, key)
    saved, expected = ({path.name for path in f.iterdir()} for f in (project.folders()[0], local.folder))
    assert saved == expected


@pytest.mark.long
def test_a_rule_and_a_statistic_of_ones_own_reach_the_containers(project, tmp_path):
    (file := project.folder / "mine.py").write_text(DOUBLE + LARGEST)
    done = project.up(SENSORS=4, RULE="mine.py:Double", HUSHNET_SET="field.statistic=mine.py:Largest")
    assert done.returncode == 0, done.stdout + done.stderr
    options = "--sensors", 4, "--rule", f"{file}:Double", "--set", f"field.statistic={file}:Largest"
    summary, local = project.summary(), on_the_host("simulate", tmp_path / "local", *options)
    assert summary["rule"] == "mine.py:Double" and any(column(local, "detected"))
    for key in ("detected", "messages"):
        assert column(summary, key) == column(local, key)
