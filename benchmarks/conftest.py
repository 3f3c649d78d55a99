import pytest

from benchmarks.timing import yardstick


@pytest.fixture
def measure(benchmark):
    """Time a case, and record its time a value in NumPy exponentials."""

    def run(work, count):
        result = work() if benchmark.disabled else (work(), benchmark(work))[1]
        if not benchmark.disabled:
            benchmark.extra_info["ratio"] = benchmark.stats["min"] / count / yardstick(0.05)
        return result

    return run
