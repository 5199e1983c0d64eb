"""Refusing a run that this machine cannot hold, before it starts."""

import os
import re
import resource
import shutil
from collections.abc import Iterator
from pathlib import Path

from coordinator.workload import Workload
from nodes.errors import InputError, OptionError

# The bus holds two connections for each sensor.
_FILES_PER_SENSOR = 2
_SPARE = 128
# A sensor has its own thread, and the two of its ZeroMQ context.
_TASKS_PER_SENSOR = 3
# This counts a sensor's own pages, and the kernel's page tables, stacks and sockets for it.
_MIB_PER_SENSOR = 6
_SIMULATED_KIB_PER_SENSOR = 5
# Each sensor has a report for each epoch in flight.
_SIMULATED_BYTES_PER_REPORT = 300
# A replay of more reports than this must fit the disk, and have readings in this share of them.
_MANY_REPORTS, _LEAST_COVERAGE = 5_000_000, 0.01
_LEAST_BYTES_PER_REPORT = 150
_WAY_OUT = "or use `hushnet simulate`, which needs one process"


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def make_room(sensors: int) -> None:
    """Raise this process's limits as far as a run needs, or raise InputError."""
    allow_connections(sensors)
    tasks = _TASKS_PER_SENSOR * sensors + _SPARE
    for room, limit in _room_for_tasks():
        _require(sensors, tasks, room, "processes and threads", limit)
    for room, limit in _room_in_mib():
        _require(sensors, _MIB_PER_SENSOR * sensors + _SPARE, room, "MiB of memory", limit)
    if len(ports := _numbers("/proc/sys/net/ipv4/ip_local_port_range")) == 2:
        _require(
            sensors, sensors + _SPARE, ports[1] - ports[0], "ports", "sysctl net.ipv4.ip_local_port_range"
        )


def make_room_to_simulate(sensors: int, epochs_in_flight: int = 1) -> None:
    """Raise InputError unless this one process may take the memory."""
    needed = (
        sensors * (_SIMULATED_KIB_PER_SENSOR * 1024 + _SIMULATED_BYTES_PER_REPORT * epochs_in_flight) >> 20
    )
    for room, limit in (*_room_in_mib(), *_own_room_in_mib()):
        if needed > max(room, 0):
            raise InputError(
                f"simulating {sensors:,} sensors needs about {needed:,} MiB, and there is room for "
                f"{max(room, 0):,}: raise {limit}, or simulate fewer"
            )


def check_replay_fits(workload: Workload, folder: Path | None) -> None:
    """Every sensor reports on every epoch, so a small file can make a vast record. Raises InputError."""
    sensors, epochs = len(workload.roster), len(workload.epochs)
    size = f"{sensors:,} sensors in {epochs:,} epochs make {sensors * epochs:,} reports"
    if sensors * epochs > _MANY_REPORTS and workload.coverage < _LEAST_COVERAGE:
        raise OptionError(
            "{}, and only 1 in {:,.0f} would have a reading. If the sensors' clocks differ, bin them with "
            "{epoch_length}. If `hushnet inspect` shows that row numbers were taken for the sensor or the "
            "epoch, name the right column with {sensor_column} or {epoch_column}",
            size,
            1 / workload.coverage,
        )
    if folder:
        existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
        needed, free = sensors * epochs * _LEAST_BYTES_PER_REPORT, shutil.disk_usage(existing).free
        if sensors * epochs > _MANY_REPORTS and needed > free:
            raise OptionError(
                "{}, or over {:,.1f} GB, and {} has {:,.1f} GB free: play fewer with {epochs} or a longer "
                "{epoch_length}, or give another {out}",
                size,
                needed / 1e9,
                existing,
                free / 1e9,
            )


def allow_connections(sensors: int) -> None:
    """Out of files, a listener spins at full CPU instead of failing."""
    files = _FILES_PER_SENSOR * sensors + _SPARE
    _require(sensors, files, _raise_limit(resource.RLIMIT_NOFILE, files), "open files", "ulimit -n")


def _require(sensors: int, needed: int, room: int, what: str, limit: str) -> None:
    if needed > room:
        raise InputError(
            f"{sensors:,} sensors need {needed:,} {what}, and there is room for {room:,}: "
            f"raise {limit}, {_WAY_OUT}"
        )


def _raise_limit(which: int, wanted: int) -> int:
    soft, hard = resource.getrlimit(which)
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return wanted
    allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    try:
        resource.setrlimit(which, (allowed, hard))
    except (ValueError, OSError):
        return soft
    return allowed


def _room_for_tasks() -> Iterator[tuple[int, str]]:
    running = next(iter(_numbers("/proc/loadavg", r"/(\d+)")), 0)
    for name in ("pid_max", "threads-max"):
        for most in _numbers(f"/proc/sys/kernel/{name}"):
            yield most - running, f"sysctl kernel.{name}"
    if os.geteuid() != 0:
        yield _raise_limit(resource.RLIMIT_NPROC, 1 << 22), "ulimit -u"
    for group in _control_groups("pids"):
        for most, used in zip(_numbers(group / "pids.max"), _numbers(group / "pids.current"), strict=False):
            yield most - used, f"{group}/pids.max (TasksMax in systemd)"


def _room_in_mib() -> Iterator[tuple[int, str]]:
    for kib in _numbers("/proc/meminfo", r"MemAvailable:\s*(\d+)"):
        yield kib >> 10, "the free memory"
    for group in _control_groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            for most in _numbers(group / name):
                yield most >> 20, f"{group}/{name}"


def _own_room_in_mib() -> Iterator[tuple[int, str]]:
    """What is left under the limits that hold for each process apart."""
    for which, usage, limit in (
        (resource.RLIMIT_AS, "VmSize", "ulimit -v"),
        (resource.RLIMIT_DATA, "VmData", "ulimit -d"),
    ):
        if (most := resource.getrlimit(which)[0]) != resource.RLIM_INFINITY:
            used_kib = sum(_numbers("/proc/self/status", rf"{usage}:\s*(\d+)"))
            yield (most >> 20) - (used_kib >> 10), limit


def _control_groups(controller: str) -> Iterator[Path]:
    """This process's groups and their parents, under either version of cgroups."""
    for line in _read("/proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers in ("", controller):
            own = Path(path.lstrip("/"))
            yield from (Path("/sys/fs/cgroup", controllers, group) for group in (own, *own.parents))


def _numbers(path: Path | str, pattern: str = r"\d+") -> list[int]:
    return [int(number) for number in re.findall(pattern, _read(path))]


def _read(path: Path | str) -> str:
    try:
        return Path(path).read_text()
    except OSError:
        return ""
