"""The cores and the memory that this process may use."""

import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path

CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def available_cores() -> int:
    """PYTHON_CPU_COUNT replaces the system's count; OMP_NUM_THREADS, which joblib sets, can lower it."""
    cores = _count_in("PYTHON_CPU_COUNT")
    if cores is None:
        visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        cores = math.ceil(min(visible, _cpu_quota()))
    return min(cores, _count_in("OMP_NUM_THREADS") or cores)


@cache
def available_memory() -> float:
    """In bytes; infinite where the system does not say."""
    limits = [
        limit
        for folder in _cgroup_folders("memory")
        for limit in _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    ]
    try:
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return min(limits, default=math.inf)
    return min(limits)


def _count_in(variable: str) -> int | None:
    first = os.environ.get(variable, "").partition(",")[0].strip()  # OpenMP takes a count for each level
    return int(first) or None if first.isdecimal() else None


@cache
def _cpu_quota() -> float:
    """A container's share of the processor, in cores."""
    pairs = [
        _numbers(folder / "cpu.max")
        or _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        for folder in _cgroup_folders("cpu")
    ]
    return min((pair[0] / pair[1] for pair in pairs if len(pair) == 2), default=math.inf)


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group, of version 1 or 2, and of every group above it."""
    for line in _text(OWN_CGROUPS).splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                yield (CGROUPS / controller if controllers else CGROUPS) / folder


def _numbers(file: Path) -> list[int]:
    """Return a file's positive numbers, which leaves out the "max" and -1 that mean no limit."""
    return [int(word) for word in _text(file).split() if word.isdecimal() and int(word)]


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="replace")
    except OSError:
        return ""
