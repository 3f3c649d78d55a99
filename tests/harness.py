"""The statistical harness for every sampler.

Each function below raises a false alarm with probability at most ``FALSE_ALARM``, a few times that
where it calls several. The suite makes about 2,000 such checks, so a correct library would fail it
for about one choice of seeds in 500. The seeds are fixed.
"""

import numpy as np
from scipy import stats

FALSE_ALARM = 1e-6

_TAILS = 10.0 ** -np.arange(2, 10)


def assert_counts(counts, probabilities):
    """An exact binomial test of each bin, which reaches the tails, and a chi-square test of all."""
    counts, probabilities = np.asarray(counts), np.clip(probabilities, 0, 1)
    size = counts.sum()
    assert abs(probabilities.sum() - 1) < 1e-8
    low = stats.binom.cdf(counts, size, probabilities)
    high = stats.binom.sf(counts - 1, size, probabilities)
    worst = np.minimum(low, high).argmin()
    assert min(low[worst], high[worst]) > FALSE_ALARM / (4 * len(counts)), (
        f"bin {worst}: {counts[worst]} values, {size * probabilities[worst]:.6g} expected"
    )
    large = size * probabilities >= 50
    if large.sum() > 1:
        shares = probabilities[large] / probabilities[large].sum()
        assert stats.chisquare(counts[large], counts[large].sum() * shares).pvalue > FALSE_ALARM / 2


def assert_binned(values, edges, cdf):
    """``cdf`` holds the exact probabilities of not exceeding each of the rising ``edges``."""
    counts = np.bincount(np.searchsorted(edges, values), minlength=len(edges) + 1)
    assert_counts(counts, np.diff(cdf, prepend=0.0, append=1.0))


def assert_independent(values, lags=(1, 2, 8, 64, 2048, 16384)):
    """Contingency tests of disjoint pairs: neighbours, and those a vector, batch or block apart."""
    cuts = np.unique(np.quantile(values[:100_000], np.arange(1, 6) / 6, method="lower"))
    classes = np.searchsorted(cuts[cuts < values.max()], values)
    kinds = classes.max() + 1
    for lag in lags:
        if len(values) >= max(2 * lag, 2000):
            pairs = classes[: len(values) // (2 * lag) * 2 * lag].reshape(-1, 2, lag)
            table = np.bincount((pairs[:, 0] * kinds + pairs[:, 1]).ravel(), minlength=kinds**2)
            pvalue = stats.chi2_contingency(table.reshape(kinds, kinds)).pvalue
            assert pvalue > FALSE_ALARM / len(lags), f"lag {lag}"


def quantile_edges(dist):
    """Fifty bins of equal mass, and a bin for each decade of both tails."""
    mass = 1 - dist.atom
    lower = dist.ppf(dist.atom + mass * np.concatenate([_TAILS, np.arange(1, 50) / 50]))
    return np.unique(np.concatenate([[0.0], lower, dist.isf(mass * _TAILS)]))


def assert_sample_of(values, dist):
    """The support, the bins and the independence. ``dist``'s own cdf is tested elsewhere."""
    assert np.isfinite(values).all()
    assert not np.signbit(values).any()
    edges = quantile_edges(dist)
    assert_binned(values, edges, dist.cdf(edges))
    assert_independent(values)


def affordable(sampler, most=1_000_000):
    """A sample size that takes a fraction of a second."""
    return int(min(most, max(1e8 / sampler._program.nanoseconds, 50)))
