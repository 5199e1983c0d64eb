"""Two hosts on this machine: a Docker engine each, in namespaces of its own, joined by a veth pair."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from tests.deploy.compose.engine import IMAGE, Runs, built_image, docker, environment, run, wait_for
from tests.support import ROOT, unavailable

# With its own /run, the engine finds no other's containerd. With its own processes, none outlives the first.
_NAMESPACES = ["unshare", "--net", "--mount", "--uts", "--pid", "--mount-proc", "--fork", "--kill-child"]
_BOOT = 'mount -t tmpfs tmpfs /run && hostname "$1" && ip link set lo up && dockerd --config-file "$2"; exit'
_BLACK_HOLE = """
table netdev cut {
    chain inward { type filter hook ingress device "uplink" priority 0; policy drop; }
}
"""


class Host:
    def __init__(self, name, address, folder):
        self.name, self.address = name, address
        self._folder, self._group = folder / name, f"hushnet-test-{secrets.token_hex(4)}"
        self._socket = f"unix://{self._folder}/docker.sock"
        self._folder.mkdir()
        settings = {
            "data-root": f"{self._folder}/data",
            "pidfile": f"{self._folder}/docker.pid",
            "hosts": [self._socket],
            "cgroup-parent": f"/{self._group}",
            "exec-opts": ["native.cgroupdriver=cgroupfs"],
        }
        # Before version 23, engines that share this key take themselves for one.
        if int(run("dockerd", "--version").stdout.split()[2].split(".")[0]) < 23:
            settings["deprecated-key-path"] = f"{self._folder}/key.json"
        (config := self._folder / "daemon.json").write_text(json.dumps(settings))
        with (self._folder / "log").open("w") as log:
            self._process = subprocess.Popen(
                [*_NAMESPACES, "bash", "-c", _BOOT, "-", name, config],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    @property
    def pid(self):
        return self._process.pid

    def wait_until_up(self):
        def answers():
            assert self._process.poll() is None, (self._folder / "log").read_text()
            return run("docker", "-H", self._socket, "info", check=False).returncode == 0

        wait_for(answers, f"the engine of the {self.name}")

    def docker(self, *words, **options):
        return docker("-H", self._socket, *words, **options)

    def on_its_network(self, *words, **options):
        namespace = Path(f"/proc/{self.pid}/ns/net")
        assert not namespace.samefile("/proc/self/ns/net")
        run("nsenter", f"--net={namespace}", *words, **options)

    def power_off(self):
        """Every process on the host dies at once."""
        if self._process.poll() is None:
            for first in psutil.Process(self.pid).children():
                first.kill()
            self._process.wait(120)

    def close(self):
        self.power_off()
        groups = Path("/sys/fs/cgroup")
        for top in (groups / self._group, *groups.glob(f"*/{self._group}")):
            for group, _, _ in os.walk(top, topdown=False):
                with suppress(OSError):
                    Path(group).rmdir()


class Swarm:
    def __init__(self, manager, worker, folder):
        self.manager, self.worker, self._folder = manager, worker, folder
        self.hosts = manager, worker

    def form(self):
        manager, worker = self.hosts
        for host in self.hosts:
            host.wait_until_up()
        manager.on_its_network(
            "ip", "link", "add", "uplink", "type", "veth", "peer", "uplink", "netns", worker.pid
        )
        docker("save", "--output", archive := self._folder / "image.tar", IMAGE)
        for host in self.hosts:
            host.on_its_network("ip", "address", "add", f"{host.address}/24", "dev", "uplink")
            host.on_its_network("ip", "link", "set", "uplink", "up")
            host.docker("load", "--input", archive)
        manager.docker("swarm", "init", "--advertise-addr", manager.address)
        token = manager.docker("swarm", "join-token", "--quiet", "worker")
        worker.docker("swarm", "join", "--token", token, manager.address)
        run(sys.executable, "-m", "hushnet", "keys", self._folder / "keys", "bus", "observer", "sensor")

    def deploy(self, data, **variables):
        """`data` is the folder of the input, in which the runs go too."""
        stack = Stack(self, data / "runs")
        stack.runs.mkdir()
        places = {"NODE": self.manager.name, "KEYS": self._folder / "keys", "DATA": data, "RUNS": stack.runs}
        words = "stack", "deploy", "--resolve-image", "never", "-c", ROOT / "deploy/stack.yml", stack.name
        self.manager.docker(*words, env=environment(**places, **variables))
        return stack

    @contextmanager
    def cut(self):
        """Every packet between the hosts vanishes."""
        for host in self.hosts:
            host.on_its_network("nft", "-f", "-", input=_BLACK_HOLE)
        try:
            yield
        finally:
            for host in self.hosts:
                host.on_its_network("nft", "delete", "table", "netdev", "cut")


class Stack(Runs):
    def __init__(self, swarm, runs):
        self._swarm, self.runs, self.name = swarm, runs, f"hushnet{secrets.token_hex(2)}"

    def _containers(self, host, service):
        return host.docker("ps", "-aq", f"--filter=label=com.docker.swarm.service.name={self.name}_{service}")

    def sensors_on(self, host):
        """Their names, once the run has begun."""
        logs = (host.docker("logs", c, merged=True) for c in self._containers(host, "sensor").split())
        return sorted(log.partition("running sensor ")[2].split()[0] for log in logs)

    def exit_code(self):
        manager = self._swarm.manager
        code = int(manager.docker("wait", observer := self._containers(manager, "observer"), timeout=240))
        print(manager.docker("logs", observer, merged=True))
        return code


@contextmanager
def own_swarm():
    built_image()
    if os.geteuid() != 0 or not all(map(shutil.which, ("dockerd", "unshare", "nsenter", "ip", "nft"))):
        unavailable("two hosts need root, dockerd, unshare, nsenter, ip and nft")
    with ExitStack() as stack:
        # Not pytest's folder, whose name is too long for a socket's path.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hushnet-")))
        hosts = []
        for name, address in (("manager", "192.0.2.1"), ("worker", "192.0.2.2")):
            hosts.append(Host(name, address, folder))
            stack.callback(hosts[-1].close)
        swarm = Swarm(*hosts, folder)
        swarm.form()
        yield swarm
