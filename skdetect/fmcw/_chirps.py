"""A radar's timing and sweep: what they make of each FFT bin, and units that cannot be meant."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array
from .._validation import check_count, check_number
from .._warn import warn
from ..exceptions import DataWarning

_LIGHT = 299_792_458.0  # metres per second

# These limits admit the slowest FMCW radars, which watch the sea at 5 MHz with sweeps of 25 kHz
# that last a second. A value from a millimetre-wave radar's data sheet falls outside them.
_LEAST_CARRIER, _LONGEST_PERIOD, _LEAST_RELATIVE_SWEEP = 1e6, 5.0, 1e-6


@dataclass(frozen=True)
class Chirps:
    """The arguments of `range_doppler` that describe the radar, in SI units."""

    sample_rate: float
    slope: float
    chirp_period: float
    carrier: float
    n_tx: int

    @classmethod
    def checked(cls, n_samples: int, n_tx: int, **values: float) -> "Chirps":
        """Return the description of a radar that could exist, or name the slip."""
        numbers = {name: check_number(value, name) for name, value in values.items()}
        self = cls(n_tx=check_count(n_tx, "n_tx", 1), **numbers)
        for name in ("sample_rate", "chirp_period"):
            if numbers[name] <= 0:
                raise ValueError(f"{name} must be positive; got {numbers[name]:g}.")
        self._check_timing(n_samples)
        self._check_sweep(n_samples)
        return self

    def _check_timing(self, n_samples: int) -> None:
        if self.chirp_period > _LONGEST_PERIOD:
            raise ValueError(
                f"chirp_period={self.chirp_period:g} is too long for a radar. It is in seconds, "
                "not microseconds: 184 µs is 184e-6."
            )
        duration = n_samples / self.sample_rate
        n_fitting = self.chirp_period / duration * 1.001  # the user's figures may be rounded
        fault = f"{n_samples} samples at sample_rate={self.sample_rate:g} take {duration:.3g} s"
        if n_fitting < 1:
            raise ValueError(
                f"{fault}, which is longer than chirp_period={self.chirp_period:g}. sample_rate is "
                "in Hz, not MHz or ksps: 2500 ksps is 2.5e6. chirp_period is in seconds, and the "
                "last axis of adc holds the samples of one chirp."
            )
        if n_fitting < self.n_tx:
            warn(
                f"{fault}, so {self.n_tx} transmitters cannot take turns in chirp_period="
                f"{self.chirp_period:g}. That is the time between two chirps of one transmitter: "
                "multiply the time from one chirp to the next by n_tx.",
                DataWarning,
            )

    def _check_sweep(self, n_samples: int) -> None:
        if self.carrier < _LEAST_CARRIER:
            raise ValueError(
                f"carrier={self.carrier:g} is too low for a radar. It is in Hz, not GHz or MHz: "
                "77 GHz is 77e9."
            )
        sweep = abs(self.slope) * n_samples / self.sample_rate
        fault = f"slope={self.slope:g} sweeps {sweep:.3g} Hz in {n_samples} samples"
        if sweep < _LEAST_RELATIVE_SWEEP * self.carrier:
            raise ValueError(
                f"{fault}, which is too little for a radar. It is in Hz/s, not MHz/µs: 60 MHz/µs "
                "is 60e12."
            )
        if sweep > 2 * self.carrier:
            raise ValueError(
                f"{fault}, which carrier={self.carrier:g} has no room for. slope is in Hz/s and "
                "carrier in Hz: 60 MHz/µs is 60e12, and 77 GHz is 77e9."
            )

    def ranges(self, n_samples: int, n_kept: int) -> tuple[Array, dict[str, Any]]:
        """Return each bin's range: an echo's beat frequency is the slope times its delay."""
        period = self.sample_rate * _LIGHT / abs(2 * self.slope)
        return np.arange(n_kept) * (period / n_samples), {"units": "m", "modulo": period}

    def velocities(self, n_chirps: int) -> tuple[Array, dict[str, Any]]:
        """Return each bin's velocity: the phase turns once for each half wavelength of range."""
        period = _LIGHT / (2 * self.carrier) / self.chirp_period
        return _cycles(n_chirps) * period, {"units": "m/s", "modulo": period}

    def delay_correction(self, n_chirps: int, n_antennas: int) -> Array:
        """Return the factors (velocity, antenna) that undo a target's motion between transmitters.

        This is the Doppler compensation of time-division MIMO. Left out, that motion's phase is
        taken for part of the target's angle.
        """
        delays = np.repeat(np.arange(self.n_tx) / self.n_tx, n_antennas // self.n_tx)
        return np.exp(-2j * np.pi * np.outer(_cycles(n_chirps), delays))


def _cycles(n_chirps: int) -> Array:
    """Return each Doppler bin's cycles per chirp, with zero in bin ``n_chirps // 2``."""
    return (np.arange(n_chirps) - n_chirps // 2) / n_chirps
