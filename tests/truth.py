"""Exact values from mpmath, which shares nothing with the code under test."""

import mpmath
import numpy as np


def generator(dist):
    """``A``, with a diagonal that gives a row of rounding noise no exit, as phnumba reads it."""
    A = mpmath.matrix(dist.A.tolist())
    for i in range(dist.order):
        total = mpmath.fsum(A[i, :])
        if abs(total) <= 1e-15 * -A[i, i]:
            A[i, i] -= total
    return A


def exact(dist, x, digits=120):
    """The cdf, sf and pdf at a point, as mpmath numbers."""
    with mpmath.workdps(digits):
        A, alpha = generator(dist), mpmath.matrix([dist.alpha.tolist()])
        alpha *= (1 - mpmath.mpf(dist.atom)) / mpmath.fsum(alpha)
        row = alpha * mpmath.expm(A * mpmath.mpf(float(x)))
        sf = mpmath.fsum(row)
        return 1 - sf, sf, -mpmath.fsum(row * A)


def exact_cdf(dist, points):
    return np.array([float(exact(dist, x, 50)[0]) for x in points])


def exact_moment(dist, k):
    with mpmath.workdps(80):
        row = mpmath.matrix([dist.alpha.tolist()]) * (-generator(dist)) ** -k
        return float(mpmath.factorial(k) * mpmath.fsum(row))


def assert_same_distribution(dist, other, rtol=2e-9):
    """Both tails, by mpmath."""
    for x in (
        *dist.ppf(dist.atom + np.array([1e-8, 0.2])),
        *dist.isf([0.1 * (1 - dist.atom), 1e-10]),
    ):
        want, got = exact(dist, x, 50)[:2], exact(other, x, 50)[:2]
        np.testing.assert_allclose(np.array(got, float), np.array(want, float), rtol=rtol)
