"""Sizes that are refused before anything of that size is built."""

from contextlib import suppress
from pathlib import Path

import psutil

from .._warn import warn
from ..exceptions import DataWarning

MAX_CHANNELS = 2**14
MAX_LOOKS = 2**16
MAX_STATISTIC = 1e300  # where a ratio of determinants stops, short of overflow
MAX_TRIALS = 10**10
MAX_SPLITS = 10**7

_MATRICES = 8  # of N x N, at once, while a covariance is factored
_GROUP_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def memory_limit() -> float:
    """Return the most bytes that this process could hold."""
    limits = [psutil.virtual_memory().total + psutil.swap_memory().total]
    for path in _GROUP_LIMITS:  # a container's share
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (allowed := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
            limits.append(max(allowed - process.memory_info().vms, 0))
    return min(limits)


def check_memory(n_bytes: float, what: str, cure: str) -> None:
    """Raise if ``what`` cannot fit in memory."""
    if n_bytes > 2**26 and n_bytes > (limit := memory_limit()):
        raise ValueError(
            f"{what} would take {n_bytes / 1e9:.3g} GB of memory, and there are "
            f"{limit / 1e9:.3g} GB. {cure}"
        )


def check_width(n_channels: int, slip: str, n_snapshots: int | None = None) -> None:
    """Refuse too many channels for a covariance matrix; ``slip`` is the likely mistake."""
    if n_channels > MAX_CHANNELS:
        raise ValueError(
            f"There are {n_channels} channels, and the limit is {MAX_CHANNELS}. {slip}"
        )
    check_memory(_MATRICES * 16 * n_channels**2, f"A covariance of {n_channels} channels", slip)
    if n_snapshots is not None and n_channels >= max(512, 16 * n_snapshots):
        warn(
            f"There are {n_channels} channels and only {n_snapshots} snapshots to train on, and "
            f"the work grows as the cube of the channels. {slip}",
            DataWarning,
        )


ROWS_SLIP = "Snapshots are rows, so X may be transposed."
CUBE_SLIP = (
    "Channels are the last axis, so X may be transposed: use np.moveaxis(X, channel_axis, -1)."
)
