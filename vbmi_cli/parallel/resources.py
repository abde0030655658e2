"""The cores and memory that this process may really use: on a shared node, far less than the node has."""

import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from vbmi_cli.messages import InputError

PROC = Path("/proc")
CGROUPS = Path("/sys/fs/cgroup")
MEBIBYTE = 2**20
COMPILER_BYTES = 200 * MEBIBYTE  # numba and LLVM, in each process that compiles


def usable_cores() -> int:
    """The least of the CPU affinity, the cgroups' quotas and the Slurm allocation."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _cgroups("cpu"):
        quota_and_period = _numbers(group / "cpu.max") or (
            _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        )
        if len(quota_and_period) == 2:
            limits.append(math.ceil(quota_and_period[0] / quota_and_period[1]))
    if allocated := _slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE"):
        limits.append(allocated)
    return max(1, min(limits))


def usable_memory() -> int:
    """Bytes that this process and its workers may hold in all, what it holds already included."""
    held = resident_memory()
    limits = [sys.maxsize]
    if available := _statistics(PROC / "meminfo").get("MemAvailable"):
        limits.append(available * 1024 + held)
    elif hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for group in _cgroups("memory"):
        # Other processes in the group count against its limit. Cached files do not: the kernel drops them.
        usage = _statistics(group / "memory.stat")
        others = max(0, usage.get("anon", usage.get("total_rss", 0)) - held)
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits += [max(0, limit - others) for limit in _numbers(group / name)]
    if megabytes := _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * max(1, _slurm("CPUS_ON_NODE")):
        limits.append(megabytes * MEBIBYTE)
    return min([*limits, *(max(0, left + held) for left in _left_under_ulimits())])


def _left_under_ulimits() -> Iterator[int]:
    """Bytes left under `ulimit -v` and `-d`, which count address space whether or not it is in use."""
    mapped, limits = _statistics(PROC / "self/status"), _text(PROC / "self/limits")
    for limit, used in (("address space", "VmSize"), ("data size", "VmData")):
        if match := re.search(rf"^Max {limit} +([0-9]+)", limits, re.MULTILINE):
            yield int(match[1]) - mapped.get(used, 0) * 1024


def resident_memory() -> int:
    """Bytes of its own that this process holds now; 0 where the system does not say."""
    return _statistics(PROC / "self/status").get("RssAnon", 0) * 1024


def jobs_that_fit(jobs: int, shared_bytes: int, bytes_per_job: int) -> int:
    """`jobs`, or fewer when memory is short. Refuses work that does not fit even one job at a time."""
    usable = usable_memory()
    if shared_bytes + bytes_per_job > usable:
        raise InputError(
            f"This job needs at least {in_units(shared_bytes + bytes_per_job)} of memory, and"
            f" {in_units(usable)} is usable here. Give it more (in Slurm, --mem), or model fewer variables."
        )
    return min(jobs, (usable - shared_bytes) // max(1, bytes_per_job))


def in_units(size: int) -> str:
    return f"{size / 2**30:.1f} GB" if size >= 2**30 else f"{math.ceil(size / MEBIBYTE)} MB"


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and its ancestors, whose limits all bind; versions 1 and 2."""
    for line in _text(PROC / "self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = PurePosixPath(name.lstrip("/"))
            yield from (CGROUPS / controllers / level for level in (group, *group.parents))


def _slurm(name: str) -> int:
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def _numbers(path: Path) -> list[int]:
    """The file's whole numbers. "max" and -1, which mean no limit, are left out."""
    return [int(word) for word in _text(path).split() if word.isdecimal()]


def _statistics(path: Path) -> dict[str, int]:
    lines = (line.split() for line in _text(path).splitlines())
    return {words[0].rstrip(":"): int(words[1]) for words in lines if words[1:] and words[1].isdecimal()}


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
