"""Block kernels that expose the generator and the logarithm, to time and to test them."""

from phnumba.kernels.blocks import fill_block
from phnumba.kernels.elementary import log
from phnumba.kernels.generator import load_lanes, next_uniforms
from phnumba.kernels.jit import BlockKernel, Floats, Pointer, Words, kernel
from phnumba.kernels.packing import floats, pointer_to
from phnumba.kernels.simd import LANES, load, store


@BlockKernel
def uniforms(packed: Pointer, state: Pointer, out: Pointer, size: int) -> None:
    """Uniform variates; ``size`` is a multiple of eight."""
    lanes = load_lanes(state, 0)
    for i in range(0, size, LANES):
        u, lanes = next_uniforms(lanes)
        store(out, i, u)


@BlockKernel
def logarithms(packed: Pointer, state: Pointer, out: Pointer, size: int) -> None:
    """The logarithms of the packed array; ``size`` is a multiple of eight."""
    values = floats(packed, 0)
    for i in range(0, size, LANES):
        store(out, i, log(load(values, i)))


@kernel
def repeat(address: int, packed: Words, key: Words, out: Floats, times: int) -> None:
    """Fill one block again and again."""
    for block in range(times):
        fill_block(address, packed, key, block, pointer_to(out, 0), out.size)
