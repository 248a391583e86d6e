"""The laws in 30-digit arithmetic, sharing no code or method with the package."""

import mpmath as mp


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
