import functools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import phnumba as phn
from tests.harness import FALSE_ALARM, assert_binned, assert_counts, assert_sample_of
from tests.models import CASE_STUDY, OWN, other, random_models

BURSTY = phn.MarkovianArrivalProcess([[-10.5, 0.3], [0.05, -1.1]], [[10, 0.2], [0.05, 1]])
SMOOTH = phn.hyper_erlang([0.8, 0.2], [2, 1], [3, 0.5])
STEPS = phn.DiscretePhaseType([0.5, 0.2], [[0.3, 0.6], [0.1, 0.5]])


def assert_mean(values, want, batches=100):
    """For a dependent series: a t-test of batch means."""
    means = values[: len(values) // batches * batches].reshape(batches, -1).mean(axis=1)
    assert stats.ttest_1samp(means, want).pvalue > FALSE_ALARM


def assert_follows(values, process, lags=(1, 2, 10)):
    marginal = process.marginal()
    assert_sample_of(values[::100], marginal)  # far enough apart to be independent
    scores = (values - marginal.mean()) / marginal.std()
    for lag in lags:
        assert_mean(scores[lag:] * scores[:-lag], process.autocorrelation(lag))


def test_published_maps():
    case = other("map_negative_correlation")
    process = phn.MarkovianArrivalProcess(case["D0"], case["D1"])
    assert_allclose(
        [process.marginal().moment(k) for k in (1, 2, 3)], case["published"]["moments"], rtol=1e-12
    )
    assert_allclose(process.autocorrelation([1]), case["published"]["lag_correlations"], rtol=1e-12)
    assert_follows(process.sample(2 * 10**6, rng=1), process)


@pytest.mark.parametrize("name", ["map_rounded5", "map_bellcore16"])
def test_fitted_maps(name):
    process = phn.MarkovianArrivalProcess(other(name)["D0"], other(name)["D1"])
    assert_allclose((process.D0 + process.D1).sum(axis=1), 0, atol=1e-11)
    assert process.rate() * process.marginal().mean() == pytest.approx(1, rel=1e-12)
    marginal, rng = process.marginal(), np.random.default_rng(1)
    pairs = np.array([process.sample(2, rng=rng) for _ in range(10_000)])
    assert_sample_of(pairs[:, 1], marginal)


def test_alternating_intervals():
    process = phn.MarkovianArrivalProcess([[-1, 0], [0, -2]], [[0, 1], [2, 0]])
    assert_allclose(
        process.autocorrelation([0, 1, 2, 10**6 + 1]), [1, -1 / 11, 1 / 11, -1 / 11], rtol=1e-9
    )
    assert_allclose(process.stationary_vector(), [2 / 3, 1 / 3])
    assert_allclose(process.stationary_vector("event"), [0.5, 0.5])
    assert process.rate() == pytest.approx(4 / 3)
    assert process.joint_moment(2, 1, lag=3) == pytest.approx((2 * 0.5 + 0.5 * 1) / 2)
    x, y = np.array([[0.3], [2.0]]), np.array([0.0, 1.0, 40.0])
    assert_allclose(process.joint_pdf(x, y), np.exp(-x - 2 * y) + np.exp(-2 * x - y), rtol=1e-12)
    assert_allclose(
        process.joint_pdf(x, y, 2), np.exp(-x - y) / 2 + 2 * np.exp(-2 * (x + y)), rtol=1e-12
    )
    assert_array_equal(process.joint_pdf([-1, np.inf, np.nan], 1), [0, 0, np.nan])
    for start in (1, [0, 1]):
        values = process.sample(200_000, rng=1, start=start)
        assert_sample_of(values[::2], phn.exponential(2))
        assert_sample_of(values[1::2], phn.exponential(1))


def test_sampled_correlations():
    values = BURSTY.sample(3 * 10**6, rng=1)
    assert_follows(values, BURSTY)
    with pytest.raises(AssertionError):
        assert_follows(np.random.default_rng(1).permutation(values), BURSTY)


def test_small_correlations_keep_their_digits():
    first, second, far = BURSTY.autocorrelation([1, 2, 1001])
    assert far == pytest.approx(first * (second / first) ** 1000, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("D0", "D1", "message"),
    [
        ([[-1]], [[1, 0], [0, 1]], "order 1 but D1"),
        ([[-1]], [[0.9]], "row 0 of D0 \\+ D1 sums to -0.1"),
        ([[-1, 2], [1, -1]], [[-1, 0], [0, 0]], r"D1\[0, 0\] is negative"),
        ([[-1, 1], [1, -1]], [[0, 0], [0, 0]], "never absorbs"),
        ([[-1, 0], [0, -2]], [[1, 0], [0, 2]], "no single stationary state"),
        ([[-1, 0], [0, -2]], [[0, 2], [1, 0]], "transpose of D0 and D1"),
    ],
)
def test_bad_maps(D0, D1, message):
    with pytest.raises(ValueError, match=message):
        phn.MarkovianArrivalProcess(D0, D1)


PROCESSES = [
    BURSTY,
    phn.RenewalProcess(CASE_STUDY),
    phn.RenewalProcess(OWN["atom"], stationary=True),
    phn.Superposition(SMOOTH, 7),
    phn.Superposition(OWN["atom"], 3),
    phn.Superposition(STEPS, 50),
]


@pytest.mark.parametrize("process", PROCESSES, ids=repr)
def test_chunks_and_horizons_continue_one_path(process):
    whole = process.sample(30_000, rng=5)
    for chunk_size in (7, 17_000):
        chunks = pickle.loads(pickle.dumps(process)).chunks(30_000, rng=5, chunk_size=chunk_size)
        assert_array_equal(np.concatenate(list(chunks)), whole)
    assert process.sample(rng=5) == whole[0]
    assert_array_equal(
        process.sample(out=np.empty((3, 10), whole.dtype).T, rng=5).ravel(), whole[:30]
    )
    if whole.dtype == float:
        times = np.cumsum(whole)
        assert_array_equal(process.event_times(times[20_000], rng=5), times[times <= times[20_000]])
        with pytest.raises(ValueError, match="memory"):
            process.event_times(1e200)
    with pytest.raises(ValueError, match="start must be"):
        process.sample(start="now")


@pytest.mark.parametrize(
    ("process", "law"),
    [
        (phn.RenewalProcess(SMOOTH, stationary=True), SMOOTH.equilibrium()),
        (BURSTY, BURSTY.marginal().equilibrium()),
        (phn.Superposition(SMOOTH, 2), phn.minimum(SMOOTH.equilibrium(), SMOOTH.equilibrium())),
    ],
)
def test_a_start_at_a_typical_time(process, law):
    rng = np.random.default_rng(1)
    assert_sample_of(np.array([process.sample(rng=rng, start="time") for _ in range(8000)]), law)


def exact_map(dist, r):
    def summed(matrix):
        sizes = [dist.order**k for k in range(r)]
        return sum(
            functools.reduce(np.kron, (np.eye(a), matrix, np.eye(b)))
            for a, b in zip(sizes, sizes[::-1], strict=True)
        )

    return phn.MarkovianArrivalProcess(
        summed(dist.A), summed(np.outer(-dist.A.sum(axis=1), dist.alpha))
    )


@pytest.mark.parametrize("r", [1, 2, 3])
def test_superposition_is_the_exact_map(r):
    process, rng = phn.Superposition(SMOOTH, r), np.random.default_rng(1)
    assert_follows(process.sample(2 * 10**6, rng=rng), exact_map(SMOOTH, r))
    assert_sample_of(
        np.array([process.sample(rng=rng) for _ in range(5000)]), exact_map(SMOOTH, r).marginal()
    )


@pytest.mark.parametrize(
    ("dist", "r"),
    [(phn.erlang(19, 1), 12), (OWN["atom"], 5), (phn.hypoexponential([1, 1e15, 2]), 4)],
)
def test_superposition_is_a_merge(dist, r):
    size, rng = 10**6, np.random.default_rng(2)
    single = phn.RenewalProcess(dist, stationary=True)
    horizon = 1.05 * size * dist.mean() / r
    merged = np.diff(
        np.sort(np.concatenate([single.event_times(horizon, rng=rng) for _ in range(r)]))
    )
    both = merged[:size], phn.Superposition(dist, r).sample(size, rng=rng)
    assert stats.ks_2samp(*(values[::20] for values in both)).pvalue > FALSE_ALARM
    correlations = [
        [np.corrcoef(x[1:], x[:-1])[0, 1] for x in values.reshape(100, -1)] for values in both
    ]
    assert stats.ttest_ind(*correlations).pvalue > FALSE_ALARM


def test_very_many_processes_are_poisson():
    assert_sample_of(
        phn.Superposition(SMOOTH, 10**12).sample(10**6, rng=1),
        phn.exponential(1e12 / SMOOTH.mean()),
    )


@pytest.mark.parametrize("r", [1, 10, 400])
def test_discrete_superposition_is_a_merge(r):
    epochs, rng = 40_000, np.random.default_rng(3)
    renewals = np.cumsum(STEPS.sample((r, int(1.2 * epochs / STEPS.mean())), rng=rng), axis=1)
    merged = np.bincount(renewals.ravel())[100 : epochs + 100]
    counts = phn.Superposition(STEPS, r).sample(epochs, rng=rng)
    assert_mean(counts, r / STEPS.mean())
    assert stats.ks_2samp(counts[::5], merged[::5]).pvalue > FALSE_ALARM
    for lag in (0, 1):
        a, b = ((x - r / STEPS.mean()).reshape(100, -1) for x in (counts, merged))
        assert (
            stats.ttest_ind(*((x * np.roll(x, lag, axis=1)).mean(axis=1) for x in (a, b))).pvalue
            > FALSE_ALARM
        )


def test_discrete_superposition_is_stationary_from_the_first_epoch():
    r, chance = 10**9, 1 / 3
    counts = phn.Superposition(phn.DiscretePhaseType([1, 0, 0], np.eye(3, k=1)), r).sample(6, rng=1)
    assert counts[:3].sum() == r
    assert_array_equal(counts[:3], counts[3:])
    assert_counts(counts[:3], [chance] * 3)


@pytest.mark.parametrize("t", [0.0, 1e-8, 0.7, 3000.0])
def test_erlang_renewals_in_closed_form(t):
    process, k = phn.RenewalProcess(phn.erlang(2, 3)), np.floor(1.5 * t) + np.arange(-1, 3)
    want = stats.poisson.pmf(2 * k, 3 * t) + stats.poisson.pmf(2 * k + 1, 3 * t)
    assert_allclose(process.count_pmf(k, t), want, rtol=1e-10, atol=1e-45)
    second = -math.expm1(-6 * t) / 2
    assert_allclose(process.phase_distribution(t), [1 - second, second], rtol=1e-12)
    assert process.residual_life(t).mean() == pytest.approx((2 - second) / 3, rel=1e-12)
    mean = 4.5 * t * t * (1 - 2 * t) if t < 1e-6 else 1.5 * t - second / 2
    assert process.mean_count(t) == pytest.approx(mean, rel=1e-12, abs=0)


@given(random_models(largest=4, decades=(1.0, 6.0)))
def test_renewal_identities(dist):
    t, k = 2 * dist.ppf(0.7), np.arange(400)
    ordinary, stationary = phn.RenewalProcess(dist), phn.RenewalProcess(dist, stationary=True)
    at_most = np.cumsum(ordinary.count_pmf(k[:3], t))
    assert_allclose(
        at_most, [phn.convolve(*[dist] * n).sf(t) for n in (1, 2, 3)], rtol=1e-10, atol=1e-40
    )
    assert stationary.count_pmf(0, t) == pytest.approx(dist.equilibrium().sf(t), rel=1e-10)
    assert_allclose(
        stationary.mean_count([t, 1e99 * t]), np.array([t, 1e99 * t]) / dist.mean(), rtol=1e-11
    )
    pmf = ordinary.count_pmf(k, t)
    assert pmf @ k == pytest.approx(ordinary.mean_count(t), rel=1e-9)
    wald = dist.mean() * (ordinary.mean_count(t) + 1) - t
    assert ordinary.residual_life(t).mean() == pytest.approx(wald, rel=1e-9)


def test_simulated_counts():
    process, rng = phn.RenewalProcess(OWN["atom"], stationary=True), np.random.default_rng(1)
    counts, k = [len(process.event_times(3.0, rng=rng)) for _ in range(5000)], np.arange(12)
    assert_binned(counts, k, np.cumsum(process.count_pmf(k, 3.0)))


def test_joint_density_has_the_marginal():
    total = integrate.quad(lambda y: BURSTY.joint_pdf(0.2, y, lag=4), 0, np.inf)[0]
    assert total == pytest.approx(BURSTY.marginal().pdf(0.2), rel=1e-8)


@pytest.mark.parametrize(
    "call",
    [
        lambda: phn.Superposition(SMOOTH, 0),
        lambda: phn.Superposition("erlang", 2),
        lambda: phn.RenewalProcess(STEPS),
        lambda: phn.RenewalProcess(SMOOTH).mean_count(-1),
        lambda: BURSTY.autocorrelation(1.5),
        lambda: BURSTY.joint_pdf(1, 1, lag=0),
    ],
)
def test_bad_arguments(call):
    with pytest.raises(ValueError, match="must be"):
        call()
