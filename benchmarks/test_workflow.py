"""Functions, processes and fits."""

from functools import partial

import numpy as np
import pytest

from benchmarks import cases, models


@pytest.mark.benchmark(group="functions on 10**6 points")
@pytest.mark.parametrize("order", [2, 10, 200])
@pytest.mark.parametrize("name", ["pdf", "cdf", "logsf", "hazard", "ppf"])
def test_function(measure, name, order):
    assert np.isfinite(measure(*cases.function(partial(models.dense, order), name))).all()


@pytest.mark.benchmark(group="discrete")
@pytest.mark.parametrize("mean", [5, 100, 10**4, 10**6])
def test_discrete(measure, mean):
    assert measure(*cases.discrete(mean)).mean() == pytest.approx(mean, rel=0.01)


@pytest.mark.benchmark(group="processes")
@pytest.mark.parametrize("r", [10, 10**6])
def test_superposition(measure, r):
    mean = models.MODELS["case_study"]().mean()
    assert measure(*cases.superposition(r)).mean() == pytest.approx(mean / r, rel=0.03)


@pytest.mark.benchmark(group="processes")
def test_arrival_process(measure):
    values = measure(*cases.CASES["arrival process"]())
    assert values.mean() == pytest.approx(1 / models.bursty_arrivals().rate(), rel=0.05)


@pytest.mark.benchmark(group="processes")
def test_queue(measure):
    assert measure(*cases.CASES["queue"]()) > 0


@pytest.mark.benchmark(group="fits of 10**6 values", min_rounds=1)
@pytest.mark.parametrize("ties", [True, False])
@pytest.mark.parametrize("family", ["hyper_erlang", "acyclic", "general"])
def test_fit(measure, family, ties):
    assert measure(*cases.fit(5, family, ties=ties)).quality.kolmogorov < 0.01
