"""Walk a chain jump by jump: ``play`` and ``count``, and the arrival processes.

Reinecke, Wolter, Bodrog and Telek, "On the cost of generating PH-distributed random numbers";
Neuts and Pagano, "Generating random variates from a distribution of phase type".

The chain never stops: some jumps are marked, and a variate is the time between two marks. For a
distribution, absorption is a marked jump to a last, instantaneous state whose row is ``alpha``.
The random words and logarithms of ``STEPS`` jumps come from vector passes, and the walk itself has
no branch to mispredict.

Packed arrays: 0 the alias tables of the states, with outcomes ``2 * first slot of the next state
+ mark``; 1 minus the mean stay by state; 2 the binary logarithm of the slots in a table.
"""

import numpy as np
from numba import types

from phnumba.kernels.alias import alias_table, pick
from phnumba.kernels.elementary import log
from phnumba.kernels.generator import load_lanes, next_uniforms, next_words, store_lanes
from phnumba.kernels.jit import BlockKernel, Floats, Integers, Pointer, Words, inline
from phnumba.kernels.packing import (
    floats,
    integers,
    length,
    scratch_floats,
    scratch_integers,
    scratch_words,
    words,
)
from phnumba.kernels.simd import LANES, load, select, splat, store

STEPS = 64
_ENTRIES = 512
_ROOM = _ENTRIES + STEPS + LANES
_SMALLEST_PRODUCT = 2.0**-900


def walk_arrays(unmarked: Floats, marked: Floats, stays: Floats) -> tuple[Words, Floats, Integers]:
    """From the weights of the jumps between states, without and with a mark, and the mean stays."""
    weights = np.concatenate([unmarked, marked], axis=1)
    width = int(np.count_nonzero(weights, axis=1).max())
    shift = (width - 1).bit_length()
    columns = np.argsort(weights == 0, axis=1, kind="stable")[:, :width]
    mark, target = np.divmod(columns, len(stays))
    table = alias_table(np.take_along_axis(weights, columns, axis=1), target << shift + 1 | mark)
    return table, -stays, np.array([shift])


@inline
def draw_steps(state: Pointer, choices: Pointer, uniforms: Pointer) -> None:
    """For each of ``STEPS`` jumps, a word that chooses it and a uniform for the stay before it."""
    lanes = load_lanes(state, 0)
    for i in range(0, STEPS, LANES):
        bits, lanes = next_words(lanes)
        store(choices, i, bits)
        u, lanes = next_uniforms(lanes)
        store(uniforms, i, u)
    store_lanes(state, 0, lanes)


@inline
def jump(table: Pointer, shift: int, row: int, word: np.uint64) -> tuple[int, int]:
    """From the state whose table starts at slot ``row``: the next such row, and the mark."""
    outcome = pick(table, row + (types.int64(word) & (1 << shift) - 1), word)
    return outcome >> 1, outcome & 1


@inline
def play_steps(
    packed: Pointer, state: Pointer, row: int, clock: float, times: Pointer
) -> tuple[int, float, int]:
    """Make ``STEPS`` jumps; return the row, the time since the last mark, and the count of marks.

    The times between marks go to ``times``.
    """
    table, stays, shift = words(packed, 0), floats(packed, 1), integers(packed, 2)[0]
    choices, logs = scratch_words(STEPS), scratch_floats(STEPS)
    draw_steps(state, choices, logs)
    for i in range(0, STEPS, LANES):
        store(logs, i, log(load(logs, i)))
    marks = 0
    for i in range(STEPS):
        clock += logs[i] * stays[row >> shift]
        row, mark = jump(table, shift, row, choices[i])
        times[marks] = clock
        marks += mark
        clock *= np.float64(1 - mark)
    return row, clock, marks


@BlockKernel
def sample_play(packed: Pointer, state: Pointer, out: Pointer, size: int) -> None:
    """Add an exponential for each stay."""
    times = scratch_floats(STEPS)
    row, clock, done = length(packed, 1) - 1 << integers(packed, 2)[0], 0.0, 0
    while done < size:
        row, clock, marks = play_steps(packed, state, row, clock, times)
        for i in range(min(marks, size - done)):
            out[done + i] = times[i]
        done += marks


@BlockKernel
def sample_count(packed: Pointer, state: Pointer, out: Pointer, size: int) -> None:
    """Multiply the uniforms of all visits to a state, and take one logarithm for the state.

    Each state that a variate visits gets an entry in a list, and another when its product nears
    underflow. When the list is full, a vector pass takes the logarithms and they are summed.
    """
    table, stays, shift = words(packed, 0), floats(packed, 1), integers(packed, 2)[0]
    choices, uniforms = scratch_words(STEPS), scratch_floats(STEPS)
    products, scales, owners = scratch_floats(_ROOM), scratch_floats(_ROOM), scratch_integers(_ROOM)
    latest = np.full(length(packed, 1), -1)  # by state: its entry, counted over all lists
    row, done, clock, owner, listed = length(packed, 1) - 1 << shift, 0, 0.0, 0, 0
    while done < size:
        for i in range(0, _ROOM, LANES):
            store(products, i, splat(1.0))
        entries = first = 0
        while entries < _ENTRIES and done < size:
            draw_steps(state, choices, uniforms)
            for i in range(STEPS):
                phase = row >> shift
                entry = latest[np.uint64(phase)] - listed
                entry = select(entry < first, entries, entry)
                entries += entry == entries
                product = products[entry] * uniforms[i]
                products[entry], scales[entry], owners[entry] = product, stays[phase], done
                latest[np.uint64(phase)] = select(product < _SMALLEST_PRODUCT, -1, entry + listed)
                row, mark = jump(table, shift, row, choices[i])
                done += mark
                first = select(mark == 1, entries, first)
        for i in range(0, entries, LANES):
            store(products, i, log(load(products, i)))
        for i in range(entries):
            clock = clock * np.float64(owners[i] == owner) + products[i] * scales[i]
            owner = owners[i]
            if owner < size:
                out[owner] = clock + 0.0  # the atom is 0, not -0
        listed += entries
