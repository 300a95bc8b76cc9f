"""Refuses what must be held whole and won't fit, before the system ends the process without a word."""

import mmap
import re
from contextlib import suppress
from math import inf
from pathlib import Path

from chasm_stream.files.options import Unreadable

# What the detector takes once it is loaded.
_DETECTOR_ADDRESSES, _DETECTOR_RESIDENT = 350_000_000, 150_000_000
_SMALL = 50_000_000
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_room(needed: int, what: str, way_round: str, beside_the_detector: bool = False) -> None:
    if needed > _SMALL and needed > (room := free_memory(beside_the_detector)):
        sizes = f"about {needed // 10**6:,} MB of memory, and {max(room, 0) // 10**6:,.0f} MB are free"
        raise Unreadable(f"{what} must be held whole, which takes {sizes}; {way_round}")


def free_memory(beside_the_detector: bool = False) -> float:
    """Return the free bytes, or infinity if the system doesn't say."""
    addresses, resident = inf, [inf]
    with suppress(OSError):
        mapped, used = (int(n) * mmap.PAGESIZE for n in Path("/proc/self/statm").read_text().split()[:2])
        if cap := re.search(r"Max address space +(\d+)", Path("/proc/self/limits").read_text()):
            addresses = int(cap[1]) - mapped
        for name in _CONTAINER_LIMITS:
            with suppress(OSError, ValueError):
                resident.append(int(Path(name).read_text()) - used)
        for line in Path("/proc/meminfo").read_text().splitlines():
            if line.startswith("MemAvailable:"):
                resident.append(int(line.split()[1]) * 1024)
    return min(
        addresses - _DETECTOR_ADDRESSES * beside_the_detector,
        min(resident) - _DETECTOR_RESIDENT * beside_the_detector,
    )
