"""How much of the machine there is to use, within the limits of a container or a batch job."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_ROOT = Path("/")
# A worker takes 0.5 to 1 GB, the most while it compiles.
_WORKER_BYTES = 10**9
# The limit, the use and the idle file cache of a control group, in versions 2 and 1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def usable_cores() -> int:
    """How many cores this process may use. A quota of part of a core counts as one."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1]
    for group in _control_groups("cpu"):
        words = _text(group / "cpu.max").split() or [
            _text(group / f"cpu.cfs_{name}_us") for name in ("quota", "period")
        ]
        with suppress(ValueError):  # No quota is written "max" or -1, or has no file.
            quota, period = map(int, words)
            if quota > 0 and period > 0:
                limits.append(math.ceil(quota / period))
    return min(limits)


def default_workers() -> int:
    """A process for each core, as far as the memory at hand allows, and at least one."""
    return max(min([usable_cores(), *(room // _WORKER_BYTES for room in _free_bytes())]), 1)


def _free_bytes() -> Iterator[int]:
    """The room under each limit on memory that can be read."""
    if (available := _entry(_ROOT / "proc/meminfo", "MemAvailable:")) is not None:
        yield 1024 * available
    elif "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):  # macOS tells only the total.
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for group in _control_groups("memory"):
        for limit, used, idle in _MEMORY_FILES:
            with suppress(ValueError):
                # The kernel gives idle cache back before it kills anything.
                held = int(_text(group / used) or 0) - (_entry(group / "memory.stat", idle) or 0)
                yield int(_text(group / limit)) - max(held, 0)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders in which a limit on this process may lie: its own group's, and each parent's.

    A container may be told its path on the host, yet see its own group at the top.
    """
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = PurePosixPath(path.lstrip("/"))
            for mount in {controllers, controllers and controller}:
                yield from (_ROOT / "sys/fs/cgroup" / mount / each for each in (own, *own.parents))


def _entry(path: Path, name: str) -> int | None:
    """The number after `name`, in a file with one to a line."""
    rows = (line.split() for line in _text(path).splitlines())
    return next((int(row[1]) for row in rows if row[1:] and row[0] == name), None)


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
