"""The compiled kernel. It needs Numba, which is imported only when a scan first asks for it."""

import importlib
from functools import cache
from typing import Any

LANES = 8  # lines that the kernel takes at once


@cache
def launcher_class() -> Any:
    """Return the kernel's launcher, or None if Numba cannot be used."""
    try:
        numba = importlib.import_module("numba")
    except ImportError:
        return None
    if numba.config.DISABLE_JIT:
        return None
    return importlib.import_module("._launcher", __package__).Launcher
