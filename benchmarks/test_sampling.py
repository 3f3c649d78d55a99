"""Set-up and drawing, apart, for every method."""

from functools import partial

import pytest

from benchmarks import cases, models
from benchmarks.timing import SIZE

ORDERS = [2, 6, 20, 50, 200]

# A family of models that the method accepts.
FAMILIES = {
    "play": models.dense,
    "count": models.dense,
    "simple_play": models.coxian,
    "simple_count": models.branches,
    "monocyclic": models.coxian,
    "mixture": models.coxian,
    "table": models.dense,
}


def assert_near_the_mean(values, dist):
    """Chebyshev's bound, at a false alarm rate of 1e-4: only work that is not done fails it."""
    assert abs(values.mean() - dist.mean()) < 100 * dist.std() / values.size**0.5
    assert values.min() > 0


@pytest.mark.benchmark(group="set-up")
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("method", FAMILIES)
def test_set_up(measure, method, order):
    assert measure(*cases.set_up(partial(FAMILIES[method], order), method)).method == method


@pytest.mark.benchmark(group="set-up of cyclic models")
@pytest.mark.parametrize("order", ORDERS[:-1])
@pytest.mark.parametrize("optimize", ["none", "order", "exit", "both"])
def test_search(measure, optimize, order):
    timed = cases.set_up(partial(models.dense, order), "monocyclic", optimize=optimize)
    assert measure(*timed).cost.logs >= 1


@pytest.mark.benchmark(group="draw 2**18, by order")
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("method", FAMILIES)
def test_draw_by_order(measure, method, order):
    build = partial(FAMILIES[method], order)
    assert_near_the_mean(measure(*cases.draw(build, method, SIZE // 4)), build())


@pytest.mark.benchmark(group="draw at order 2, by size", min_rounds=2)
@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("size", [10**2, 10**4, 10**6, 10**8])
@pytest.mark.parametrize("method", FAMILIES)
def test_draw_by_size(measure, method, size, workers):
    build = partial(FAMILIES[method], 2)
    assert_near_the_mean(measure(*cases.draw(build, method, size, workers)), build())
