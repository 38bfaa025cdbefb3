"""The memory and the cores that this process may use, under its own limits and its cgroup's."""

import math
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from qproxip._reporting.units import size_text

# A solve's peak has stayed within this factor of what the core expects, plus these bytes for
# threads' stacks, libraries' buffers and the ordering's process.
_MARGIN, _RESERVE = 1.1, 64e6
# The process's size differs a little from run to run, which a size that is named must allow for.
_NAMED_MARGIN = 1.05
# A further thread takes this much address space where there is any: its stack, and malloc's arena.
_THREAD_ADDRESS_BYTES = 76e6
_PROCESS_LIMITS = (
    (resource.RLIMIT_AS, "VmSize", "its address space (ulimit -v)"),
    (resource.RLIMIT_DATA, "VmData", "its data (ulimit -d)"),
)


class Room(NamedTuple):
    """One limit on the process's memory, and the bytes that count against it now."""

    name: str
    limit: float
    used: float
    is_shared: bool = False  # with other processes, which may give some back
    per_thread: float = 0.0


def _text(file: Path) -> str:
    """Empty where the system has no such file."""
    try:
        return file.read_text(errors="replace")
    except OSError:
        return ""


def _figures(file: Path) -> dict[str, float]:
    """Of a file with a name and a number on each line, in bytes."""
    lines = (line.split() for line in _text(file).splitlines())
    return {
        words[0].removesuffix(":"): int(words[1]) * (1024 if words[2:] == ["kB"] else 1)
        for words in lines
        if len(words) > 1 and words[1].isdecimal()
    }


def _cgroups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of the process's cgroup and of those above it, whose limits apply too."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        # In a container, the path may be the host's, and the mount is then the group itself.
        mount = root / "sys/fs/cgroup" / controllers
        group = PurePosixPath(path.lstrip("/"))
        yield from (mount / folder for folder in (group, *group.parents))


def _cgroup_rooms(root: Path) -> Iterator[Room]:
    """Files in the cache count as used, but the kernel drops them before it kills."""
    for folder in _cgroups("memory", root):
        for limit_file, usage_file, prefix in (
            ("memory.max", "memory.current", ""),
            ("memory.high", "memory.current", ""),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
        ):
            with suppress(ValueError):  # no such file, or "max"
                limit, usage = (int(_text(folder / file)) for file in (limit_file, usage_file))
                figures = _figures(folder / "memory.stat")
                cached = sum(
                    figures.get(f"{prefix}{age}_file", 0) for age in ("active", "inactive")
                )
                name = "its cgroup (a container's or a job's memory)"
                yield Room(name, limit, usage - cached, is_shared=True)


def physical_memory() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def resident_bytes() -> float:
    """Zero where the system does not say."""
    return _figures(Path("/proc/self/status")).get("VmRSS", 0)


def rooms(root: Path = Path("/")) -> list[Room]:
    status = _figures(root / "proc/self/status")
    own = status.get("VmRSS", 0)
    available = _figures(root / "proc/meminfo").get("MemAvailable", physical_memory() - own)
    found = [Room("the memory that this machine has free", own + available, own, is_shared=True)]
    for kind, figure, name in _PROCESS_LIMITS:
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            found.append(Room(name, limit, status.get(figure, 0), per_thread=_THREAD_ADDRESS_BYTES))
    return [*found, *_cgroup_rooms(root)]


def needed(used: float, more_bytes: float) -> float:
    """The limit under which a process can grow by what the core expects."""
    return used + _MARGIN * more_bytes + _RESERVE


def enough(used: float, more_bytes: float) -> float:
    """The same, for another run."""
    return _NAMED_MARGIN * needed(used, more_bytes)


def tightest(*further: Room) -> Room:
    return min((*rooms(), *further), key=lambda room: room.limit - room.used)


def refusal(
    next_bytes: float, all_bytes: float, is_guess: bool, threads: int, *further: Room
) -> str:
    """Why the process cannot grow by `next_bytes`, or nothing. The solve needs `all_bytes` more."""
    room = tightest(*further)
    if needed(room.used, next_bytes) <= room.limit:
        return ""
    of_threads = room.per_thread * ((threads or usable_cores()) - 1)
    doubt = ", unless the factor fills in more than a planning model's" if is_guess else ""
    return (
        f"the solve does not fit: the process is limited to {size_text(room.limit)} by {room.name}"
        f", and {size_text(enough(room.used + of_threads, all_bytes))} would be enough{doubt}"
    )


def usable_cores(root: Path = Path("/")) -> int:
    """Those that the process may run on, or fewer if its cgroup has less time than that."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    for folder in _cgroups("cpu", root):
        files = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        with suppress(ValueError):  # no such file, or "max"
            quota, period = map(int, " ".join(_text(folder / name) for name in files).split())
            if quota > 0:
                cores = min(cores, math.ceil(quota / period))
    return cores
