"""Faults of the machine, each in a namespace that the test makes: a black hole, and a full disk."""

import json
import os
import shutil
import subprocess
import time

import pytest

from tests.processes import HUSHNET
from tests.support import unavailable

pytestmark = pytest.mark.slow

# The default is just past TCP's retransmission at 12.6 s. Left to itself, TCP would next try at 25.4 s.
BLACK_HOLE_S = float(os.environ.get("HUSHNET_BLACK_HOLE_S", 14))
DROP_ALL = "table inet hole { chain inward { type filter hook input priority 0; policy drop; }; }"


@pytest.fixture
def isolated(start):
    """The arguments of nsenter for a network and a mount table that are the test's own."""
    tools = all(map(shutil.which, ("unshare", "nsenter", "nft", "ip")))
    if not tools or subprocess.run(["unshare", "--net", "--mount", "true"], capture_output=True).returncode:
        unavailable("a namespace with nftables needs root, unshare, nsenter, nft and ip")
    holder = start(
        "--net", "--mount", "sh", "-c", "ip link set lo up && echo up && exec cat", program="unshare"
    )
    holder.line("up")
    for kind in ("net", "mnt"):
        assert os.readlink(f"/proc/{holder.process.pid}/ns/{kind}") != os.readlink(f"/proc/self/ns/{kind}")  # noqa: PTH115
    return "--target", str(holder.process.pid), "--net", "--mount"


def inside(isolated, *command, **options):
    subprocess.run(["nsenter", *isolated, *map(str, command)], check=True, text=True, **options)


def test_every_part_notices_a_black_hole_and_is_back_soon_after_it(tmp_path, start, isolated):
    bus, observer, node = (
        start(*isolated, HUSHNET, *command, program="nsenter")
        for command in (
            ("bus", "--names", "a", "--period", "200ms"),
            ("observer", "--out", tmp_path / "run"),
            ("node", "--name", "a"),
        )
    )
    observer.line("epoch 3: match")
    inside(isolated, "nft", "-f", "-", input=DROP_ALL)
    ends_at = time.monotonic() + BLACK_HOLE_S
    if BLACK_HOLE_S > 8:
        for part in (node, observer):
            part.line("lost the bus", "stderr")
    time.sleep(max(0, ends_at - time.monotonic()))  # the fault itself
    inside(isolated, "nft", "delete", "table", "inet", "hole")
    healed_at = time.monotonic()
    # A reading is taken by the first epoch that the sensor hears of, so this waits for traffic both ways.
    node.write("0.001\n").line('"p":0.001')
    heard_s = time.monotonic() - healed_at
    while not (decision := json.loads(node.write("0.002\n").line('"p":0.002')))["detected"]:
        pass
    observer.line(f"epoch {decision['epoch']}: ")
    whole_s = time.monotonic() - healed_at
    print(f"after {BLACK_HOLE_S:g} s: the sensor hears in {heard_s:.1f} s, and is audited in {whole_s:.1f} s")
    # The target is 5 s. This leaves room for a busy machine, and none for TCP's backoff.
    assert heard_s < 9
    assert bus.process.poll() is None


@pytest.mark.parametrize("victim", ["bus", "observer"])
def test_a_full_disk_is_reported_with_the_file(tmp_path, start, isolated, victim):
    (disk := tmp_path / "disk").mkdir()
    inside(isolated, "mount", "-t", "tmpfs", "-o", "size=256k", "tmpfs", disk)
    home = {name: disk if name == victim else tmp_path for name in ("bus", "observer")}
    commands = {
        "bus": ("bus", "--names", "a", "--period", "20ms", "--state", home["bus"] / "bus.json"),
        "observer": ("observer", "--out", home["observer"] / "run"),
        "node": ("node", "--name", "a"),
    }
    parts = {name: start(*isolated, HUSHNET, *c, program="nsenter") for name, c in commands.items()}
    parts["observer"].line("epoch 3: ")
    alive = f"[ -e /proc/{parts[victim].process.pid}/cwd ]"
    fill = f"while {alive}; do cat /dev/zero >> {disk}/filler; sleep 0.01; done"
    inside(isolated, "sh", "-c", fill, stderr=subprocess.DEVNULL, timeout=60)
    assert parts[victim].wait() == 5
    last = parts[victim].text("stderr").splitlines()[-1]
    assert last.startswith(f"hushnet: {disk}/")
    assert last.endswith("No space left on device")
    inside(isolated, "rm", disk / "filler")
    again = start(*isolated, HUSHNET, *commands[victim], program="nsenter")
    assert "epoch" in again.line("listening", "stderr")
