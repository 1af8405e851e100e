"""How much memory this process may still take."""

import math
import os
import re
from contextlib import suppress
from pathlib import Path


def free_memory() -> float:
    """The free bytes: the least that the machine, a container and ulimit allow, as far as known."""
    free = [
        1024 * (_read("/proc/meminfo", "MemAvailable:") + _read("/proc/meminfo", "SwapFree:")),
        _read("/sys/fs/cgroup/memory.max") - _read("/sys/fs/cgroup/memory.stat", "anon"),
        _read("/proc/self/limits", "Max address space")
        - 1024 * _read("/proc/self/status", "VmSize:"),
    ]
    if math.isnan(free[0]):
        with suppress(AttributeError, ValueError, OSError):
            free.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min((each for each in free if not math.isnan(each)), default=math.inf)


def _read(path: str, label: str = "") -> float:
    """The number after a label, or NaN."""
    try:
        found = re.search(rf"^{label}\s*(\d+)", Path(path).read_text(), re.MULTILINE)
    except OSError:
        return math.nan
    return float(found[1]) if found else math.nan
