"""The harness must reject samplers that are slightly wrong."""

import numpy as np
import pytest

import phnumba as phn
from tests.harness import assert_sample_of

DIST = phn.exponential(1)


def exponentials():
    return np.random.default_rng(1).standard_exponential(1_000_000)


def test_numpy_passes():
    assert_sample_of(exponentials(), DIST)


def repeated(values):
    values[1::100] = values[::100]
    return values


def sorted_in_runs(values):
    values.reshape(-1, 50)[::8].sort(axis=1)
    return values


def block_reused(values):
    values[16384:32768] = values[:16384]
    return values


def one_zero(values):
    values[500] = 0.0
    return values


@pytest.mark.parametrize(
    "fault",
    [
        pytest.param(lambda x: 1.012 * x, id="rate off by 1.2%"),
        pytest.param(lambda x: x[x < 9.3], id="right tail cut at 1e-4"),
        pytest.param(lambda x: x[x > 1e-4], id="left tail cut at 1e-4"),
        pytest.param(lambda x: np.append(x, [25.0, 26.0, 27.0]), id="three outliers"),
        repeated,
        sorted_in_runs,
        block_reused,
        one_zero,
    ],
)
def test_faults_are_rejected(fault):
    with pytest.raises(AssertionError):
        assert_sample_of(fault(exponentials()), DIST)
