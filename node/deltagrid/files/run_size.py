"""Refusing a run that is too large, before any of it is held in memory."""

import os
import resource
from contextlib import suppress
from pathlib import Path

__all__ = ["size_fault"]

_MAX_SLOTS = 5_000_000  # over nine years of minutes
_MAX_MEMBER_SLOTS = 100_000_000  # a year of 180 homes at one minute fits
# A simulation's peak, as it writes its results, beyond what the program needs to start.
_BYTES_PER_SLOT, _BYTES_PER_MEMBER_SLOT = 400, 64
_CGROUPS = Path("/sys/fs/cgroup")


def size_fault(slots: int, members: int) -> str | None:
    """Why a run of this size cannot be held, if it cannot."""
    need_bytes = slots * (_BYTES_PER_SLOT + members * _BYTES_PER_MEMBER_SLOT)
    if slots > _MAX_SLOTS:
        reason = f"the limit is {_MAX_SLOTS:,} slots"
    elif slots * members > _MAX_MEMBER_SLOTS:
        reason = f"the limit for slots times members is {_MAX_MEMBER_SLOTS:,}"
    elif need_bytes > (room_bytes := _room_bytes()):
        reason = f"they need about {need_bytes // 10**6:,} MB, of {room_bytes // 10**6:,} MB here"
    else:
        return None
    return (
        f"{slots:,} slots of {members} member{'s' * (members != 1)} are too many to hold: {reason}"
    )


def _room_bytes() -> int:
    """The memory that this process may still take: of the machine, its container and its limits."""
    page_bytes, mapped, resident = os.sysconf("SC_PAGE_SIZE"), 0, 0
    with suppress(OSError):
        mapped, resident = map(int, Path("/proc/self/statm").read_text("ascii").split()[:2])
    totals = [os.sysconf("SC_PHYS_PAGES") * page_bytes, *_cgroup_limits_bytes()]
    rooms = [total - resident * page_bytes for total in totals]
    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            rooms.append(limit - mapped * page_bytes)
    return max(min(rooms), 0)


def _cgroup_limits_bytes() -> list[int]:
    files, limits = [_CGROUPS / "memory" / "memory.limit_in_bytes"], []
    with suppress(OSError, ValueError):
        own = Path(Path("/proc/self/cgroup").read_text("utf-8").rpartition("0::/")[2].strip())
        files += [_CGROUPS / group / "memory.max" for group in (own, *own.parents)]
    for file in files:
        with suppress(OSError, ValueError):  # "max" is no limit
            limits.append(int(file.read_text("ascii")))
    return limits
