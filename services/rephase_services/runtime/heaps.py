"""Keeping glibc's heaps small. Other C libraries are left alone."""

import ctypes
import os
import sys
from contextlib import suppress

_M_ARENA_MAX = -8


def share() -> None:
    """glibc would give the threads eight heaps a core, each keeping the most that it ever held."""
    if sys.platform == "linux" and "MALLOC_ARENA_MAX" not in os.environ:
        with suppress(AttributeError):
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 2)


def trim() -> None:
    """Return freed memory to the system. By itself, glibc returns only that at a heap's end."""
    if sys.platform == "linux":
        with suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)
