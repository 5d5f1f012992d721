"""What this process may use: optional packages, memory and cores."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from metricwb.errors import InputError

# Linux keeps the limits of containers, services and batch jobs in control groups.
_MEMBERSHIP = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
#: The files of the limit and of the use, and the prefix of the statistics, in version 2 and in version 1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
_TRIVIAL_BYTES = 1 << 24  # Tuned: asking the system takes longer than a job this small.


class _MissingExtraError(InputError, ImportError):
    """An optional package is missing. Callers may catch it as either kind of error."""


def is_installed(module: str) -> bool:
    """Tell whether a package is there, without importing it."""
    return find_spec(module) is not None


def require(module: str, extra: str, purpose: str) -> None:
    """Stop with the command to run if an optional package is missing."""
    if not is_installed(module):
        raise _MissingExtraError(f"{purpose} needs the extra {extra!r}; run: pip install 'metricwb[{extra}]'")


def check_memory(needed: float, purpose: str, remedy: str) -> None:
    """Stop if ``needed`` bytes are plainly not there."""
    if needed > _TRIVIAL_BYTES and needed > (free := free_memory()):
        raise InputError(
            f"{purpose} needs at least {_size(needed)} of memory and {_size(free)} are free; {remedy}"
        )


def free_memory() -> int:
    """Return the bytes that this process can expect from the machine, its container and ``ulimit``."""
    import psutil

    return max(0, min([int(psutil.virtual_memory().available), *_left_in_groups(), *_left_by_ulimit()]))


def available_threads() -> int:
    """Count the cores that this process may run on, or fewer under a CPU quota or ``OMP_NUM_THREADS``."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()  # A list is for nested levels.
    wanted = int(asked) if asked.isdecimal() else 0
    return max(1, min([cores, wanted or cores, *map(math.ceil, _cpu_quotas())]))


def _size(count: float) -> str:
    return f"{count / 1e9:,.{1 if count >= 1e9 else 3}f} GB"


def _left_by_ulimit() -> Iterator[int]:
    import psutil

    if not hasattr(psutil.Process, "rlimit"):  # Only Linux and FreeBSD enforce these limits.
        return
    process = psutil.Process()
    for kind, field in ((psutil.RLIMIT_AS, "vms"), (psutil.RLIMIT_DATA, "data")):
        if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
            yield limit - getattr(process.memory_info(), field)


def _left_in_groups() -> Iterator[int]:
    for folder in _groups("memory"):
        for limit_file, use_file, prefix in _MEMORY_FILES:
            with suppress(OSError, ValueError):  # No such file, or the limit "max".
                left = int((folder / limit_file).read_text())
                with suppress(OSError, ValueError):
                    # The use includes cached files, which the kernel gives up on demand.
                    counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                    cached = sum(
                        int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive")
                    )
                    left -= int((folder / use_file).read_text()) - cached
                yield left


def _cpu_quotas() -> Iterator[float]:
    for folder in _groups("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # No such file, or the quota "max".
                quota, period = (int(word) for name in files for word in (folder / name).read_text().split())
                if quota > 0:
                    yield quota / period


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and of those above it, as the limits of all apply."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if controllers == "" or controller in controllers.split(","):  # Version 2 names no controllers.
            root, own = _GROUPS / controller if controllers else _GROUPS, Path(path.lstrip("/"))
            yield from (root / part for part in (own, *own.parents))
