"""How much memory this process can still take."""

import sys
from collections.abc import Iterator
from pathlib import Path

_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# The limit, the use, and the key of the cache that can be given back; in cgroups version 2, then version 1.
_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def available_memory() -> int:
    """The least that the machine, `ulimit` and any container leave, in bytes."""
    import psutil

    return max(min([psutil.virtual_memory().available, *_left_by_ulimit(), *_left_by_groups()]), 0)


def _left_by_ulimit() -> Iterator[int]:
    if sys.platform != "linux":
        return
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    for kind, size in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
        if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
            yield limit - size


def _left_by_groups() -> Iterator[int]:
    for line in _text(_OWN_GROUPS).splitlines():
        _, controllers, path = line.split(":", 2)
        for controller in _FILES.keys() & controllers.split(","):
            limit_file, use_file, cache_key = _FILES[controller]
            own = Path(path.lstrip("/"))
            for folder in (_GROUPS / controller / group for group in (own, *own.parents)):
                limit, use = _text(folder / limit_file), _text(folder / use_file)
                if limit.isdecimal() and use.isdecimal():
                    words = _text(folder / "memory.stat").split()
                    yield (
                        int(limit) - int(use) + int(dict(zip(words[::2], words[1::2], strict=False)).get(cache_key, 0))
                    )


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
