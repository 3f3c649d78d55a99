"""Sample the table method: rectangles of equal area under the density, and rejection for the rest.

The low bits of a word choose one of ``SLOTS`` slots, and its top 52 bits a position in the slot's
rectangle. Slots without a rectangle stand for the remaining mass. They are marked by a negative
left edge, noted in a bit mask, and mended in a second pass, so the first pass has no branch.

The remaining mass lies in cells, each a box around part of the density's curve. A trial picks a
cell by its area and a point in it, and succeeds if the point is under the curve. After a failure
the cell is picked anew, so the cells' exact masses are never needed. Trials use the second set
of lanes.

Packed arrays: 0 (left, width) by slot; 1 the alias table of cells; 2 ``CELL_FIELDS`` numbers by
cell; 3 the density's polynomials, in the form of ``kernels.pieces``.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from phnumba.kernels.alias import pick_lanes
from phnumba.kernels.generator import (
    SET_WORDS,
    load_lanes,
    next_uniforms,
    next_words,
    store_lanes,
    to_uniform,
)
from phnumba.kernels.jit import BlockKernel, Pointer, inline
from phnumba.kernels.packing import floats, length, scratch_floats, scratch_words, words
from phnumba.kernels.pieces import gather_terms
from phnumba.kernels.simd import (
    LANES,
    Vector,
    gather,
    gather_pairs,
    lane,
    mask_bits,
    polynomial,
    reinterpret,
    store,
    store_mask,
)

SLOTS = 2048

# A cell is (left, width) in x, the same in its piece's t, (floor, height) of the box, and the
# piece's number as the bits of an integer.
CELL_FIELDS = 7

_RUN = 1024
_MASK_WORDS = _RUN // 64
_POOL = _RUN + LANES


@inline
def add_slow_variates(packed: Pointer, state: Pointer, pool: Pointer, count: int) -> int:
    """Make eight trials, add the successes to the ``count`` in the pool, and return the total."""
    cells, lanes = floats(packed, 2), load_lanes(state, SET_WORDS)
    bits, lanes = next_words(lanes)
    across, lanes = next_uniforms(lanes)
    up, lanes = next_uniforms(lanes)
    store_lanes(state, SET_WORDS, lanes)
    at = pick_lanes(words(packed, 1), length(packed, 1) // 2, bits) * CELL_FIELDS
    left, width = gather_pairs(cells, at)
    t_left, t_width = gather_pairs(cells, at + 2)
    floor, height = gather_pairs(cells, at + 4)
    terms = gather_terms(floats(packed, 3), reinterpret(gather(cells, at + 6)))
    under = mask_bits(floor + height * up < polynomial(t_left + t_width * across, terms))
    x = left + width * across
    for j in range(LANES):
        pool[count] = lane(x, j)
        count += under >> j & 1
    return count


@inline
def _fast_variates(rectangles: Pointer, bits: Vector) -> Vector:
    left, width = gather_pairs(rectangles, (bits & SLOTS - 1) << 1)
    return left + width * to_uniform(bits)


@BlockKernel
def sample_table(packed: Pointer, state: Pointer, out: Pointer, size: int) -> None:
    rectangles, masks, pool = floats(packed, 0), scratch_words(_MASK_WORDS), scratch_floats(_POOL)
    pooled = 0
    for start in range(0, size, _RUN):
        count = min(_RUN, size - start)
        whole = count & -LANES
        masks[(count - 1) >> 6] = 0
        lanes = load_lanes(state, 0)
        for i in range(0, whole, LANES):
            bits, lanes = next_words(lanes)
            x = _fast_variates(rectangles, bits)
            store(out, start + i, x)
            store_mask(masks, i >> 3, x < 0.0)
        if whole < count:
            x = _fast_variates(rectangles, next_words(lanes)[0])
            for j in range(count - whole):
                out[start + whole + j] = lane(x, j)
            store_mask(masks, whole >> 3, x < 0.0)
        store_lanes(state, 0, lanes)
        for word in range((count + 63) >> 6):
            mask = masks[word]
            while mask:
                at = 64 * word + np.int64(trailing_zeros(mask))
                mask &= mask - np.uint64(1)
                while pooled == 0:
                    pooled = add_slow_variates(packed, state, pool, 0)
                pooled -= 1
                if at < count:
                    out[start + at] = pool[pooled]
