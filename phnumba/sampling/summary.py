"""Moments, extremes and a histogram of more variates than memory holds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from phnumba.core.arguments import as_count, as_floats
from phnumba.kernels import summary
from phnumba.kernels.jit import Floats, Integers, Words
from phnumba.sampling.program import Program
from phnumba.sampling.progress import progress_bar
from phnumba.sampling.threads import team

# Blocks are joined in groups of this many, however many workers there are.
_GROUP = 4096
_MOST_BINS = 10**7


@dataclass(frozen=True, eq=False)
class Summary:
    """``var`` divides by ``count``. ``histogram`` and ``edges`` are ``numpy.histogram``'s."""

    count: int
    mean: float
    var: float
    min: float
    max: float
    histogram: Integers | None = field(default=None, repr=False)
    edges: Floats | None = field(default=None, repr=False)


def as_bins(bins: Any) -> int | Floats | None:
    if bins is None:
        return None
    if np.ndim(bins) == 0:
        if (count := as_count(bins, "bins", minimum=1)) > _MOST_BINS:
            raise ValueError(f"bins is {count:,}; the limit is {_MOST_BINS:,}")
        return count
    edges = np.array(as_floats(bins, "bins"))
    if edges.ndim != 1 or len(edges) < 2 or not np.all(edges[1:] >= edges[:-1]):
        raise ValueError("bins must be a count, or a vector of two or more edges in rising order")
    return edges


def _join(counts: Floats, rows: Floats) -> list[float]:
    """One row (sum, squares about the mean, min, max) for many, by Chan, Golub and LeVeque."""
    total = math.fsum(rows[:, 0].tolist())
    between = counts * (rows[:, 0] / counts - total / counts.sum()) ** 2
    return [total, math.fsum((rows[:, 1] + between).tolist()), rows[:, 2].min(), rows[:, 3].max()]


def _one_pass(
    program: Program,
    key: Words,
    size: int,
    edges: Floats | None,
    workers: int | None,
    advance: Callable[[int], object],
) -> Summary:
    length = program.length
    limits = (
        np.empty(0) if edges is None else np.append(edges[:-1], math.nextafter(edges[-1], math.inf))
    )
    search = np.append(limits, math.nan), summary.histogram_guide(limits)
    tallies = np.zeros(len(limits) + 1, np.int64)
    done, overall = 0, np.array([0.0, 0.0, math.inf, 0.0])
    while done < size:
        group = min(_GROUP * length, size - done)
        rows, block = np.empty((-(-group // length), 4)), 0
        while block < len(rows):
            with team(workers, len(rows) - block, size * program.nanoseconds) as count:
                part = rows[block : block + program.slice_blocks * count]
                amount = min(len(part) * length, group - block * length)
                head = program.kernel.address, program.packed, key, done // length + block, amount
                # Spare columns keep the workers' counts off each other's cache lines.
                buffers, counts = (
                    np.empty((count, length)),
                    np.zeros((count, len(tallies) + 16), int),
                )
                if count > 1:
                    summary.summarize_parallel(*head, *search, buffers, part, counts)
                else:
                    summary.summarize(*head, *search, buffers[0], part, counts[0])
            tallies += counts[:, : len(tallies)].sum(axis=0)
            block += len(part)
            advance(amount)
        row = _join(np.minimum(length, group - length * np.arange(len(rows), dtype=float)), rows)
        overall = np.array(
            _join(np.array([done, group], float), np.array([overall, row])) if done else row
        )
        done += group
    total, squares, least, most = overall.tolist()
    result = Summary(size, total / size, squares / size, least, most)
    return result if edges is None else replace(result, histogram=tallies[1:-1], edges=edges)


def summarize(
    program: Program,
    key: Words,
    size: int,
    bins: int | Floats | None,
    workers: int | None,
    progress: bool,
) -> Summary:
    """A count of bins spans the sample, as in NumPy, which takes a first pass over the stream."""
    with progress_bar(size * (2 if isinstance(bins, int) else 1), progress) as advance:
        if isinstance(bins, int):
            first = _one_pass(program, key, size, None, workers, advance)
            bins = np.histogram_bin_edges([first.min, first.max], bins)
        return _one_pass(program, key, size, bins, workers, advance)
