"""What Linux says of a process."""

import re
from collections.abc import Iterable
from pathlib import Path


def memory_mib(pid: int, measure: str) -> float:
    """`measure` is Pss or Rss."""
    found = re.search(rf"^{measure}:\s*(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text(), re.MULTILINE)
    return int(found[1]) / 1024 if found else 0.0


def cpu_seconds(pids: Iterable[int]) -> float:
    """Over every thread, in the scheduler's nanoseconds: its ticks are too coarse for a waiting process."""
    threads = (path for pid in pids for path in Path(f"/proc/{pid}/task").glob("*/schedstat"))
    return sum(int(path.read_text().split()[0]) for path in threads) / 1e9
