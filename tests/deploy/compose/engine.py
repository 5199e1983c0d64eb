"""Compose projects of the tests' own. HUSHNET_COMPOSE names a Compose other than the installed one."""

import fcntl
import functools
import json
import os
import secrets
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import pytest

from deploy.compose.environment import REMOVED, VARIABLES
from tests.support import ROOT, unavailable

IMAGE = "hushnet-test"
USER = (4321, 4321) if os.geteuid() == 0 else (os.getuid(), os.getgid())
STRANGER = 4322, USER[1]
_VARIABLES = (
    "SENSORS",
    "SCENARIO",
    "RULE",
    "GAMMA",
    "SEED",
    "FAULTS",
    "OPTIONS",
    "DATA",
    "RUNS",
    "HTTP_PORT",
)

# For what Compose 1.29, which Debian ships, does in its own way: building, starting, stopping and naming.
with_each_compose = pytest.mark.parametrize("project", ["1.29", "current"], indirect=True)


def run(*words, check=True, timeout=600, **options):
    done = subprocess.run(
        [str(word) for word in words],
        capture_output=True,
        text=True,
        timeout=timeout,
        **({} if "input" in options else {"stdin": subprocess.DEVNULL}),
        **options,
    )
    assert not (check and done.returncode), f"{words} exited {done.returncode}\n{done.stdout}\n{done.stderr}"
    return done


def docker(*words, merged=False, **options):
    done = run("docker", *words, **options)
    return (done.stdout + done.stderr * merged).strip()


def _works(*words):
    return shutil.which(words[0]) and run(*words, check=False).returncode == 0


@functools.cache
def _composes():
    """Each generation of Compose that is here, with its command."""
    if chosen := os.environ.get("HUSHNET_COMPOSE"):
        commands = [shlex.split(chosen)]
    else:
        commands = [
            ["docker-compose"],
            [str(ROOT / "dist/compose/bin/docker-compose")],
            ["docker", "compose"],
        ]
    return {
        "1.29" if run(*command, "version", "--short").stdout.startswith("1.") else "current": command
        for command in commands
        if _works(*command, "version")
    }


def compose_command(generation=None):
    """Without a generation, the newest that is here."""
    found = _composes()
    if generation == "1.29" and generation not in found and found:
        pytest.skip("Compose 1.29 is not installed")
    if not (found.get(generation) if generation else found):
        unavailable("there is no current Docker Compose; .ci/run installs one")
    return found[generation or max(found)]


@functools.cache
def built_image():
    """Build the image, and return its base: BASE_IMAGE, or else one that needs no registry."""
    if not _works("docker", "info"):
        unavailable("there is no Docker engine")
    with Path(__file__).open() as lock:
        # One of pytest's workers builds, and the others then find all in the cache.
        fcntl.flock(lock, fcntl.LOCK_EX)
        base = os.environ.get("BASE_IMAGE")
        if not base:
            if os.geteuid() != 0 or not shutil.which("apt-get"):
                unavailable("making a base image needs root on Debian; set BASE_IMAGE=python:3.11-slim")
            script = ROOT / "deploy/compose/offline-base.sh"
            base = run(script, env=os.environ | {"PYTHON": sys.executable}).stdout.strip()
        docker(
            "build", "-t", IMAGE, "-f", ROOT / "deploy/Dockerfile", "--build-arg", f"BASE_IMAGE={base}", ROOT
        )
    return base


def can_read(user, path):
    """As the kernel judges it. Below the test's own folders, which are private, the path is the product's."""
    start = next(parent for parent in path.parents if parent.name == "project")
    mount, who = f"type=bind,source={start},target=/data,readonly", "{}:{}".format(*user)
    words = (
        "docker",
        "run",
        "--rm",
        "--network",
        "none",
        "--mount",
        mount,
        "--user",
        who,
        "--entrypoint",
        "cat",
    )
    done = run(*words, IMAGE, path.relative_to(start), check=False)
    assert done.returncode == 0 or "Permission denied" in done.stderr, done.stderr
    return done.returncode == 0


def wait_for(condition, what, timeout_s=180):
    give_up_at = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < give_up_at, f"waited {timeout_s} s for {what}"
        time.sleep(0.05)
    return result


def environment(**variables):
    inherited = {
        name: value for name, value in os.environ.items() if name not in (*_VARIABLES, *VARIABLES, *REMOVED)
    }
    own = {"IMAGE": IMAGE, "BASE_IMAGE": built_image()} | variables
    return inherited | {name: str(value) for name, value in own.items()}


