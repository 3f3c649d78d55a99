import pytest

from benchmarks.timing import yardstick


@pytest.fixture
def measure(benchmark):
    """Time a case, and record its time a value in NumPy exponentials."""

    def run(work, count):
        if benchmark.disabled:
            return benchmark(work)
        work()  # compiles, and touches the memory
        result = benchmark(work)
        benchmark.extra_info["ratio"] = benchmark.stats["min"] / count / yardstick(0.05)
        return result

    return run
