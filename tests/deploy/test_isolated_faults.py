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
FILL = {
    "blocks": "while :; do cat /dev/zero >> filler; sleep 0.002; done",
    "inodes": "n=0; while :; do touch filler$n && n=$((n + 1)); sleep 0.002; done",
}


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


def test_an_observer_outlives_a_full_disk_and_names_the_file(tmp_path, start, isolated):
    (disk := tmp_path / "disk").mkdir()
    inside(isolated, "mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", disk)
    commands = (
        ("observer", "--out", disk / "run", "--json"),
        ("bus", "--names", "a", "--period", "20ms", "--pace", "lockstep"),
        ("node", "--name", "a"),
    )
    observer, _, node = (start(*isolated, HUSHNET, *command, program="nsenter") for command in commands)
    observer.line("epoch 3: ", "stderr")
    inside(isolated, "sh", "-c", f"! cat /dev/zero > {disk}/filler", stderr=subprocess.DEVNULL)
    assert f"{disk}/run/events.jsonl: No space left on device" in observer.line("not recorded", "stderr")
    node.write("0.001\n")
    observer.line("detected a", "stderr")
    inside(isolated, "rm", disk / "filler")
    observer.process.terminate()
    observer.wait()
    assert len(json.loads(observer.text())["alarms"]) == 1


def detection(node):
    while not (decision := json.loads(node.write("0.001\n").line('"p":0.001')))["detected"]:
        pass
    return decision["epoch"]


@pytest.mark.parametrize(("lacking", "downlink"), [("blocks", "all"), ("inodes", "speakers")])
def test_the_bus_goes_on_through_a_full_disk_and_repeats_no_epoch(
    tmp_path, start, isolated, lacking, downlink
):
    (disk := tmp_path / "disk").mkdir()
    inside(isolated, "mount", "-t", "tmpfs", "-o", "size=256k,nr_inodes=16", "tmpfs", disk)
    command = "bus", "--names", "a", "--period", "50ms", "--downlink", downlink, "--state", disk / "bus.json"
    bus = start(*isolated, HUSHNET, *command, program="nsenter")
    node = start(*isolated, HUSHNET, "node", "--name", "a", program="nsenter")
    detection(node)
    filler = start(*isolated, "sh", "-c", f"cd {disk} || exit; {FILL[lacking]}", program="nsenter")
    said = bus.line("No space left on device", "stderr")
    assert str(disk / "bus.json") in said
    assert said.endswith("detection goes on\n")
    last = [detection(node) for _ in range(5)][-1]
    bus.close()
    node.close()

    bus = start(*isolated, HUSHNET, *command, program="nsenter")
    node = start(*isolated, HUSHNET, "node", "--name", "a", program="nsenter")
    assert json.loads(node.line('"epoch"'))["epoch"] > last
    detection(node)
    filler.close()
    inside(isolated, "sh", "-c", f"rm {disk}/filler*")
    bus.line("can be written again", "stderr")
    listing = subprocess.check_output(["nsenter", *isolated, "ls", disk], text=True)
    assert [name for name in listing.split() if name.startswith("bus")] == ["bus.json"]
