"""Sample a weighted list of paths: ``monocyclic``, ``mixture``, ``simple_play``, ``simple_count``.

A path is a linked list of segments, and its time is the sum over them of

    Erlang(phases + loop * C, rate),    P(C >= c) = feedback**c.

One variate at a time, this would mispredict a branch at every turn. So for each batch: draw all
the paths from one alias table; give each path a dense run of a buffer; make vector passes over
the run, one for each segment; and deal the results out in the order drawn, which keeps them
independent.

Packed arrays: 0 the alias table of paths; 1 each path's first segment (-1: the atom); and by
segment 2 the next one (-1: the end), 3 phases, 4 loop, 5 ``-1 / rate``, 6 feedback and
7 ``1 / log(feedback)``.
"""

import numpy as np

from phnumba.kernels.alias import pick_lanes
from phnumba.kernels.elementary import log
from phnumba.kernels.gamma import LONGEST_PRODUCT, gammas
from phnumba.kernels.generator import load_lanes, next_uniforms, next_words, store_lanes
from phnumba.kernels.jit import BlockKernel, Pointer, inline, subroutine
from phnumba.kernels.packing import (
    floats,
    integers,
    length,
    pointer_to,
    scratch_floats,
    scratch_integers,
    words,
)
from phnumba.kernels.simd import LANES, floor, lane, load, mask_bits, splat, store

BATCH = 2048
_FIRST_BATCH = 64  # so that a call for a few variates does not pay for a whole batch
_RESULTS = BATCH + LANES
_RUN = 512
_ROOM = _RUN + 2 * LANES


@inline
def _add_erlangs(
    state: Pointer, phases: int, scale: float, run: Pointer, count: int, work: Pointer
) -> None:
    """Add ``-scale * Erlang(phases, 1)`` to a run, in whole vectors."""
    if phases > LONGEST_PRODUCT:
        for i in range(0, count, LANES):
            store(work, i, splat(np.float64(phases)))
        gammas(state, work, count)
        for i in range(0, count, LANES):
            store(run, i, load(run, i) - scale * load(work, i))
        return
    lanes = load_lanes(state, 0)
    for i in range(0, count, LANES):
        product, lanes = next_uniforms(lanes)
        for _ in range(phases - 1):
            u, lanes = next_uniforms(lanes)
            product *= u
        store(work, i, product)
    store_lanes(state, 0, lanes)
    for i in range(0, count, LANES):
        store(run, i, load(run, i) + scale * log(load(work, i)))


@subroutine
def _add_loops(state: Pointer, packed: Pointer, segment: int, run: Pointer, count: int) -> None:
    """Add the time of the feedback loops. Only a uniform below the feedback needs a logarithm."""
    feedback, places, shapes = (
        floats(packed, 6)[segment],
        scratch_integers(_ROOM),
        scratch_floats(_ROOM),
    )
    lanes, looping = load_lanes(state, 0), 0
    for i in range(0, count, LANES):
        u, lanes = next_uniforms(lanes)
        again = mask_bits(u <= feedback)
        if again:
            for j in range(min(LANES, count - i)):
                places[looping], shapes[looping] = i + j, lane(u, j)
                looping += again >> j & 1
    store_lanes(state, 0, lanes)
    if looping == 0:
        return
    store(shapes, looping, splat(feedback))
    loop, inverse_log = np.float64(integers(packed, 4)[segment]), floats(packed, 7)[segment]
    for i in range(0, looping, LANES):
        # Further loops after the first; the product is 0 or more, up to rounding.
        further = floor(log(load(shapes, i) / feedback) * inverse_log)
        store(shapes, i, loop * (1.0 + further))
    gammas(state, shapes, looping)
    scale = floats(packed, 5)[segment]
    for i in range(looping):
        run[places[i]] -= scale * shapes[i]


@inline
def _fill_run(state: Pointer, packed: Pointer, path: int, run: Pointer, count: int) -> None:
    """Variates of one path. Up to seven places after the run are overwritten too."""
    work = scratch_floats(_ROOM)
    for i in range(0, count, LANES):
        store(run, i, splat(0.0))
    segment = integers(packed, 1)[path]
    while segment >= 0:
        phases, scale = integers(packed, 3)[segment], floats(packed, 5)[segment]
        _add_erlangs(state, phases, scale, run, count, work)
        if floats(packed, 6)[segment] > 0.0:
            _add_loops(state, packed, segment, run, count)
        segment = integers(packed, 2)[segment]


@BlockKernel
def sample_paths(packed: Pointer, state: Pointer, out: Pointer, size: int) -> None:
    table, slots, path_count = words(packed, 0), length(packed, 0) // 2, length(packed, 1)
    drawn, results = scratch_integers(BATCH), scratch_floats(_RESULTS)
    tally = np.empty(path_count, np.int64)
    done = 0
    while done < size:
        batch = _FIRST_BATCH if done == 0 else BATCH - done % BATCH
        wanted = min(batch, size - done)
        if path_count == 1:
            tally[0] = batch
        else:
            lanes = load_lanes(state, 0)
            for i in range(0, batch, LANES):
                bits, lanes = next_words(lanes)
                store(drawn, i, pick_lanes(table, slots, bits))
            store_lanes(state, 0, lanes)
            for path in range(path_count):
                tally[np.uint64(path)] = 0
            for i in range(batch):
                path = drawn[i]
                rank = tally[np.uint64(path)]
                tally[np.uint64(path)] = rank + 1
                drawn[i] = path << 32 | rank
        start = 0
        for path in range(path_count):
            end = start + tally[path]
            for at in range(start, end, _RUN):
                _fill_run(state, packed, path, pointer_to(results, at), min(_RUN, end - at))
            tally[path], start = start, end
        if path_count == 1:
            for i in range(wanted):
                out[done + i] = results[i]
        else:
            for i in range(wanted):
                out[done + i] = results[tally[np.uint64(drawn[i] >> 32)] + (drawn[i] & 0xFFFFFFFF)]
        done += batch
