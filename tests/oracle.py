"""The laws by other routes than the package's."""

import mpmath as mp
import numpy as np
from scipy import stats

from skdetect._numerics import noncentral_sf


def tau_tail(x, a, b, mean):
    """Return the noncentral beta prime tail as P(G_b < Y / x), integrating over Y's density."""
    if x <= 0 or mp.isinf(x):
        return mp.mpf(x <= 0)
    if mean == 0:
        return mp.betainc(b, a, 0, 1 / (1 + x), regularized=True)

    def integrand(y):
        bessel = mp.besseli(a - 1, 2 * mp.sqrt(mean * y))
        density = mp.exp(-y - mean) * (y / mean) ** ((a - 1) / 2) * bessel
        return density * mp.gammainc(b, 0, y / x, regularized=True)

    spread = mp.sqrt(a + 2 * mean)
    points = sorted({max(a + mean + k * spread, 0) for k in (-12, -4, 0, 4, 12, 40)})
    return mp.quad(integrand, points)


def log_ratio(p1, p2, a, b, mean):
    """Return the log of the paper's likelihood ratio."""
    return mp.log(mp.hyp1f1(-b, a, -mean * p2 * (1 - p1), maxterms=10**6)) - mean * p1 * p2


def exceedance(statistic, eta, a, b, c, mean):
    """Integrate on a fixed, dense grid in log m2, bisecting for the boundary and for its kinks.

    Only the tail of tau is the package's; it is tested on its own against `tau_tail`.
    """

    def bisect(is_above, low, high):
        for _ in range(60):
            middle = (low + high) / 2
            above = is_above(middle)
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return high

    def detects(log_tau, s):
        return statistic(np.exp(log_tau) * (1 + np.exp(s)), np.exp(s)) > eta

    spread = np.sqrt(1 / c + 1 / (a + b))
    edges = np.log(c / (a + b)) + spread * np.sinh(np.linspace(-4.7, 4.7, 1200))
    for end in (-80.0, 80.0):
        state = detects(end, edges)
        for i in np.flatnonzero(state[1:] != state[:-1])[::-1]:
            kink = bisect(lambda s, e=end, old=state[i]: detects(e, s) != old, *edges[i : i + 2])
            steps = np.geomspace(1e-15, 0.1, 60)
            edges = np.sort(np.r_[edges, kink, kink - steps, kink + steps])
    nodes, weights = np.polynomial.legendre.leggauss(8)
    s = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    log_density = c * s - (a + b + c) * np.log1p(np.exp(s))
    mass = np.exp(log_density - log_density.max()) * np.diff(edges)[:, None] * weights
    log_tau = bisect(lambda x: detects(x, s), np.full(s.shape, -80.0), np.full(s.shape, 80.0))
    tau = np.where(log_tau < 80, np.exp(log_tau), np.inf)
    return np.sum(mass * noncentral_sf(tau, a, b, mean / (1 + np.exp(s)))) / mass.sum()


def invariants(Z, X, H, J, digits=60):
    """Return m1 and m2 of each row from the quadratic forms."""
    with mp.workdps(digits):
        Z, H, J = (mp.matrix(each.tolist()) for each in (Z, H, J))
        inverse = (Z.T * Z.conjugate()) ** -1
        both = mp.matrix([[*j, *h] for j, h in zip(J.tolist(), H.tolist(), strict=True)])

        def inside(A, x):
            v = A.H * inverse * x
            return (v.H * (A.H * inverse * A) ** -1 * v)[0].real

        rows = [mp.matrix(x.tolist()) for x in X]
        m1 = [inside(both, x) - inside(J, x) for x in rows]
        m2 = [(x.H * inverse * x)[0].real - inside(both, x) for x in rows]
        return [float(v) for v in m1], [float(v) for v in m2]


def conditional_pfa(S, name, eta):
    """Return each estimate's own Pfa on white complex noise, for a signal in the first channel.

    The test is a Hermitian form with one positive eigenvalue, whose tail is a finite product.
    """
    inverse = np.linalg.inv(S)
    m1 = inverse[:, :, :1] * inverse[:, :1, :] / inverse[:, :1, :1]
    weight, level = {"AMF": (0, eta), "GLRT": (eta, eta), "ACE": (eta / (1 - eta), 0)}[name]
    values = np.linalg.eigvalsh(m1 - weight * (inverse - m1))
    return np.exp(-level / values[:, -1]) / np.prod(1 - values[:, :-1] / values[:, -1:], axis=1)


def simulated_pfa(rng, name, model, thresholds, sets, turns, N=8, K=16):
    """Return the mean of `conditional_pfa` over white training sets, and its standard error."""
    means = []
    for _ in range(sets // 1000):
        if model == "tyler":
            Z = rng.normal(size=(1000, K, 2 * N)).view(complex)
            S = np.eye(N)
            for _ in range(30):
                lengths = np.sum(Z.conj() @ np.linalg.inv(S) * Z, axis=-1).real
                S = np.swapaxes(Z / lengths[..., None], 1, 2) @ Z.conj() * (N / K)
        else:  # in the basis that makes a persymmetric covariance real
            Z = rng.normal(size=(1000, 2 * K, N)) / np.sqrt(2)
            S = np.swapaxes(Z, 1, 2) @ Z
        group = stats.unitary_group if model == "tyler" else stats.ortho_group
        turned = [U @ S @ U.conj().T for U in group.rvs(N, turns, random_state=rng)]
        tails = [[_weighted_tail(T, name, model, e, K) for T in turned] for e in thresholds]
        means.append(np.mean(tails, axis=1))
    means = np.hstack(means)
    return means.mean(axis=1), stats.sem(means, axis=1)


def _weighted_tail(S, name, model, eta, K):
    """Shrink the signal channel's gamma-distributed pivot, which drives the tail, and reweight."""
    if model == "tyler" or name == "ACE":
        return conditional_pfa(S, name, eta)
    pivot, shrink, S = 1 / np.linalg.inv(S)[:, 0, 0], 1 / (1 + 0.6 * eta), S.copy()
    S[:, 0, 0] -= pivot * (1 - shrink)
    weight = shrink ** (K - (S.shape[1] - 1) / 2) * np.exp(pivot * (1 - shrink))
    return weight * conditional_pfa(S, name, eta)
