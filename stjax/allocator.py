"""Keeps freed memory in the process, on huge pages, for commands that train.

XLA asks for a step's scratch memory anew at every step. glibc would map it afresh each time, and the kernel
would clear every page, which takes a fifth of DGCN's step. Pages of 2 MB then spare most address look-ups.
"""

import ctypes
import functools
import mmap
import os
import platform
from pathlib import Path

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8  # The numbers of mallopt's parameters.
_MOST_BYTES = 2**33
_OVERCOMMIT = Path("/proc/sys/vm/overcommit_memory")


@functools.cache
def keep_freed_memory() -> None:
    """Call it early, before JAX starts its threads. It leaves alone an allocator that the user has set up."""
    if platform.libc_ver()[0] != "glibc":
        return
    if any(name.startswith("MALLOC_") or name == "GLIBC_TUNABLES" for name in os.environ):
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(_ARENA_MAX, 1)  # A thread's own arena maps whatever is larger than 64 MB.
    libc.mallopt(_MMAP_MAX, 0)
    libc.mallopt(_TRIM_THRESHOLD, -1)
    if _addresses_are_free():
        _grow_heap_on_huge_pages(libc)


def _addresses_are_free() -> bool:
    """Whether addresses cost nothing until they are written to. Some clusters count them as memory."""
    import resource  # Windows has none.

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    is_strict = not _OVERCOMMIT.exists() or _OVERCOMMIT.read_text().strip() == "2"
    return not is_strict and all(limit == resource.RLIM_INFINITY for limit in limits)


def _grow_heap_on_huge_pages(libc: ctypes.CDLL) -> None:
    """glibc has a setting for this, but reads it only when the process starts."""
    size = min(os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE // 2, _MOST_BYTES)
    libc.valloc.restype = ctypes.c_void_p
    if block := libc.valloc(ctypes.c_size_t(size)):
        libc.madvise(ctypes.c_void_p(block), ctypes.c_size_t(size), mmap.MADV_HUGEPAGE)
        libc.free(ctypes.c_void_p(block))
