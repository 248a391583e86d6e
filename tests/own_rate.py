"""Each fit's own false-alarm rate, from raw training sets and by none of the library's methods."""

import numpy as np
from scipy import special, stats

from .support import noise

_ANGLES, _WEIGHTS = special.roots_legendre(48)


def training_sets(rng, count, n, K, field, centred=True):
    """Return white noise's scatter matrices, and its sample means (zero if ``centred``)."""
    if 4 * n < K:  # Bartlett's factor has the same scatter matrix, in fewer rows
        half = 1 if field == "complex" else 0.5
        Z = np.triu(noise(rng, count, n, n, field=field), 1)
        dof = K - (not centred) - np.arange(n)
        Z[:, range(n), range(n)] = np.sqrt(rng.gamma(half * dof, size=(count, n)) / half)
        mean = noise(rng, count, n, field=field) / np.sqrt(K) * (not centred)
    else:
        Z = noise(rng, count, K, n, field=field)
        mean = Z.mean(axis=1) * (not centred)
        Z = Z - mean[:, None]
    return Z.swapaxes(1, 2) @ Z.conj() * (1 if centred else (K + 1) / K), mean


def form_rates(S, r, level, slope):
    """Return P(m1 > level + slope * m2) for a known mean: complex data, or real of rank one."""
    form = np.linalg.inv(S)
    form[:, r:, r:] -= (1 + slope) * np.linalg.inv(S[:, r:, r:])
    values = np.linalg.eigvalsh(form)
    if np.isrealobj(S):  # Craig's integral for the normal tail
        s = 1 / (np.sin(np.pi / 4 * (_ANGLES + 1)) ** 2 * values[:, -1:])
        rest = np.log1p(-s[..., None] * values[:, None, :-1]).sum(axis=-1)
        return np.exp(-(s * level + rest) / 2) @ _WEIGHTS / 2
    total = 0
    for i in range(len(S[0]) - (r if slope >= 0 else len(S[0])), len(S[0])):  # partial fractions
        others = np.delete(values, i, axis=1) / values[:, i, None]
        total = total + np.exp(-level / values[:, i]) / np.prod(1 - others, axis=1)
    return total


def raw_rates(S, mean, r, alarm, draws, rng):
    """Count alarms on raw snapshots; ``alarm(m1, m2, amplitude)`` decides."""
    field = "real" if np.isrealobj(S) else "complex"
    x = noise(rng, len(S), len(S[0]), draws, field=field) - mean[..., None]
    whitened = np.linalg.inv(np.linalg.cholesky(S[:, ::-1, ::-1])) @ x[:, ::-1]
    power = np.abs(whitened) ** 2
    return alarm(power[:, -r:].sum(1), power[:, :-r].sum(1), whitened[:, -1].real).mean(axis=1)


def conditional_rates(S, mean, boundary, signed, draws, rng):
    """Average the amplitude's exact tail over draws of the other channels; for rank one."""
    field = "real" if np.isrealobj(S) else "complex"
    x = noise(rng, len(S), len(S[0]) - 1, draws, field=field) - mean[:, 1:, None]
    solved = np.linalg.inv(S[:, 1:, 1:]) @ x
    centre = -mean[:, :1] - (S[:, :1, 1:] @ solved)[:, 0]
    m1 = boundary(np.sum(x.conj() * solved, axis=1).real)
    reach = np.sqrt(np.clip(m1 / np.linalg.inv(S)[:, :1, 0].real, 1e-9, None))
    if field == "complex":
        reach = np.minimum(reach, np.abs(centre) + 20)
        return stats.ncx2.sf(2 * reach**2, 2, 2 * np.abs(centre) ** 2).mean(axis=1)
    return (special.ndtr(centre - reach) + (not signed) * special.ndtr(-centre - reach)).mean(
        axis=1
    )


def refined(rates, count, pfa, stages):
    """Call ``rates(rows, draws)`` in ``(draws, factor)`` stages, on sets within a factor of pfa."""
    result = np.full(count, pfa)
    for draws, factor in stages:
        rows = np.flatnonzero((result > pfa / factor) & (result < pfa * factor))
        for part in np.array_split(rows, 1 + len(rows) * draws // 2**16):
            result[part] = rates(part, draws) if len(part) else []
    return result


def line_of(name, eta):
    """Return the level and the slope of a detector's straight boundary."""
    odds = eta / (1 - eta)
    return {
        "GLRT": (eta, eta),
        "AMF": (eta, 0),
        "EnergyDetector": (eta, -1),
        "ACE": (0, odds),
        "ABORT": (odds - 1, odds),
        "Kalson": (eta, 2.5 * eta),
    }[name]


def boundary_of(statistic, eta):
    """Return the m1 at which ``statistic(m1, m2)`` reaches ``eta``, as a function of m2."""
    m2 = np.geomspace(1e-7, 1e5, 20_000)
    low, high = np.full((2, len(m2)), [[-25.0], [25.0]])
    for _ in range(40):
        middle = (low + high) / 2
        above = statistic(np.exp(middle), m2) > eta
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return lambda at: np.exp(np.interp(np.log(at), np.log(m2), high))