class Runs:
    """The newest run in the folder `self.runs`."""

    def folders(self):
        return sorted(self.runs.glob("*"))

    def summary(self):
        return json.loads((self.folders()[-1] / "summary.json").read_text())

    def events(self, kind):
        records = [folder / "events.jsonl" for folder in self.folders()[-1:]]
        lines = records[0].read_text().split("\n")[:-1] if records and records[0].exists() else []
        return [event for event in map(json.loads, lines) if event["kind"] == kind]

    def latest(self, kind):
        return max((event["epoch"] for event in self.events(kind)), default=0)

    def wait_until(self, kind, epoch):
        wait_for(lambda: self.latest(kind) >= epoch, f"the {kind} of epoch {epoch}")


class Project(Runs):
    """A user's folder, with a copy of the Compose file and, as yet, no folder of runs."""

    def __init__(self, folder, generation):
        self.generation, self._compose = generation, compose_command(generation)
        self.name = f"hushnet-test-{secrets.token_hex(4)}"
        self.folder, self.runs = folder, folder / "runs"
        self.file = folder / "docker-compose.yml"
        self.variables = {}
        folder.mkdir()
        (folder / "deploy").mkdir()
        for name in (self.file.name, ".env"):
            shutil.copy(ROOT / name, folder)
        for path in (folder, self.file):
            os.chown(path, *USER)

    def make_runs(self, mode):
        self.runs.mkdir(mode)
        os.chown(self.runs, *USER)

    def assert_results_are_private(self):
        assert self.folders()
        for path in self.runs.rglob("*"):
            status, mode = path.stat(), 0o700 if path.is_dir() else 0o600
            assert (status.st_uid, status.st_gid, status.st_mode & 0o777) == (*USER, mode), path

    def _command(self, *words):
        return [*self._compose, "-p", self.name, "-f", str(self.file), *words]

    def compose(self, *words, check=True):
        return run(*self._command(*words), env=environment(**self.variables), check=check)

    def up(self, *flags, **variables):
        self.variables |= variables
        return self.compose("up", *flags, "--exit-code-from", "observer", check=False)

    def start(self, **variables):
        self.variables |= variables
        self.compose("up", "-d")

    @contextmanager
    def attached(self, **variables):
        """The usual command, left running."""
        self.variables |= variables
        command = self._command("up", "--exit-code-from", "observer")
        with (self.folder / "up.log").open("w") as log:
            process = subprocess.Popen(
                command, env=environment(**self.variables), stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        try:
            yield process
        finally:
            process.kill()
            process.wait()

    def containers(self, service=None):
        labels = [f"project={self.name}", *([f"service={service}"] if service else [])]
        return docker(
            "ps", "-aq", *(f"--filter=label=com.docker.compose.{label}" for label in labels)
        ).split()

    def inspect(self, service=None):
        return json.loads(docker("inspect", *self.containers(service)))

    def log(self, container):
        done = run("docker", "logs", container)
        return done.stdout + done.stderr

    def container_of(self, sensor):
        """Waits until the jobs have been handed out."""
        wait_for(lambda: self.containers("observer"), "the last container")
        line, containers = f"running sensor {sensor}\n", self.containers("sensor")
        return wait_for(lambda: next((c for c in containers if line in self.log(c)), None), line)

    def exit_code(self):
        return int(docker("wait", *self.containers("observer"), timeout=240))

    def remove(self):
        if containers := self.containers():
            for container in chain(*map(self.containers, ("provisioner", "observer", "demo"))):
                print(self.log(container))
            docker("rm", "--force", "--volumes", *containers, check=False)
        down = self.compose("--profile", "demo", "down", "--volumes", "--timeout", "0", check=False)
        if down.returncode:
            # The engine can miscount a network's endpoints when many go at once (moby issue 19261).
            # It then keeps the empty network until it restarts.
            assert "has active endpoints" in down.stderr, down.stdout + down.stderr
            assert not self.containers()
            label = f"--filter=label=com.docker.compose.project={self.name}"
            for volume in docker("volume", "ls", "-q", label).split():
                docker("volume", "rm", volume)


@contextmanager
def own_project(folder, generation=None):
    built_image()
    project = Project(folder, generation)
    try:
        yield project
    finally:
        project.remove()


def on_the_host(command, folder, *options):
    """The summary of `hushnet run` or `hushnet simulate`."""
    done = run(sys.executable, "-m", "hushnet", command, "--json", "--out", folder, *options, check=False)
    assert done.stdout, done.stderr
    return json.loads(done.stdout)


def column(summary, key):
    return [epoch[key] for epoch in summary["epochs"]]


def write_chain(path, epochs):
    """Five sensors at γ = 0.1. BH finds a, b and c; without a it finds nothing."""
    values = {"a": 0.01, "b": 0.03, "c": 0.05, "d": 0.6, "e": 0.9}
    rows = [f"{epoch},{name},{p}\n" for epoch in range(1, epochs + 1) for name, p in values.items()]
    path.write_text("epoch,sensor,p\n" + "".join(rows))
    return path.name
